//! What a format makes of one row.

use std::ops::Range;

use super::record::is_padding;

/// How reading a row ended, if the rest of the file can still be read.
#[derive(Debug)]
pub(super) enum Outcome {
    /// The fields are in [`Chosen`].
    Row,
    /// It was blank, or a comment.
    Blank,
    /// It names the columns of the rows below it.
    Header,
    /// It lacks a chosen field, for this reason.
    Lacking(String),
}

/// The chosen fields of the latest row.
#[derive(Debug, Default)]
pub(super) struct Chosen {
    pub(super) text: String,
    /// Where each field is in `text`, or in the source's block after a plain row.
    pub(super) spans: Vec<Range<usize>>,
    /// Which of them were JSON numbers.
    pub(super) json_numbers: Vec<usize>,
}

impl Chosen {
    pub(super) fn clear(&mut self) {
        self.text.clear();
        self.spans.clear();
        self.json_numbers.clear();
    }

    pub(super) fn push(&mut self, field: &str) {
        self.push_untrimmed(field.trim_matches(is_padding));
    }

    pub(super) fn push_untrimmed(&mut self, field: &str) {
        let start = self.text.len();
        self.text.push_str(field);
        self.spans.push(start..self.text.len());
    }
}
