//! Lines of `key=value` pairs, in any order. Words that are no pairs, such as a time in front, are
//! passed over.

use std::cell::LazyCell;
use std::ops::Range;

use super::chosen::{Chosen, Outcome};
use super::options::{listed, same_name};
use super::record::is_padding;
use super::source::Source;
use super::warnings::{Concern, Warnings};
use super::{Column, Separator, TableOptions, escaped};
use crate::error::quoted;

/// auditd puts this, and no space, before the pairs in which it gives names for numbers.
const AUDIT_SEPARATOR: char = '\x1d';

/// The words of one line, in one reused buffer.
#[derive(Debug, Default)]
struct Words {
    text: String,
    /// Each word's key, which is empty if it is no pair, and its value.
    spans: Vec<[Range<usize>; 2]>,
    is_cut_off: bool,
    has_stray_quote: bool,
}

fn is_in_key(character: char) -> bool {
    character.is_alphanumeric() || matches!(character, '_' | '.' | '-' | '#' | '@' | '/')
}

/// What follows the `<13>` with which syslog starts a message. No space comes between them.
fn after_priority(line: &str) -> Option<&str> {
    let number = line.strip_prefix('<')?;
    number
        .trim_start_matches(|c: char| c.is_ascii_digit())
        .strip_prefix('>')
}

/// The text inside the single quotes that `value` starts with, and what follows them. An apostrophe
/// within a word closes nothing.
fn single_quoted(value: &str) -> Option<(&str, &str)> {
    let text = value.strip_prefix('\'')?;
    let ends_word = |rest: &str| rest.chars().next().is_none_or(is_padding);
    let escapes =
        |inside: &str| inside.bytes().rev().take_while(|&it| it == b'\\').count() % 2 == 1;
    text.match_indices('\'')
        .map(|(at, _)| (&text[..at], &text[at + 1..]))
        .find(|(inside, rest)| ends_word(rest) && !escapes(inside))
}

/// The key that `text` starts with, and what follows its `=`.
fn split_key(text: &str) -> Option<(&str, &str)> {
    let (key, rest) = text.split_at(text.find(|c| !is_in_key(c))?);
    let value = rest.strip_prefix('=')?;
    (!key.is_empty() && !key.starts_with('/')).then_some((key, value))
}

impl Words {
    fn read(&mut self, line: &str) {
        self.text.clear();
        self.spans.clear();
        (self.is_cut_off, self.has_stray_quote) = (false, false);
        let line = after_priority(line).unwrap_or(line);
        for part in line.split(AUDIT_SEPARATOR) {
            self.add(part, true);
        }
    }

    fn add(&mut self, mut line: &str, mut may_have_single_quotes: bool) {
        loop {
            line = line.trim_start_matches(is_padding);
            if line.is_empty() {
                return;
            }
            let (key, value) = split_key(line).unwrap_or(("", line));
            let (start, middle) = (self.text.len(), self.text.len() + key.len());
            self.text.push_str(key);
            let mut nested = None;
            if let Some(inside) = value.strip_prefix('"') {
                let Some(closed) = escaped::unquote(inside, Separator::Space, &mut self.text)
                else {
                    self.is_cut_off = true;
                    return;
                };
                self.has_stray_quote |= closed.has_stray_quote;
                line = closed.rest.unwrap_or_default();
            } else if may_have_single_quotes
                && !key.is_empty()
                && let Some((inside, rest)) = single_quoted(value)
            {
                self.text.push_str(inside);
                // auditd keeps most of its pairs inside `msg='…'`.
                nested = split_key(inside).and(Some(inside));
                line = rest;
            } else {
                // If one is never closed, no later one is. Searching again would take quadratic time.
                may_have_single_quotes &= key.is_empty() || !value.starts_with('\'');
                let (word, rest) = value.split_once(is_padding).unwrap_or((value, ""));
                self.text.push_str(word);
                line = rest;
            }
            self.spans.push([start..middle, middle..self.text.len()]);
            if let Some(pairs) = nested {
                self.add(pairs, false);
            }
        }
    }

    fn all(&self) -> impl Iterator<Item = [&str; 2]> {
        self.spans
            .iter()
            .map(|spans| spans.clone().map(|span| &self.text[span]))
    }

    fn pairs(&self) -> impl Iterator<Item = [&str; 2]> {
        self.all().filter(|[key, _]| !key.is_empty())
    }

