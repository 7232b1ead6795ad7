//! Turns UTF-16 and Windows-1252 into UTF-8.

use std::io;

use encoding_rs::WINDOWS_1252;

use super::utf16::Utf16Reader;
use super::{Stream, detect, peek, signature};

/// Transcodes a stream if it is UTF-16, and refuses one that is not text.
pub(super) fn without_utf16(stream: Stream) -> io::Result<Stream> {
    let (head, stream) = peek(stream, detect::SNIFFED_BYTES)?;
    if let Some(cause) = signature::refusal(&head) {
        return Err(io::Error::other(cause));
    }
    match detect::utf16_of(&head) {
        Some(encoding) => Ok(Box::new(Utf16Reader::new(stream, encoding))),
        None if detect::looks_binary(&head) => Err(io::Error::other(
            "this is binary data; export it as text, such as CSV",
        )),
        None => Ok(stream),
    }
}

/// Decodes a line into `text`, and says whether it needed Windows-1252.
///
/// Only the bytes that are not UTF-8 fall back. A key therefore decodes the same
/// way wherever it stands, with no look at the rest of the file.
pub(super) fn decode_line(bytes: &[u8], text: &mut String) -> bool {
    text.clear();
    let mut fell_back = false;
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        if !chunk.invalid().is_empty() {
            text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
            fell_back = true;
        }
    }
    fell_back
}
