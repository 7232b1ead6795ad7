//! Lines with a bounded look ahead, from which a table's layout is worked out.

use std::collections::VecDeque;

use super::json_array::JsonArray;
use super::layout::{directive, log};
use super::record::is_padding;
use super::{Column, Separator, TableOptions};
use super::{colour, json, logfmt};
use crate::{InputError, Lines, MatrixMarket};

pub(super) const SAMPLE_ROWS: usize = 1_000;
const SAMPLE_BYTES: usize = 4 << 20;
const LEADING_COMMENTS_MAX: usize = 16;
const FENCE: &str = "```";
/// After a failure to take a block, so that a file which never gives one is not searched in vain
/// for every line.
const LINES_BEFORE_NEXT_BLOCK: u32 = 32;

/// Whole lines that were taken from the file at once.
#[derive(Debug, Default)]
pub(super) struct Block {
    pub(super) text: String,
    /// Where the next line starts, and its number.
    pub(super) at: usize,
    pub(super) line: u64,
}

impl Block {
    /// Moves on to the line at `next`, and returns the number of the one passed.
    pub(super) fn advance(&mut self, next: usize) -> u64 {
        (self.at, self.line) = (next, self.line + 1);
        self.line - 1
    }
}

fn looks_like_log(line: &str) -> bool {
    let line = &colour::removed(line);
    log::has_bracket_then_quote(line) || log::encloses_separators(line) || logfmt::has_pairs(line)
}

#[derive(Debug)]
pub(super) struct Source {
    pub(super) lines: Lines,
    /// Numbered lines read ahead, from the first that is neither blank nor a comment.
    pub(super) sample: VecDeque<(u64, String)>,
    /// The last comments above the sample. One of them may be the header.
    pub(super) leading_comments: VecDeque<String>,
    /// From a first line such as `sep=;`, which Excel reads.
    pub(super) declared_separator: Option<Separator>,
    /// The table was copied with its Markdown code fence.
    fenced: bool,
    pub(super) matrix_market: Option<MatrixMarket>,
    /// It is a log with colour codes, which are dropped. In a table they are text.
    is_coloured: bool,
    /// Whether a line that is too long is cut, once the layout is known.
    cuts_lines: Option<bool>,
    /// The lines that were cut, and that no row has been read from yet.
    pub(super) cut_lines: VecDeque<u64>,
    /// The lines that follow the sample.
    pub(super) block: Block,
    lines_before_block: u32,
}

impl Source {
    /// Reads the sample, unless the file is one JSON array, whose lines may be of any length.
    pub(super) fn new(
        lines: Lines,
        columns: &[Column],
        options: &TableOptions,
    ) -> Result<(Self, Option<JsonArray>), InputError> {
        let mut source = Self {
            lines,
            sample: VecDeque::new(),
            leading_comments: VecDeque::new(),
            declared_separator: None,
            fenced: false,
            matrix_market: None,
            is_coloured: false,
            cuts_lines: None,
            cut_lines: VecDeque::new(),
            block: Block::default(),
            lines_before_block: 0,
        };
        let (mut rows, mut bytes, mut text) = (0, 0, String::new());
        let mut may_be_array = options.separator.is_none();
        while rows < SAMPLE_ROWS && bytes < SAMPLE_BYTES {
            if may_be_array && let array @ Some(_) = JsonArray::detect(&mut source.lines, columns)?
            {
                return Ok((source, array));
            }
            let Some(number) = source.read_line(&mut text)? else {
                break;
            };
            if source.sample.is_empty() && source.take_preamble(&text, options) {
                continue;
            }
            if let Some(matrix) = source.matrix_market.as_mut().filter(|it| !it.has_size()) {
                let size = matrix.read_size(&text, number);
                size.map_err(|cause| source.lines.error(cause).at_line(number))?;
                continue;
            }
            may_be_array &= json::is_comment(&text) || text.trim().is_empty();
            rows += usize::from(!text.trim().is_empty() && options.comment(&text).is_none());
            bytes += text.len() + size_of::<(u64, String)>();
            source.sample.push_back((number, text.clone()));
        }
        source.detect_colour(options);
        Ok((source, None))
    }

    fn detect_colour(&mut self, options: &TableOptions) {
        self.is_coloured = self.rows(options).any(|line| colour::removed(line) != line)
            && self.is_usual(options, looks_like_log);
        if self.is_coloured {
            for (_, line) in &mut self.sample {
                *line = colour::removed(line).into_owned();
            }
        }
    }

