//! Lines with a bounded look ahead, from which a table's layout is worked out.

use std::collections::VecDeque;

use super::record::is_padding;
use super::{Separator, TableOptions};
use crate::{InputError, Lines};

pub(super) const SAMPLE_ROWS: usize = 1_000;
const SAMPLE_BYTES: usize = 4 << 20;
const LEADING_COMMENTS_MAX: usize = 16;
const FENCE: &str = "```";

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
}

impl Source {
    pub(super) fn new(lines: Lines, options: &TableOptions) -> Result<Self, InputError> {
        let mut source = Self {
            lines,
            sample: VecDeque::new(),
            leading_comments: VecDeque::new(),
            declared_separator: None,
            fenced: false,
        };
        let (mut rows, mut bytes, mut text) = (0, 0, String::new());
        while rows < SAMPLE_ROWS && bytes < SAMPLE_BYTES {
            let Some(number) = source.read_on(&mut text)? else {
                break;
            };
            if source.sample.is_empty() && source.take_preamble(&text, options) {
                continue;
            }
            rows += usize::from(!text.trim().is_empty() && options.comment(&text).is_none());
            bytes += text.len() + size_of::<(u64, String)>();
            source.sample.push_back((number, text.clone()));
        }
        Ok(source)
    }

    /// Notes a line that comes before any row. False if it is a row.
    fn take_preamble(&mut self, line: &str, options: &TableOptions) -> bool {
        match line.trim_matches(|c| c == '"' || (is_padding(c) && c != '\t')) {
            "sep=," => self.declared_separator = Some(Separator::Comma),
            "sep=;" => self.declared_separator = Some(Separator::Semicolon),
            "sep=\t" => self.declared_separator = Some(Separator::Tab),
            _ if line.starts_with(FENCE) => self.fenced = true,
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
        let Some(line) = self.lines.next_line()? else {
            return Ok(None);
        };
        text.clear();
        if !(self.fenced && line.text.trim() == FENCE) {
            text.push_str(line.text);
        }
        Ok(Some(line.number))
    }
}
