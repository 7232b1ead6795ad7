//! Reads a file in chunks of rows, one chunk ahead of the executor.

use std::path::Path;
use std::sync::mpsc;
use std::thread;

use anyhow::Result;
use clap::ValueEnum;
use indicatif::ProgressBar;
use keylane_distributions::{Column, InputError, Lines, Row, Separator, Table, TableOptions};

use crate::output::{self, count};

const CHUNK_ROWS: usize = 16_384;
/// Ends a chunk early, so that long keys cannot make it large.
const CHUNK_BYTES: usize = 4 << 20;

#[derive(Debug, Clone, Copy, ValueEnum)]
enum SeparatorName {
    #[value(alias = ",")]
    Comma,
    #[value(alias = ";")]
    Semicolon,
    #[value(aliases = ["\t", "\\t"])]
    Tab,
    #[value(alias = " ")]
    Space,
    None,
}

/// Flags that settle what a file leaves open.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Form of the file")]
pub(crate) struct FileFlags {
    /// With numbered columns, skip the first row as a header
    #[arg(long)]
    header: bool,

    /// What divides the fields [default: found from the file]
    #[arg(long, value_name = "NAME", ignore_case = true)]
    separator: Option<SeparatorName>,

    /// Read lines that start with # as data
    #[arg(long)]
    no_comments: bool,
}

impl FileFlags {
    pub(crate) fn open(&self, path: &Path, columns: &[Column]) -> Result<Input> {
        let mut options = TableOptions::default();
        options.header = self.header;
        options.no_comments = self.no_comments;
        options.separator = self.separator.map(|name| match name {
            SeparatorName::Comma => Separator::Comma,
            SeparatorName::Semicolon => Separator::Semicolon,
            SeparatorName::Tab => Separator::Tab,
            SeparatorName::Space => Separator::Space,
            SeparatorName::None => Separator::None,
        });
        let table = Table::new(Lines::open(path)?, columns, &options)?;
        Ok(Input {
            bar: output::progress(table.lines().progress().bytes_total()),
            columns: columns.len(),
            table,
        })
    }
}

/// An open file and its progress bar.
#[derive(Debug)]
pub(crate) struct Input {
    table: Table,
    columns: usize,
    bar: ProgressBar,
}

impl Input {
    pub(crate) fn name(&self) -> &str {
        self.table.lines().name()
    }

    /// The next rows, as `parse` makes them. Empty at the end of the file.
    pub(crate) fn chunk<T>(
        &mut self,
        parse: &mut impl FnMut(Row<'_>) -> Result<T, InputError>,
    ) -> Result<Vec<T>> {
        let (mut chunk, mut bytes) = (Vec::with_capacity(CHUNK_ROWS), 0);
        while chunk.len() < CHUNK_ROWS && bytes < CHUNK_BYTES {
            let Some(row) = self.table.next_row()? else {
                break;
            };
            bytes += (0..self.columns)
                .map(|at| row.field(at).len())
                .sum::<usize>();
            let first = row.number == 1;
            match parse(row) {
                Ok(parsed) => chunk.push(parsed),
                // The usual cause is a header that was read as data.
                Err(error) if first && self.table.first_row_looks_like_header() => {
                    anyhow::bail!("{error}. If this row is the header, pass --header")
                }
                Err(error) => return Err(error.into()),
            }
        }
        self.bar
            .set_position(self.table.lines().progress().bytes_read());
        self.bar
            .set_message(format!("{} rows", count(self.table.rows())));
        Ok(chunk)
    }

    /// Hands every remaining chunk to `run`, in order, while a second thread reads the next.
    pub(crate) fn stream<T: Send>(
        &mut self,
        mut parse: impl FnMut(Row<'_>) -> Result<T, InputError> + Send,
        mut run: impl FnMut(Vec<T>) -> Result<()>,
    ) -> Result<()> {
        let (sender, chunks) = mpsc::sync_channel(0);
        thread::scope(|threads| {
            threads.spawn(move || {
                loop {
                    let chunk = self.chunk(&mut parse);
                    let is_last = !chunk.as_ref().is_ok_and(|rows| !rows.is_empty());
                    if sender.send(chunk).is_err() || is_last {
                        break;
                    }
                }
            });
            chunks.into_iter().try_for_each(|chunk| run(chunk?))
        })
    }

    /// Clears the bar, prints the reader's warnings and returns the number of rows read.
    pub(crate) fn finish(self) -> u64 {
        self.bar.finish_and_clear();
        self.table.warnings().iter().for_each(output::warn);
        if self.table.rows() == 0 {
            output::warn(self.no_rows());
        }
        self.table.rows()
    }

    /// Like [`finish`](Self::finish), for work that means nothing without a row.
    pub(crate) fn finish_with_rows(self) -> Result<u64> {
        anyhow::ensure!(self.table.rows() > 0, self.no_rows());
        Ok(self.finish())
    }

    fn no_rows(&self) -> String {
        format!(
            "{} has no data rows; check the export that made it",
            self.name()
        )
    }
}
