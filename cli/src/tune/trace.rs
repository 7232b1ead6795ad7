//! A trace that can be gone through many times, even if it came from a pipe.
//!
//! Keys are numbered as they appear, and the rows are kept as those numbers in
//! a temporary file, so memory grows only with the keys.

use std::collections::HashMap;
use std::io::{BufReader, Read, Seek, Write};

use anyhow::{Context, Result};
use keylane::tune::Access;
use keylane_distributions::{self as distributions, TraceKey};
use tempfile::SpooledTempFile;

use crate::input::Input;

const IN_MEMORY_BYTES: usize = 256 << 10;
const NO_ROOM: &str = "cannot keep the rows in a temporary file; set TMPDIR to a folder with room";

/// The one or two keys of a row, by number.
#[derive(Debug)]
pub(super) struct Row([Access; 2]);

impl Row {
    pub(super) fn key(&self, column: usize) -> usize {
        self.0[column].object as usize
    }

    /// Each key is one object, and is written.
    pub(super) fn footprint(&self) -> &[Access] {
        &self.0[..1 + usize::from(self.0[0] != self.0[1])]
    }
}

#[derive(Debug)]
pub(super) struct Trace {
    pub(super) name: String,
    pub(super) rows: u64,
    pub(super) columns: usize,
    /// Each key and its number of accesses, by number.
    pub(super) keys: Vec<(TraceKey, u64)>,
    spool: SpooledTempFile,
}

impl Trace {
    pub(super) fn read(mut input: Input, columns: usize) -> Result<Self> {
        let (mut numbers, mut keys) = (HashMap::new(), Vec::new());
        let mut spool = SpooledTempFile::new(IN_MEMORY_BYTES);
        let parse = |row: distributions::Row<'_>| {
            let key = |column| (column < columns).then(|| TraceKey::new(row.field(column)));
            Ok([key(0), key(1)])
        };
        input.stream(parse, |rows| {
            let mut bytes = Vec::new();
            for key in rows.iter().flatten().flatten() {
                let number = *numbers.entry(key.clone()).or_insert_with_key(|key| {
                    keys.push((key.clone(), 0));
                    keys.len() - 1
                });
                keys[number].1 += 1;
                let number = u32::try_from(number).context("over 2^32 keys; tune on a part")?;
                bytes.extend(number.to_le_bytes());
            }
            spool.write_all(&bytes).context(NO_ROOM)
        })?;
        Ok(Self {
            name: input.name().to_owned(),
            rows: input.finish_with_rows()?,
            columns,
            keys,
            spool,
        })
    }

    /// Shows `visit` the first `rows` rows.
    pub(super) fn replay(&mut self, rows: u64, mut visit: impl FnMut(&Row)) -> Result<()> {
        self.spool.rewind().context(NO_ROOM)?;
        let mut spool = BufReader::with_capacity(64 << 10, &mut self.spool);
        let mut next = || {
            let mut bytes = [0; 4];
            spool.read_exact(&mut bytes).context(NO_ROOM)?;
            anyhow::Ok(Access::write(u32::from_le_bytes(bytes).into()))
        };
        for _ in 0..rows {
            let first = next()?;
            visit(&Row([
                first,
                if self.columns == 2 { next()? } else { first },
            ]));
        }
        Ok(())
    }
}
