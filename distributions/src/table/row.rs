//! One row, as a caller sees it.

use std::fmt;
use std::ops::Range;

use crate::InputError;

/// The chosen fields of one data row.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Row<'a> {
    /// Its place among the data rows, from 1.
    pub number: u64,
    /// The line on which it starts, from 1.
    pub line: u64,
    pub(super) text: &'a str,
    pub(super) spans: &'a [Range<usize>],
    pub(super) json_numbers: &'a [usize],
    pub(super) file: &'a str,
}

impl<'a> fmt::Debug for Row<'a> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fields = Vec::from_iter((0..self.spans.len()).map(|index| self.field(index)));
        f.debug_struct("Row")
            .field("number", &self.number)
            .field("line", &self.line)
            .field("fields", &fields)
            .finish()
    }
}

impl<'a> Row<'a> {
    /// The field of `columns[index]` as given to [`Table::new`](super::Table::new). It is never empty,
    /// and is trimmed except inside a log's quotes.
    ///
    /// # Panics
    ///
    /// If fewer columns were chosen.
    #[inline]
    pub fn field(&self, index: usize) -> &'a str {
        assert!(index < self.spans.len(), "column {index} was not chosen");
        &self.text[self.spans[index].clone()]
    }

    #[inline]
    pub(crate) fn is_json_number(&self, index: usize) -> bool {
        self.json_numbers.contains(&index)
    }

    /// An error that names the file and this row.
    pub fn error(&self, cause: impl fmt::Display) -> InputError {
        let error = InputError::new(self.file, cause);
        error.at_line(self.line).at_row(self.number)
    }
}
