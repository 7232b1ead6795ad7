//! Finds the separator and the header of separated text from its first rows.
//!
//! The sample is split by every separator in turn. With named columns, the
//! split wins that has a row with those names and the most rows of that row's
//! width below it. With numbered columns, `separator` judges them. A log is split at spaces,
//! unless a `directive` in it shows otherwise.

pub(super) mod directive;
mod joined;
pub(super) mod log;
mod named;
mod numbered;
mod separator;

use std::collections::BTreeMap;

use super::options::listed;
use super::record::{Dialect, Record};
use super::source::Source;
use super::warnings::Warnings;
use super::{Column, Quoting, Separator, TableOptions};

/// In order of preference.
const SEPARATORS: [Separator; 5] = [
    Separator::Tab,
    Separator::Comma,
    Separator::Semicolon,
    Separator::Space,
    Separator::None,
];

#[derive(Debug)]
pub(super) struct Layout {
    pub(super) dialect: Dialect,
    /// The user or the file named the separator.
    pub(super) declared: bool,
    /// How many lines of the sample come before the data.
    pub(super) lines_above: usize,
    pub(super) header: Option<Record>,
    /// The header is from a `#Fields:` line, and another may replace it.
    pub(super) has_directives: bool,
    /// The rows have numbers and the header has none, so a later header can be told from them.
    pub(super) header_stands_out: bool,
    /// The number of fields that a row should have.
    pub(super) width: usize,
    /// In an access log or Redis `MONITOR` output, the field that opens the bracket.
    pub(super) bracket_place: Option<usize>,
}

impl Layout {
    /// Whether `row` is the header of a further file, with the same names or partly others.
    pub(super) fn is_later_header(&self, row: &Record) -> bool {
        let is_like = |header: &Record| joined::is_like(header, row);
        self.header_stands_out && self.header.as_ref().is_some_and(is_like)
    }
}

/// A line such as `,,,`, which is blank whatever the separator turns out to be.
pub(super) fn is_bare_separators(line: &str) -> bool {
    line.chars().all(|c| matches!(c, ',' | ';' | '\t' | ' '))
}

fn is_numeric(field: &str) -> bool {
    let unsigned = field.trim_start_matches(['-', '+', '.']);
    unsigned.starts_with(|c: char| c.is_ascii_digit())
}

fn has_number(row: &Record) -> bool {
    row.iter().any(is_numeric)
}

/// Whether the first row has no number, and a word above a column of numbers.
fn heads_numbers(rows: &[Record]) -> bool {
    let Some((first, below)) = rows.split_first() else {
        return false;
    };
    let heads_column = |place: usize| {
        let numbers = below.iter().filter(|row| is_numeric(row.field(place)));
        !first.field(place).is_empty() && 2 * numbers.count() > below.len()
    };
    !has_number(first) && (0..first.len().min(100)).any(heads_column)
}

/// The value that comes most often, and its count. In a tie it is the greatest.
fn commonest<T: Ord>(values: impl Iterator<Item = T>) -> Option<(T, usize)> {
    let mut counts = BTreeMap::new();
    for value in values {
        *counts.entry(value).or_insert(0) += 1;
    }
    counts.into_iter().max_by_key(|&(_, count)| count)
}

/// The sample as one separator splits it.
struct Split {
    dialect: Dialect,
    rows: Vec<Record>,
    /// For each row, the number of sample lines up to its end.
    ends: Vec<usize>,
    has_row_of_several_lines: bool,
}

impl Split {
    fn new(source: &Source, dialect: Dialect, options: &TableOptions) -> Self {
        let (mut rows, mut ends, mut end) = (Vec::new(), Vec::new(), 0);
        let mut has_row_of_several_lines = false;
        while let Some((_, first)) = source.sample.get(end) {
            let start = end;
            end += 1;
            if options.comment(first).is_some() || is_bare_separators(first) {
                continue;
            }
            let mut row = Record::default();
            let fed = source.sample.range(start..);
            let mut fed = fed.map(|(_, line)| row.feed(line, dialect)).enumerate();
            if let Some((more, Ok(true))) = fed.find(|(_, complete)| *complete != Ok(false)) {
                end += more;
                has_row_of_several_lines |= more > 0;
            } else {
                // A title may have a lone quote. In data it is reported later.
                row.clear();
                row.push(first);
            }
            if row.filled() > 0 {
                rows.push(row);
                ends.push(end);
            }
        }
        Self {
            dialect,
            rows,
            ends,
            has_row_of_several_lines,
        }
    }

    fn separator(&self) -> Separator {
        self.dialect.separator
    }

    fn is_whole(&self) -> bool {
        self.separator() == Separator::None
    }

    fn is_exact(&self) -> bool {
        !matches!(self.separator(), Separator::Space | Separator::None)
    }

    fn rows_with(&self, fields: usize) -> usize {
        self.rows.iter().filter(|row| row.len() >= fields).count()
    }

