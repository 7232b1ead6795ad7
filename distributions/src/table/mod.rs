//! The one reader of rows and columns.
//!
//! `source` reads a sample ahead. From it `json` recognises JSON Lines and `logfmt` its pairs, or else
//! `layout` finds the separator and the header for `separated`. After that the
//! file is streamed a row at a time, by `plain` where it can be. A file that is one
//! JSON array has no sample: `json_array` cuts it into rows for `json`.

mod chosen;
mod colour;
mod escaped;
mod json;
mod json_array;
mod layout;
mod logfmt;
mod options;
mod plain;
mod record;
mod row;
mod separated;
mod source;
mod warnings;

use crate::{InputError, Lines};
use chosen::{Chosen, Outcome};
use json::{Framing, JsonRows};
use json_array::JsonArray;
use logfmt::Logfmt;
pub use options::{Column, Quoting, Separator, TableOptions};
use plain::PlainRows;
use record::is_padding;
pub use row::Row;
use separated::Separated;
use source::Source;
use warnings::{Concern, Warnings};

/// How many skipped rows the warnings name.
const SKIPPED_NAMED_MAX: usize = 5;

#[derive(Debug)]
enum Format {
    JsonLines(JsonRows),
    JsonArray(JsonArray, JsonRows),
    Logfmt(Logfmt),
    Separated(Box<Separated>),
}

/// Chosen columns of separated text, a log, logfmt, JSON Lines or a JSON array, streamed in constant memory.
///
/// Blank lines, `#` comments, the header and any title above it are skipped.
/// Every other row is returned or is an error, except under
/// [`skip_bad_rows`](TableOptions::skip_bad_rows). Messages name the flag of the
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
    columns: Vec<Column>,
    options: TableOptions,
    text: String,
    plain: Option<PlainRows>,
    chosen: Chosen,
    rows: u64,
    skipped: u64,
    first_skipped: Vec<InputError>,
    warnings: Warnings,
}

/// What to add to a message that one of these `columns` was not found.
fn encoding_advice(lines: &Lines, columns: &[Column]) -> &'static str {
    let is_named = columns
        .iter()
        .any(|column| matches!(column, Column::Name(_)));
    match lines.first_windows_1252_line() {
        Some(_) if is_named => {
            ". The text is not UTF-8, and was read as Windows-1252; if it is in another encoding, \
             such as gb18030, shift_jis or windows-1251, name that with --encoding"
        }
        _ => "",
    }
}

impl Format {
    /// That of a file which does not start as JSON. If no header has the names, they may be those of
    /// objects behind a prefix, or of pairs that only a few lines have.
    fn of_text(
        source: &mut Source,
        columns: &[Column],
        options: &TableOptions,
        warnings: &mut Warnings,
    ) -> Result<Self, InputError> {
        let logfmt = match Logfmt::new(source, columns, options) {
            Some(logfmt) if logfmt.is_usual(source, options) => return Ok(Self::Logfmt(logfmt)),
            other => other,
        };
        match (Separated::new(source, columns, options, warnings), logfmt) {
            (Ok(separated), _) => Ok(Self::Separated(Box::new(separated))),
            (Err(_), Some(_)) if json::is_behind_prefix(source, columns, options) => Ok(
                Self::JsonLines(JsonRows::new(columns, Framing::BehindPrefix)),
            ),
            (Err(_), Some(logfmt)) if logfmt.has_keys(source, options) => Ok(Self::Logfmt(logfmt)),
            (Err(cause), _) => {
                let advice = encoding_advice(&source.lines, columns);
                Err(source.lines.error(cause + advice))
            }
        }
    }

    fn plain_rows(&self) -> Option<PlainRows> {
        match self {
            Self::Separated(separated) => separated.plain_rows(),
            _ => None,
        }
    }
}

impl Table {
    /// Works out the file's form from its first rows. An empty file is an error.
    pub fn new(
        lines: Lines,
        columns: &[Column],
        options: &TableOptions,
    ) -> Result<Self, InputError> {
        let (mut source, array) = Source::new(lines, columns, options)?;
        if array.is_none() && source.sample.is_empty() {
            if let Some(matrix) = &source.matrix_market {
                matrix.check_end(0, &source.lines)?;
            }
            return Err(source.lines.error(match source.leading_comments.len() {
                0 => "it is empty; check the export or the command that made it",
                _ => "every line is a # comment; pass --no-comments if they are data",
            }));
        }
        let mut warnings = Warnings::default();
        let is_json_lines = match options.separator {
            None => json::is_json_lines(&source).map_err(|cause| source.lines.error(cause))?,
            Some(_) => false,
        };
        let format = match array {
            Some(array) => Format::JsonArray(array, JsonRows::new(columns, Framing::Array)),
            None if is_json_lines => Format::JsonLines(JsonRows::new(columns, Framing::Lines)),
            None => Format::of_text(&mut source, columns, options, &mut warnings)?,
        };
        source.settle_long_lines(match &format {
            Format::Separated(separated) => separated.is_log(),
            format => matches!(format, Format::Logfmt(_)),
        })?;
        Ok(Self {
            plain: format.plain_rows(),
            format,
            source,
            columns: columns.to_vec(),
            options: options.clone(),
            text: String::new(),
            chosen: Chosen::default(),
            rows: 0,
            skipped: 0,
            first_skipped: Vec::new(),
            warnings,
        })
    }

