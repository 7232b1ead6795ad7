//! One process's part of one checkpoint.
//!
//! A file is the magic, a little-endian 32-bit format version, then the [`Heading`], the [`State`]
//! and the key and value pairs in postcard's encoding, and last a little-endian XXH3-64 of all
//! before it.
//!
//! Format 1 is still read. Its state has no CBOR copy, and its [`Bookmark`](super::Bookmark)
//! depends on the order of hash maps.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use keylane_persistence::folder;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::State;
use crate::{CheckpointProblem, codec};

const MAGIC: &[u8] = b"keylane checkpoint\n";
pub(super) const VERSION: u32 = 2;

#[derive(Serialize, Deserialize)]
pub(super) struct Heading {
    pub(super) job: String,
    pub(super) process: usize,
    pub(super) processes: usize,
    /// Random, and the same in all parts of one checkpoint.
    pub(super) stamp: u64,
    pub(super) epochs: u64,
    pub(super) range_starts: Option<Vec<u64>>,
}

pub(super) struct Contents<'a> {
    pub(super) format: u32,
    pub(super) heading: Heading,
    pub(super) state: State,
    pub(super) entries: &'a [u8],
}

/// After a crash at any moment, `path` is either absent or whole.
pub(super) fn write(
    path: &Path,
    heading: &Heading,
    state: &State,
    entries: &[u8],
) -> io::Result<()> {
    let heading = codec::encode(&(heading, state)).map_err(io::Error::other)?;
    let draft = path.with_extension("partial");
    let written = write_parts(&draft, [MAGIC, &VERSION.to_le_bytes(), &heading, entries]);
    if let Err(cause) = written.and_then(|()| fs::rename(&draft, path)) {
        // The first error is the one to report.
        let _ = fs::remove_file(&draft);
        return Err(cause);
    }
    // The new name must be on disk before any process deletes the checkpoint before it.
    folder::sync_name(path)
}

fn write_parts(path: &Path, parts: [&[u8]; 4]) -> io::Result<()> {
    let (mut file, mut checksum) = (File::create(path)?, Xxh3::new());
    for part in parts {
        checksum.update(part);
        file.write_all(part)?;
    }
    file.write_all(&checksum.digest().to_le_bytes())?;
    file.sync_all()
}

pub(super) fn parse(contents: &[u8]) -> Result<Contents<'_>, CheckpointProblem> {
    use CheckpointProblem::{Damaged, Version};
    let (covered, checksum) = contents.split_last_chunk().ok_or(Damaged)?;
    if xxh3_64(covered) != u64::from_le_bytes(*checksum) {
        return Err(Damaged);
    }
    let versioned = covered
        .strip_prefix(MAGIC)
        .and_then(<[u8]>::split_first_chunk);
    let (version, mut rest) = versioned.ok_or(Damaged)?;
    let format = u32::from_le_bytes(*version);
    let take_state = match format {
        1 => State::take_format_1,
        VERSION => codec::take,
        other => return Err(Version(other)),
    };
    Ok(Contents {
        format,
        heading: codec::take(&mut rest).map_err(|_| Damaged)?,
        state: take_state(&mut rest).map_err(|_| Damaged)?,
        entries: rest,
    })
}
