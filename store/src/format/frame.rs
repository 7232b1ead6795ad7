//! Log files and data files are sequences of frames: a length, a checksum, and whole changes.
//!
//! A *sync mark* is a frame with no changes, which is written to a log after each sync. It proves
//! that all before it was on disk. So a bad frame before a mark is damage, and not a torn tail.

use std::io::{BufReader, Read};
use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::Error;
use crate::disk::{Disk, DiskFile};

pub(crate) const HEADER_BYTES: usize = 16;
/// What a sync mark has in place of a length.
const MARK: u64 = u64::MAX;
/// A writer's buffer gives its memory back if one frame made it larger than this.
const BUFFER_KEPT: usize = 1 << 20;

/// A file of frames. Its checksums hold only in this store, this file and their own place.
#[derive(Clone)]
pub(crate) struct FrameFile {
    pub(crate) disk: Arc<dyn Disk>,
    pub(crate) name: String,
    seed: u64,
}

impl FrameFile {
    pub(crate) fn new(disk: &Arc<dyn Disk>, name: String, salt: u64) -> Self {
        Self {
            disk: disk.clone(),
            seed: xxh3_64_with_seed(name.as_bytes(), salt),
            name,
        }
    }

    pub(crate) fn header(&self, offset: u64, changes: &[u8]) -> [u8; HEADER_BYTES] {
        let length = if changes.is_empty() {
            MARK
        } else {
            changes.len() as u64
        };
        let checksum = xxh3_64_with_seed(changes, self.seed ^ offset);
        (u128::from(checksum) << 64 | u128::from(length)).to_le_bytes()
    }

    pub(crate) fn damaged(&self, problem: impl Into<String>) -> Error {
        self.disk.damaged(&self.name, problem)
    }

    /// All bytes from `offset` on.
    pub(crate) fn rest_from(&self, offset: u64) -> Result<Vec<u8>, Error> {
        let mut rest = Vec::new();
        let file = self.disk.read_from(&self.name, offset);
        (file.and_then(|mut file| file.read_to_end(&mut rest)))
            .map_err(self.disk.about(&self.name))?;
        Ok(rest)
    }

    pub(crate) fn has_mark_after(&self, offset: u64) -> Result<bool, Error> {
        let is_mark = |(offset, bytes): (u64, &[u8])| {
            bytes.starts_with(&MARK.to_le_bytes()) && bytes == self.header(offset, &[])
        };
        Ok((offset..)
            .zip(self.rest_from(offset)?.windows(HEADER_BYTES))
            .any(is_mark))
    }

    /// Reads the frames in the first `length` bytes.
    pub(crate) fn read(&self, length: u64) -> Result<FrameReader, Error> {
        let input = self.disk.read_from(&self.name, 0);
        Ok(FrameReader {
            input: BufReader::new(input.map_err(self.disk.about(&self.name))?),
            file: self.clone(),
            offset: 0,
            length,
            changes: Vec::new(),
        })
    }

    pub(crate) fn create(&self) -> Result<FrameWriter, Error> {
        let output = self.disk.create(&self.name);
        Ok(self.append(output.map_err(self.disk.about(&self.name))?, 0))
    }

    /// Goes on after `length` bytes, which are on disk.
    pub(crate) fn append(&self, output: Box<dyn DiskFile>, length: u64) -> FrameWriter {
        FrameWriter {
            file: self.clone(),
            output,
            length,
            frame: vec![0; HEADER_BYTES],
        }
    }
}

pub(crate) struct FrameReader {
    pub(crate) file: FrameFile,
    input: BufReader<Box<dyn Read>>,
    /// Where the last good frame ends.
    pub(crate) offset: u64,
    length: u64,
    /// The contents of that frame, which a sync mark leaves empty.
    pub(crate) changes: Vec<u8>,
}

impl FrameReader {
    /// Reads the next frame. Returns false at the end, and at a frame that is cut short or wrong.
    pub(crate) fn advance(&mut self) -> Result<bool, Error> {
        let about = self.file.disk.about(&self.file.name);
        let Some(room) = (self.length - self.offset).checked_sub(HEADER_BYTES as u64) else {
            return Ok(false);
        };
        let mut header = [0; HEADER_BYTES];
        self.input.read_exact(&mut header).map_err(&about)?;
        let length = match u128::from_le_bytes(header) as u64 {
            MARK => 0,
            length if length <= room => length,
            _ => return Ok(false),
        };
        self.changes.clear();
        let mut contents = self.input.by_ref().take(length);
        contents.read_to_end(&mut self.changes).map_err(&about)?;
        let is_good = header == self.file.header(self.offset, &self.changes);
        if is_good {
            self.offset += HEADER_BYTES as u64 + length;
        }
        Ok(is_good)
    }

    /// Like `advance`, for a file that has to be whole.
    pub(crate) fn advance_or_refuse(&mut self) -> Result<bool, Error> {
        match self.advance()? {
            false if self.offset < self.length => Err(self.bad_frame()),
            has_frame => Ok(has_frame),
        }
    }

    pub(crate) fn bad_frame(&self) -> Error {
        (self.file).damaged(format!("the frame at byte {} fails its check", self.offset))
    }
}

pub(crate) struct FrameWriter {
    file: FrameFile,
    output: Box<dyn DiskFile>,
    /// How much has been written.
    pub(crate) length: u64,
    /// Room for a header, and then the changes of the next frame.
    frame: Vec<u8>,
}

impl FrameWriter {
    /// Where to add changes. What is there already has to stay.
    #[inline]
    pub(crate) fn buffer(&mut self) -> &mut Vec<u8> {
        &mut self.frame
    }

    /// Writes the changes in the buffer as a frame. With none, that is a sync mark.
    pub(crate) fn write_frame(&mut self) -> Result<(), Error> {
        let (header, changes) = self.frame.split_at_mut(HEADER_BYTES);
        header.copy_from_slice(&self.file.header(self.length, changes));
        let written = self.output.write_at(self.length, &self.frame);
        self.length += self.frame.len() as u64;
        self.frame.truncate(HEADER_BYTES);
        self.frame.shrink_to(BUFFER_KEPT);
        written.map_err(self.file.disk.about(&self.file.name))
    }

    /// Writes a frame if the buffer has at least `bytes` of changes.
    #[inline]
    pub(crate) fn write_frame_of(&mut self, bytes: usize) -> Result<(), Error> {
        match self.frame.len() >= HEADER_BYTES + bytes {
            true => self.write_frame(),
            false => Ok(()),
        }
    }

    pub(crate) fn sync(&mut self) -> Result<(), Error> {
        (self.output.sync()).map_err(self.file.disk.about(&self.file.name))
    }
}
