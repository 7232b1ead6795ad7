//! Takes text from [`Lines`] by the buffer, for readers that a line at a time does not suit.

use std::io::{BufRead, ErrorKind};

use memchr::{memchr_iter, memmem, memrchr2};

use super::{Lines, decode};
use crate::InputError;

impl Lines {
    /// Replaces `block` with the whole lines that are buffered, line ends included, and returns
    /// the number of the first. It takes nothing unless they are UTF-8, end in LF or CRLF, and
    /// have no byte-order mark, so the rest is left to [`next_line`](Self::next_line).
    pub(crate) fn take_block(&mut self, block: &mut String) -> Option<u64> {
        let buffered = self.stream.buffer();
        let start = usize::from(self.after_carriage_return && buffered.starts_with(b"\n"));
        let end = memrchr2(b'\n', b'\r', buffered)? + 1;
        let bytes = &buffered[start..end];
        let is_lone = |at: usize| bytes.get(at + 1) != Some(&b'\n');
        if bytes.is_empty()
            || memchr_iter(b'\r', bytes).any(is_lone)
            || memmem::find(bytes, "\u{feff}".as_bytes()).is_some()
        {
            return None;
        }
        str::from_utf8(bytes).ok()?.clone_into(block);
        let first = self.number + 1;
        self.consume(end);
        Some(first)
    }

    /// The next bytes, however long their line is. Empty at the end of the file.
    pub(crate) fn buffered(&mut self) -> Result<&[u8], InputError> {
        loop {
            match self.stream.fill_buf() {
                Ok(_) => return Ok(self.stream.buffer()),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(self.error(error).at_line(self.line_ahead())),
            }
        }
    }

    /// Moves past the first `length` of the [`buffered`](Self::buffered) bytes.
    pub(crate) fn consume(&mut self, length: usize) {
        let mut bytes = &self.stream.buffer()[..length];
        if length > 0 && std::mem::take(&mut self.after_carriage_return) {
            bytes = bytes.strip_prefix(b"\n").unwrap_or(bytes);
        }
        self.number += memchr_iter(b'\n', bytes).count() as u64;
        self.stream.consume(length);
    }

    /// The line that the next byte is on.
    pub(crate) fn line_ahead(&self) -> u64 {
        self.number + 1
    }

    /// Decodes bytes that were consumed from `line` on, as a line would be.
    pub(crate) fn decode(&mut self, bytes: &[u8], line: u64, text: &mut String) {
        if decode::decode_line(bytes, text) {
            self.first_windows_1252_line.get_or_insert(line);
        }
    }
}
