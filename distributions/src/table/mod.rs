//! The one reader of rows and columns.
//!
//! `source` reads a sample ahead. From it `json` recognises JSON Lines, or else
//! `layout` finds the separator and the header for `separated`. After that the
//! file is streamed a row at a time.

mod json;
mod layout;
mod options;
mod record;
mod separated;
mod source;
mod warnings;

use std::fmt;

use crate::{InputError, Lines};
use json::JsonLines;
pub use options::{Column, Separator, TableOptions};
use record::{Record, is_padding};
use separated::Separated;
use source::Source;
use warnings::{Concern, Warnings};

#[derive(Debug)]
enum Format {
    Json(JsonLines),
    Separated(Separated),
}

/// Chosen columns of separated text or JSON Lines, streamed in constant memory.
///
/// Blank lines, `#` comments, the header and any title above it are skipped.
/// Every other row is returned or is an error. Messages name the flag of the
/// `keylane` command that settles the matter; [`TableOptions`] has the same names.
///
/// ```
/// use keylane_distributions::{Column, Lines, Table, TableOptions};
///
/// let file = "Stock moves\n\nTime; Item\n1; \"bolt; M4\"\n";
/// let lines = Lines::from_reader("moves.csv", file.as_bytes())?;
/// let item = Column::Name("item".into());
/// let mut table = Table::new(lines, &[item], &TableOptions::default())?;
///
/// let row = table.next_row()?.expect("there is one row");
/// assert_eq!((row.number, row.line, row.field(0)), (1, 4, "bolt; M4"));
/// # Ok::<(), keylane_distributions::InputError>(())
/// ```
#[derive(Debug)]
pub struct Table {
    source: Source,
    format: Format,
    options: TableOptions,
    text: String,
    chosen: Record,
    rows: u64,
    warnings: Warnings,
}

impl Table {
    /// Works out the file's form from its first rows. An empty file is an error.
    pub fn new(
        lines: Lines,
        columns: &[Column],
        options: &TableOptions,
    ) -> Result<Self, InputError> {
        let mut source = Source::new(lines, options)?;
        if source.sample.is_empty() {
            return Err(source.lines.error(match source.leading_comments.len() {
                0 => "it is empty; check the export or the command that made it",
                _ => "every line is a # comment; pass --no-comments if they are data",
            }));
        }
        let mut warnings = Warnings::default();
        let json = match options.separator {
            None => JsonLines::detect(&source, columns),
            Some(_) => Ok(None),
        };
        let format = json.and_then(|json| match json {
            Some(json) => Ok(Format::Json(json)),
            None => {
                Separated::new(&mut source, columns, options, &mut warnings).map(Format::Separated)
            }
        });
        Ok(Self {
            format: format.map_err(|cause| source.lines.error(cause))?,
            source,
            options: options.clone(),
            text: String::new(),
            chosen: Record::default(),
            rows: 0,
            warnings,
        })
    }

    /// The next data row, or `None` at the end. Stop reading after an error.
    pub fn next_row(&mut self) -> Result<Option<Row<'_>>, InputError> {
        let number = self.rows + 1;
        let Some(line) = self.advance().map_err(|error| error.at_row(number))? else {
            return Ok(None);
        };
        self.rows = number;
        Ok(Some(Row {
            number,
            line,
            chosen: &self.chosen,
            file: self.source.lines.name(),
        }))
    }

    /// Fills `self.chosen`, and returns the line on which the row starts.
    fn advance(&mut self) -> Result<Option<u64>, InputError> {
        let Self {
            source,
            text,
            chosen,
            warnings,
            ..
        } = self;
        chosen.clear();
        while let Some(line) = source.next(text)? {
            let is_comment = self.options.comment(text).is_some();
            let is_row = match &mut self.format {
                _ if text.chars().all(is_padding) => false,
                Format::Json(_) if is_comment => false,
                Format::Json(json) => (json.read(text, chosen))
                    .map_err(|cause| source.lines.error(cause).at_line(line))?,
                Format::Separated(separated) if is_comment => {
                    separated.check_comment(text, Some(line), warnings);
                    false
                }
                Format::Separated(separated) => {
                    separated.read((line, text), source, chosen, warnings)?
                }
            };
            if is_row {
                return Ok(Some(line));
            }
        }
        Ok(None)
    }

    /// The number of data rows returned so far.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// The lines underneath, for their name and progress.
    pub fn lines(&self) -> &Lines {
        &self.source.lines
    }

    /// Whether the first data row may be a header that was not declared.
    pub fn first_row_looks_like_header(&self) -> bool {
        self.warnings.has(Concern::HeaderAsData)
    }

    /// What has been read so far that the user may have meant otherwise: at most
    /// one message of each kind, with the file, the line and what to do.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = self.warnings.clone();
        if let line @ Some(_) = self.lines().first_windows_1252_line() {
            warnings.note(Concern::Windows1252, line, String::new);
        }
        warnings.messages(self.lines().name())
    }
}

/// The chosen fields of one data row.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Row<'a> {
    /// Its place among the data rows, from 1.
    pub number: u64,
    /// The line on which it starts, from 1.
    pub line: u64,
    chosen: &'a Record,
    file: &'a str,
}

impl<'a> Row<'a> {
    /// The field of `columns[index]` as given to [`Table::new`]: trimmed, and never empty.
    ///
    /// # Panics
    ///
    /// If fewer columns were chosen.
    pub fn field(&self, index: usize) -> &'a str {
        assert!(index < self.chosen.len(), "column {index} was not chosen");
        self.chosen.field(index)
    }

    /// An error that names the file and this row.
    pub fn error(&self, cause: impl fmt::Display) -> InputError {
        let error = InputError::new(self.file, cause);
        error.at_line(self.line).at_row(self.number)
    }
}