    /// Whether there are rows, and at least half of them have this many fields.
    fn usually_has(&self, fields: usize) -> bool {
        2 * self.rows_with(fields) >= self.rows.len().max(1)
    }

    /// The commonest number of fields, and how many rows have it.
    fn usual_width(&self) -> (usize, usize) {
        commonest(self.rows.iter().map(Record::len)).unwrap_or((1, 0))
    }

    fn regular_rows(&self) -> usize {
        match self.usual_width() {
            (1, _) => 0,
            (_, count) => count,
        }
    }

    /// Whether nearly all rows have one width. That allows for a title.
    fn is_regular(&self) -> bool {
        let has_title = self.rows.len() > 3 && self.rows[0].len() != self.usual_width().0;
        10 * (self.regular_rows() + usize::from(has_title)) >= 9 * self.rows.len()
    }

    /// How many rows from `first` on are as wide as `header`.
    fn agreement(&self, header: &Record, first: usize) -> usize {
        let agrees = |row: &&Record| row.len() == header.len() || row.filled() == header.filled();
        self.rows[first..].iter().filter(agrees).count()
    }

    /// The layout in which the data starts at row `first`.
    fn layout(&self, header: Option<Record>, first: usize) -> Layout {
        Layout {
            dialect: self.dialect,
            bracket_place: None,
            declared: false,
            has_directives: false,
            header_stands_out: (header.as_ref())
                .is_some_and(|header| joined::stands_out(header, &self.rows[first..])),
            lines_above: first.checked_sub(1).map_or(0, |above| self.ends[above]),
            width: header.as_ref().map_or(self.usual_width().0, Record::len),
            header,
        }
    }
}

pub(super) fn detect(
    source: &Source,
    columns: &[Column],
    options: &TableOptions,
    warnings: &mut Warnings,
) -> Result<Layout, String> {
    let Some((stated, fits)) = directive::layout(source, options) else {
        return guess(source, columns, options, warnings);
    };
    let names = stated
        .header
        .as_ref()
        .map(Record::fields)
        .unwrap_or_default();
    let is_named = columns.iter().any(|c| matches!(c, Column::Name(_)));
    match columns.iter().find(|c| c.place_in(&names) == Ok(None)) {
        None if is_named || fits && !columns.contains(&Column::Only) => Ok(stated),
        None => guess(source, columns, options, warnings),
        // The line may be a mere comment, or a later one may have the column.
        Some(missing) => match guess(source, columns, options, warnings) {
            Ok(layout) if !fits || layout.lines_above == 1 => Ok(layout),
            _ if options.skip_bad_rows => Ok(stated),
            _ => Err(format!(
                "its first #Fields line has no {missing}, but {}. Name one of those, \
                 or pass --skip-bad-rows if a later #Fields line has it",
                listed(&names)
            )),
        },
    }
}

/// The layout of a file that does not state it.
fn guess(
    source: &Source,
    columns: &[Column],
    options: &TableOptions,
    warnings: &mut Warnings,
) -> Result<Layout, String> {
    let declared = options.separator.or(source.declared_separator);
    let is_named = columns.iter().any(|c| matches!(c, Column::Name(_)));
    let may_be_log = declared.is_none_or(|declared| declared == Separator::Space);
    let is_bracketed = may_be_log && source.is_usual(options, log::has_bracket_then_quote);
    let split_at = |separator, is_log: bool| {
        let escapes = (is_log && is_bracketed).then_some(Quoting::Backslash);
        let dialect = Dialect {
            separator,
            quoting: options.quotes.or(escapes),
            is_log,
        };
        Split::new(source, dialect, options)
    };
    let is_quoted_log =
        || !columns.contains(&Column::Only) && source.is_usual(options, log::encloses_separators);
    let splits = if !is_named && is_bracketed {
        vec![split_at(Separator::Space, true)]
    } else if !is_named && may_be_log && is_quoted_log() {
        let split = split_at(Separator::Space, false);
        match split.has_row_of_several_lines {
            true => vec![split],
            false => vec![split_at(Separator::Space, true)],
        }
    } else {
        let tried = SEPARATORS.into_iter();
        tried
            .filter(|&separator| declared.is_none_or(|declared| declared == separator))
            .map(|separator| split_at(separator, is_bracketed && separator == Separator::Space))
            .collect()
    };
    let mut layout = if is_named {
        named::layout(&splits, source, columns, warnings)?
    } else {
        let split = match &splits[..] {
            [only] => only,
            _ => separator::most_regular(&splits, source, columns, options)?,
        };
        numbered::layout(split, source, columns, options, warnings)?
    };
    layout.declared = declared.is_some();
    if is_bracketed && layout.dialect.is_log {
        let split = splits.iter().find(|split| split.dialect.is_log);
        layout.bracket_place = split.and_then(|split| log::usual_bracket_place(&split.rows));
    }
    Ok(layout)
}