    /// Notes a line that comes before any row. False if it is a row.
    fn take_preamble(&mut self, line: &str, options: &TableOptions) -> bool {
        match line.trim_matches(|c| c == '"' || (is_padding(c) && c != '\t')) {
            "sep=," => self.declared_separator = Some(Separator::Comma),
            "sep=;" => self.declared_separator = Some(Separator::Semicolon),
            "sep=\t" => self.declared_separator = Some(Separator::Tab),
            _ if line.starts_with(FENCE) => self.fenced = true,
            text if let banner @ Some(_) = MatrixMarket::from_banner(text) => {
                self.matrix_market = banner;
                self.declared_separator = Some(Separator::Space);
            }
            _ if options.comment(line).is_some() => {
                self.leading_comments.truncate(LEADING_COMMENTS_MAX - 1);
                self.leading_comments.push_front(line.to_owned());
            }
            _ => return line.chars().all(is_padding),
        }
        true
    }

    /// Puts the next line in `text`, and returns its number.
    pub(super) fn next(&mut self, text: &mut String) -> Result<Option<u64>, InputError> {
        let Some((number, sampled)) = self.sample.pop_front() else {
            return self.read_on(text);
        };
        *text = sampled;
        Ok(Some(number))
    }

    fn read_on(&mut self, text: &mut String) -> Result<Option<u64>, InputError> {
        if self.is_coloured {
            let number = self.read_line(text)?;
            *text = colour::removed(text).into_owned();
            return Ok(number);
        }
        if self.block.at == self.block.text.len() && self.lines_before_block == 0 {
            match self.lines.take_block(&mut self.block.text) {
                Some(line) => (self.block.at, self.block.line) = (0, line),
                None => self.lines_before_block = LINES_BEFORE_NEXT_BLOCK,
            }
        }
        let Some((line, _)) = self.block.text[self.block.at..].split_once('\n') else {
            self.lines_before_block -= 1;
            return self.read_line(text);
        };
        line.trim_end_matches('\r').clone_into(text);
        let next = self.block.at + line.len() + 1;
        self.blank_markup(text);
        Ok(Some(self.block.advance(next)))
    }

    fn read_line(&mut self, text: &mut String) -> Result<Option<u64>, InputError> {
        let Some((number, line, is_too_long)) = self.lines.advance()? else {
            return Ok(None);
        };
        line.clone_into(text);
        if is_too_long {
            if text.trim().is_empty() || !self.cuts_lines.unwrap_or_else(|| self.may_be_log(text)) {
                return Err(self.lines.too_long(number));
            }
            self.cut_lines.push_back(number);
            self.lines.skip_rest_of_line()?;
        }
        self.blank_markup(text);
        Ok(Some(number))
    }

    /// A first guess from the `latest` line and those before it, so that any other file with a line
    /// that never ends is refused at once.
    fn may_be_log(&self, latest: &str) -> bool {
        looks_like_log(latest)
            || self
                .sample
                .back()
                .is_some_and(|(_, line)| looks_like_log(line))
            || self
                .leading_comments
                .iter()
                .any(|line| directive::names(line).is_some())
    }

    /// Only a log's long lines are cut. Fails if the sample of another file has had one cut.
    pub(super) fn settle_long_lines(&mut self, is_log: bool) -> Result<(), InputError> {
        self.cuts_lines = Some(is_log);
        match self.cut_lines.front() {
            Some(&line) if !is_log => Err(self.lines.too_long(line)),
            _ => Ok(()),
        }
    }

    /// The lines of the sample that are neither blank nor comments.
    pub(super) fn rows<'a>(
        &'a self,
        options: &'a TableOptions,
    ) -> impl Iterator<Item = &'a str> + Clone {
        let lines = self.sample.iter().map(|(_, line)| line.as_str());
        lines.filter(|line| !line.trim().is_empty() && options.comment(line).is_none())
    }

    /// Whether at least half of the sampled rows pass `test`.
    pub(super) fn is_usual(&self, options: &TableOptions, test: impl Fn(&str) -> bool) -> bool {
        let passed = self.rows(options).filter(|line| test(line)).count();
        2 * passed >= self.rows(options).count().max(1)
    }

    /// Empties a closing code fence, or a comment of a Matrix Market file.
    fn blank_markup(&self, text: &mut String) {
        if self.fenced && text.trim() == FENCE
            || self.matrix_market.is_some() && text.trim_start().starts_with('%')
        {
            text.clear();
        }
    }
}
