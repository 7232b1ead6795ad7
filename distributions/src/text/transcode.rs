//! Turns another encoding into UTF-8, and stops where it is broken.
//!
//! The usual cure, a replacement character, would make different keys equal.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_16BE, UTF_16LE};

use super::{BUFFER_BYTES, Stream};

pub(super) struct Transcoder {
    source: BufReader<Stream>,
    decoder: Decoder,
    decoded: Cursor<Vec<u8>>,
    /// What follows `decoded`. A fault waits for the text before it, so its line is known.
    next: Next,
}

enum Next {
    Text,
    End,
    Fault(String),
}

impl Transcoder {
    /// A byte-order mark overrides `encoding`.
    pub(super) fn new(source: Stream, encoding: &'static Encoding) -> Self {
        Self {
            source: BufReader::with_capacity(BUFFER_BYTES, source),
            decoder: encoding.new_decoder(),
            decoded: Cursor::default(),
            next: Next::Text,
        }
    }

    fn decode_more(&mut self) -> io::Result<()> {
        let bytes = self.source.fill_buf()?;
        let is_last = bytes.is_empty();
        let text = self.decoded.get_mut();
        // A byte becomes at most three, and a character may be left from the last call.
        text.resize(3 * bytes.len() + 16, 0);
        let (result, read, written) = self
            .decoder
            .decode_to_utf8_without_replacement(bytes, text, is_last);
        text.truncate(written);
        self.decoded.set_position(0);
        self.source.consume(read);
        let is_utf16 = [UTF_16LE, UTF_16BE].contains(&self.decoder.encoding());
        let name = if is_utf16 {
            "UTF-16"
        } else {
            self.decoder.encoding().name()
        };
        self.next = match (result, is_last) {
            (DecoderResult::Malformed(..), true) => Next::Fault(format!(
                "the {name} text ends in the middle of a character; copy or export it again"
            )),
            (DecoderResult::Malformed(..), false) if is_utf16 => Next::Fault(
                "the UTF-16 text has half of a surrogate pair, which is no character; \
                 mend the line, or export it again"
                    .to_owned(),
            ),
            (DecoderResult::Malformed(..), false) => Next::Fault(format!(
                "the line is not {name} text; check --encoding, or mend the line"
            )),
            (_, true) => Next::End,
            (_, false) => Next::Text,
        };
        Ok(())
    }
}

impl Read for Transcoder {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.decoded.fill_buf()?.is_empty() {
            match &self.next {
                Next::Text => self.decode_more()?,
                Next::End => break,
                Next::Fault(cause) => return Err(io::Error::other(cause.clone())),
            }
        }
        self.decoded.read(buffer)
    }
}
