//! The one error type of the readers.

use std::fmt;

/// Why a file could not be read: its name, the place, and the cause.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct InputError {
    file: String,
    line: Option<u64>,
    row: Option<u64>,
    cause: String,
}

impl InputError {
    /// A fault in the file as a whole.
    pub fn new(file: impl Into<String>, cause: impl fmt::Display) -> Self {
        Self {
            file: file.into(),
            line: None,
            row: None,
            cause: cause.to_string(),
        }
    }

    /// Places the fault on a line, counted from 1.
    #[must_use]
    pub fn at_line(mut self, line: u64) -> Self {
        self.line = Some(line);
        self
    }

    /// Places the fault in a data row, counted from 1.
    #[must_use]
    pub fn at_row(mut self, row: u64) -> Self {
        self.row = Some(row);
        self
    }

    /// The line of the fault, as an editor counts.
    pub fn line(&self) -> Option<u64> {
        self.line
    }

    /// The data row of the fault. Headers, comments and blank lines do not count.
    pub fn row(&self) -> Option<u64> {
        self.row
    }

    /// What is wrong, without the place.
    pub fn cause(&self) -> &str {
        &self.cause
    }
}

impl fmt::Display for InputError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.file)?;
        match (self.row, self.line) {
            (Some(row), Some(line)) => write!(f, ", row {row} (line {line})")?,
            (Some(row), None) => write!(f, ", row {row}")?,
            (None, Some(line)) => write!(f, ", line {line}")?,
            (None, None) => {}
        }
        write!(f, ": {}", self.cause)
    }
}

impl std::error::Error for InputError {}

/// Shows a user's text in a message: quoted, escaped and cut short.
pub(crate) fn quoted(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}
