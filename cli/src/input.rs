//! Reads a file in chunks of rows, ahead of the executor.

use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;

use anyhow::{Context, Result};
use clap::ValueEnum;
use indicatif::ProgressBar;
use keylane_distributions::{
    Column, Encoding, InputError, Lines, Quoting, Row, Separator, Table, TableOptions,
};

use crate::output::{self, count};

const CHUNK_ROWS: usize = 16_384;
/// Ends a chunk early, so that long keys cannot make it large.
const CHUNK_BYTES: usize = 4 << 20;
/// Chunks that may wait to be run. With some in hand, neither the reader nor the workers stop
/// whenever the other is kept from its core for a moment.
const CHUNKS_AHEAD: usize = 2;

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

#[derive(Debug, Clone, Copy, ValueEnum)]
enum QuotingName {
    /// As in CSV: "" is a quote, and a field may span lines
    Doubled,
    /// As in logs: \" is a quote, and each line is a row
    Backslash,
    /// Quotes are text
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

    /// The text's encoding, such as gb18030 or windows-1251 [default: UTF-8, UTF-16 or Windows-1252]
    #[arg(long, value_name = "NAME")]
    encoding: Option<Encoding>,

    /// Read lines that start with # as data
    #[arg(long)]
    no_comments: bool,

    /// How a field in quotes is written [default: found from the file]
    #[arg(long, value_name = "NAME", ignore_case = true)]
    quotes: Option<QuotingName>,

    /// Skip the rows that lack a chosen field, name the first few, and count them
    #[arg(long)]
    skip_bad_rows: bool,

    /// Set by [`Input::finish`]. Relaxed: the same thread reads it.
    #[arg(skip)]
    skipped: Arc<AtomicU64>,
}

impl FileFlags {
    pub(crate) fn open(&self, path: &Path, columns: &[Column]) -> Result<Input> {
        let mut options = TableOptions::default();
        options.header = self.header;
        options.no_comments = self.no_comments;
        options.skip_bad_rows = self.skip_bad_rows;
        options.quotes = self.quotes.map(|name| match name {
            QuotingName::Doubled => Quoting::Doubled,
            QuotingName::Backslash => Quoting::Backslash,
            QuotingName::None => Quoting::None,
        });
        options.separator = self.separator.map(|name| match name {
            SeparatorName::Comma => Separator::Comma,
            SeparatorName::Semicolon => Separator::Semicolon,
            SeparatorName::Tab => Separator::Tab,
            SeparatorName::Space => Separator::Space,
            SeparatorName::None => Separator::None,
        });
        let table = Table::new(Lines::open_as(path, self.encoding)?, columns, &options)?;
        Ok(Input {
            bar: output::progress(table.lines().progress().bytes_total()),
            columns: columns.len(),
            skipped: Arc::clone(&self.skipped),
            table: Box::new(table),
        })
    }

    /// How many rows `--skip-bad-rows` left out of the input that was last finished.
    pub(crate) fn skipped(&self) -> u64 {
        self.skipped.load(Ordering::Relaxed)
    }
}

/// `1,234`, or `1,234 (and 2 skipped)`.
pub(crate) fn rows_text(rows: u64, skipped: u64) -> String {
    match skipped {
        0 => count(rows),
        _ => format!("{} (and {} skipped)", count(rows), count(skipped)),
    }
}

/// An open file and its progress bar.
#[derive(Debug)]
pub(crate) struct Input {
    /// Boxed, because the reader writes it for every row, and the workers read the stack around it.
    table: Box<Table>,
    columns: usize,
    bar: ProgressBar,
    skipped: Arc<AtomicU64>,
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
        self.refill(Vec::new(), parse)
    }

    /// Like [`chunk`](Self::chunk), in the memory of an earlier one.
    fn refill<T>(
        &mut self,
        mut chunk: Vec<T>,
        parse: &mut impl FnMut(Row<'_>) -> Result<T, InputError>,
    ) -> Result<Vec<T>> {
        chunk.clear();
        chunk.reserve(CHUNK_ROWS);
        let mut bytes = 0;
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
        mut run: impl FnMut(&[T]) -> Result<()>,
    ) -> Result<()> {
        let (sender, chunks) = mpsc::sync_channel(CHUNKS_AHEAD);
        // Chunks go back to the reader, so that their rows are freed by the thread that made them.
        let (recycler, spent) = mpsc::channel();
        thread::scope(|threads| {
            let reader = thread::Builder::new().spawn_scoped(threads, move || {
                loop {
                    let chunk = self.refill(spent.try_recv().unwrap_or_default(), &mut parse);
                    let is_last = !chunk.as_ref().is_ok_and(|rows| !rows.is_empty());
                    if sender.send(chunk).is_err() || is_last {
                        break;
                    }
                }
            });
            reader.context("cannot start a thread to read the input")?;
            chunks.into_iter().try_for_each(|chunk| {
                let chunk = chunk?;
                run(&chunk)?;
                // The reader may have finished, and then needs no more.
                let _ = recycler.send(chunk);
                Ok(())
            })
        })
    }

    /// Clears the bar, prints the reader's warnings and returns the number of rows read.
    pub(crate) fn finish(self) -> u64 {
        self.bar.finish_and_clear();
        self.skipped.store(self.table.skipped(), Ordering::Relaxed);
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
        let advice = match self.table.skipped() {
            0 => "check the export that made it",
            _ => "every row was skipped, so check the columns",
        };
        format!("{} has no data rows; {advice}", self.name())
    }
}
