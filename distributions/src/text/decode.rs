//! Turns UTF-16 and Windows-1252 into UTF-8.

use std::io;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::{Stream, peek};

const SNIFFED_BYTES: u64 = 512;
const TAR_MAGIC_OFFSET: usize = 257;

/// Transcodes a stream if it is UTF-16, and refuses one that is not text.
pub(super) fn without_utf16(stream: Stream) -> io::Result<Stream> {
    let (head, stream) = peek(stream, SNIFFED_BYTES)?;
    if head.starts_with(b"\xff\xfe\0\0") || head.starts_with(b"\0\0\xfe\xff") {
        return Err(io::Error::other("the text is UTF-32; save it as UTF-8"));
    }
    if let Some([b'u', b's', b't', b'a', b'r', 0 | b' ', ..]) = head.get(TAR_MAGIC_OFFSET..)
        && head[..TAR_MAGIC_OFFSET].contains(&0)
    {
        return Err(io::Error::other(
            "this is a tar archive; unpack it first, or pipe it from `tar -xOf` to `-`",
        ));
    }
    match utf16_of(&head) {
        Some(encoding) => {
            let mut builder = DecodeReaderBytesBuilder::new();
            Ok(Box::new(builder.encoding(Some(encoding)).build(stream)))
        }
        None if looks_binary(&head) => Err(io::Error::other(
            "this is binary data; export it as text, such as CSV",
        )),
        None => Ok(stream),
    }
}

/// Without a byte-order mark, UTF-16 shows in the zero halves of its ASCII characters.
fn utf16_of(head: &[u8]) -> Option<&'static Encoding> {
    let zeros_from = |start| {
        let halves = head.iter().skip(start).step_by(2);
        halves.filter(|&&byte| byte == 0).count()
    };
    let (even, odd, units) = (zeros_from(0), zeros_from(1), head.len() / 2);
    match head {
        [0xff, 0xfe, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] => Some(UTF_16BE),
        _ if 2 * odd > units && 8 * even < odd => Some(UTF_16LE),
        _ if 2 * even > units && 8 * odd < even => Some(UTF_16BE),
        _ => None,
    }
}

/// A tenth of random bytes are control codes that text has no use for. NUL is
/// not counted, because fixed-width exports pad with it.
fn looks_binary(head: &[u8]) -> bool {
    let is_control = |byte: &&u8| matches!(byte, 1..=8 | 14..=25 | 28..=31);
    let controls = head.iter().filter(is_control).count();
    controls >= 4 && 32 * controls > head.len()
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