    /// The next data row, or `None` at the end. Stop reading after an error.
    #[inline(always)]
    pub fn next_row(&mut self) -> Result<Option<Row<'_>>, InputError> {
        let number = self.rows + 1;
        let (line, text) = match self.advance_plain() {
            Some(line) => (line, &self.source.block.text),
            None => match self.advance().map_err(|error| error.at_row(number))? {
                Some(line) => (line, &self.chosen.text),
                None => return self.check_count().map(|()| None),
            },
        };
        self.rows = number;
        Ok(Some(Row {
            number,
            line,
            text,
            spans: &self.chosen.spans,
            json_numbers: &self.chosen.json_numbers,
            file: self.source.lines.name(),
        }))
    }

    fn check_count(&self) -> Result<(), InputError> {
        let matrix = self.source.matrix_market.as_ref();
        matrix.map_or(Ok(()), |it| {
            it.check_end(self.rows + self.skipped, self.lines())
        })
    }

    /// Like `advance`, if the next line is a plain row.
    #[inline(always)]
    fn advance_plain(&mut self) -> Option<u64> {
        let Source { sample, block, .. } = &mut self.source;
        let plain = self.plain.as_mut().filter(|_| sample.is_empty())?;
        let next = plain.read(&block.text, block.at, &mut self.chosen.spans)?;
        Some(block.advance(next))
    }

    /// Fills `self.chosen`, and returns the line on which the row starts.
    fn advance(&mut self) -> Result<Option<u64>, InputError> {
        while let Some((line, outcome)) = self.read_one()? {
            let fault = |cause| self.source.lines.error(cause).at_line(line);
            match outcome {
                Outcome::Row => return Ok(Some(line)),
                Outcome::Blank => {}
                Outcome::Header => self.plain = self.format.plain_rows(),
                Outcome::Lacking(cause) if self.options.skip_bad_rows => {
                    if self.first_skipped.len() < SKIPPED_NAMED_MAX {
                        self.first_skipped.push(fault(format!("skipped: {cause}")));
                    }
                    self.skipped += 1;
                }
                Outcome::Lacking(cause) => {
                    let advice = encoding_advice(
                        self.lines(),
                        if self.rows == 0 { &self.columns } else { &[] },
                    );
                    return Err(fault(format!(
                        "{cause}. Mend the row, or pass --skip-bad-rows{advice}"
                    )));
                }
            }
        }
        Ok(None)
    }

    /// Reads what may be a row, and returns its line too. `None` at the end.
    fn read_one(&mut self) -> Result<Option<(u64, Outcome)>, InputError> {
        let Self {
            source,
            text,
            chosen,
            warnings,
            ..
        } = self;
        chosen.clear();
        let line = match &mut self.format {
            Format::JsonArray(array, _) => array.next(&mut source.lines, text)?,
            _ => source.next(text)?,
        };
        let Some(line) = line else {
            return Ok(None);
        };
        let is_comment = self.options.comment(text).is_some();
        let outcome = match &mut self.format {
            _ if text.chars().all(is_padding) => Outcome::Blank,
            Format::JsonLines(_) | Format::Logfmt(_) if is_comment => Outcome::Blank,
            Format::JsonLines(json) | Format::JsonArray(_, json) => (json.read(text, chosen))
                .map_err(|cause| source.lines.error(cause).at_line(line))?,
            Format::Logfmt(logfmt) => logfmt.read((line, text), chosen, warnings),
            Format::Separated(separated) if is_comment => separated
                .read_comment(text, line, warnings)
                .map_err(|cause| source.lines.error(cause).at_line(line))?,
            Format::Separated(separated) => {
                separated.read((line, text), source, chosen, warnings)?
            }
        };
        while let Some(cut) = source.cut_lines.pop_front_if(|cut| *cut <= line) {
            // It is the limit that left a quote open there.
            warnings.withdraw(Concern::CutOffLine, cut);
            warnings.note(Concern::LongLine, Some(cut), String::new);
        }
        Ok(Some((line, outcome)))
    }

    /// The number of data rows returned so far.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// The number of rows skipped so far under [`TableOptions::skip_bad_rows`]. They take no row
    /// number.
    pub fn skipped(&self) -> u64 {
        self.skipped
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
    /// The first few skipped rows follow.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = self.warnings.clone();
        if let line @ Some(_) = self.lines().first_windows_1252_line() {
            warnings.note(Concern::Windows1252, line, String::new);
        }
        let name = self.lines().name();
        let mut messages = warnings.messages(name);
        messages.extend(self.first_skipped.iter().map(InputError::to_string));
        if self.skipped > self.first_skipped.len() as u64 {
            messages.push(format!("{name}: {} rows were skipped in all", self.skipped));
        }
        messages
    }
}
