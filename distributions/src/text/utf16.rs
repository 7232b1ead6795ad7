//! Turns UTF-16 into UTF-8, and stops where it is broken.
//!
//! The usual cure, a replacement character, would make different keys equal.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding};

use super::{BUFFER_BYTES, Stream};

pub(super) struct Utf16Reader {
    source: BufReader<Stream>,
    decoder: Decoder,
    decoded: Cursor<Vec<u8>>,
    /// What follows `decoded`. A fault waits for the text before it, so its line is known.
    next: Next,
}

enum Next {
    Text,
    End,
    Fault(&'static str),
}

impl Utf16Reader {
    pub(super) fn new(source: Stream, encoding: &'static Encoding) -> Self {
        Self {
            source: BufReader::with_capacity(BUFFER_BYTES, source),
            decoder: encoding.new_decoder_with_bom_removal(),
            decoded: Cursor::default(),
            next: Next::Text,
        }
    }

    fn decode_more(&mut self) -> io::Result<()> {
        let bytes = self.source.fill_buf()?;
        let is_last = bytes.is_empty();
        let text = self.decoded.get_mut();
        // Two bytes become at most three, and a character may be left from the last call.
        text.resize(2 * bytes.len() + 16, 0);
        let (result, read, written) = self
            .decoder
            .decode_to_utf8_without_replacement(bytes, text, is_last);
        text.truncate(written);
        self.decoded.set_position(0);
        self.source.consume(read);
        self.next = match (result, is_last) {
            (DecoderResult::Malformed(..), true) => Next::Fault(
                "the UTF-16 text ends in the middle of a character; copy or export it again",
            ),
            (DecoderResult::Malformed(..), false) => Next::Fault(
                "the UTF-16 text has half of a surrogate pair, which is no character; \
                 mend the line, or export it again",
            ),
            (_, true) => Next::End,
            (_, false) => Next::Text,
        };
        Ok(())
    }
}

impl Read for Utf16Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.decoded.fill_buf()?.is_empty() {
            match self.next {
                Next::Text => self.decode_more()?,
                Next::End => break,
                Next::Fault(cause) => return Err(io::Error::other(cause)),
            }
        }
        self.decoded.read(buffer)
    }
}