    /// The value of `column`, or why there is none. An exact key beats one in another case.
    fn value(&self, column: &Column) -> Result<&str, String> {
        let found = match column {
            Column::Name(name) => {
                let is_exact = self.pairs().any(|[key, _]| key == name);
                let same = if is_exact { str::eq } else { same_name };
                let mut values = self.pairs().filter(|[key, _]| same(key, name));
                let first = values.next();
                if values.any(|[_, value]| first.is_some_and(|[_, first]| first != value)) {
                    return Err(format!("the line has two values for {}", quoted(name)));
                }
                first
            }
            Column::Number(number) => self.all().nth(number.get() - 1),
            Column::Only => self.all().next(),
        };
        match found {
            Some([_, ""]) => Err(format!("{column} is empty")),
            Some([_, value]) => Ok(value),
            None if self.is_cut_off => Err(format!(
                "the line is cut off inside quotes, without {column}"
            )),
            None => {
                let keys = Vec::from_iter(self.pairs().map(|[key, _]| key));
                Err(format!(
                    "the line has no {column}; its keys are {}",
                    if keys.is_empty() {
                        "none".to_owned()
                    } else {
                        listed(&keys)
                    }
                ))
            }
        }
    }
}

/// Whether `line` is one pair or has several, and spaces alone divide them.
pub(super) fn has_pairs(line: &str) -> bool {
    let mut words = Words::default();
    words.read(line);
    let count = words.pairs().count();
    let is_listed = words
        .pairs()
        .take(count.saturating_sub(1))
        .all(|[_, value]| value.ends_with([',', ';']));
    match count {
        1 => words.spans.len() == 1 && words.pairs().all(|[_, value]| !value.contains('=')),
        _ => count > 1 && !is_listed,
    }
}

#[derive(Debug)]
pub(super) struct Logfmt {
    columns: Vec<Column>,
    words: Words,
}

fn names(columns: &[Column]) -> impl Iterator<Item = &str> {
    columns.iter().filter_map(|column| match column {
        Column::Name(name) => Some(name.as_str()),
        _ => None,
    })
}

impl Logfmt {
    /// `None` if the user or the file names another separator. Columns that are all numbered are
    /// those of any other log.
    pub(super) fn new(source: &Source, columns: &[Column], options: &TableOptions) -> Option<Self> {
        let separator = options.separator.or(source.declared_separator);
        let may_be =
            names(columns).count() > 0 && separator.is_none_or(|it| it == Separator::Space);
        may_be.then(|| Self {
            columns: columns.to_vec(),
            words: Words::default(),
        })
    }

    /// Whether most rows have pairs, and no header above them has the names.
    pub(super) fn is_usual(&self, source: &Source, options: &TableOptions) -> bool {
        let is_header = |line: &str| {
            let has = |name: &str, separators: &[char]| {
                let mut fields = line.trim_start_matches('#').split(separators);
                fields.any(|field| same_name(field.trim().trim_matches('"'), name))
            };
            names(&self.columns)
                .all(|name| has(name, &[',', ';', '\t']) || has(name, &[',', ';', '\t', ' ']))
        };
        // A title or a comment may have the names among its words. Then the pairs have them too.
        let has_keys = LazyCell::new(|| self.has_keys(source, options));
        let is_title = |line: &str| !line.contains([',', ';', '\t']) && *has_keys;
        let comments = source.leading_comments.iter().map(String::as_str);
        let mut above = comments.chain(source.rows(options).take_while(|line| !has_pairs(line)));
        source.is_usual(options, has_pairs) && above.all(|line| !is_header(line) || is_title(line))
    }

    /// Whether each name is a key in some line of the sample.
    pub(super) fn has_keys(&self, source: &Source, options: &TableOptions) -> bool {
        let mut words = Words::default();
        let starts_as_table = |line: &str| {
            let first = line.split([' ', '\t']).next();
            first.is_some_and(|first| first.contains([',', ';']))
        };
        let lines = source
            .rows(options)
            .filter(|line| !starts_as_table(line) && has_pairs(line));
        names(&self.columns).all(|name| {
            let column = Column::Name(name.to_owned());
            lines.clone().any(|line| {
                words.read(line);
                words.value(&column).is_ok()
            })
        })
    }

    pub(super) fn read(
        &mut self,
        (line, text): (u64, &str),
        chosen: &mut Chosen,
        warnings: &mut Warnings,
    ) -> Outcome {
        self.words.read(text);
        for column in &self.columns {
            match self.words.value(column) {
                Ok(value) => chosen.push_untrimmed(value),
                Err(cause) => return Outcome::Lacking(cause),
            }
        }
        if self.words.is_cut_off {
            warnings.note(Concern::CutOffLine, Some(line), String::new);
        } else if self.words.has_stray_quote {
            warnings.note(Concern::StrayQuote, Some(line), || quoted(text));
        }
        Outcome::Row
    }
}
