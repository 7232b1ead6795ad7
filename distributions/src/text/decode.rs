//! Turns UTF-16, Windows-1252 and named encodings into UTF-8.

use std::fmt;
use std::io;
use std::str::FromStr;

use encoding_rs::WINDOWS_1252;

use super::transcode::Transcoder;
use super::{Stream, detect, peek, signature};

/// A text encoding, by one of its names in the WHATWG Encoding Standard.
///
/// ```
/// use keylane_distributions::Encoding;
///
/// assert_eq!("cp1251".parse::<Encoding>(), "Windows-1251".parse());
/// assert!("ebcdic".parse::<Encoding>().is_err());
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Encoding(&'static encoding_rs::Encoding);

/// A name that is no [`Encoding`]'s.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct UnknownEncoding;

impl fmt::Display for UnknownEncoding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("give a name such as utf-8, windows-1251, gb18030, big5, shift_jis or euc-kr")
    }
}

impl std::error::Error for UnknownEncoding {}

impl FromStr for Encoding {
    type Err = UnknownEncoding;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let name = name.trim().to_ascii_lowercase().replace('_', "-");
        // What Windows and Python call some of them.
        let name = match name.as_str() {
            "cp932" => "shift-jis",
            "cp936" => "gbk",
            "cp949" => "euc-kr",
            "cp950" => "big5",
            "utf-8-sig" => "utf-8",
            "utf16" => "utf-16",
            other => other,
        };
        let find = |name: &str| encoding_rs::Encoding::for_label_no_replacement(name.as_bytes());
        let found = find(name).or_else(|| find(&name.replace('-', "")));
        found.map(Self).ok_or(UnknownEncoding)
    }
}

/// Transcodes a stream if it is UTF-16 or its encoding is `named`, and refuses one that is not text.
pub(super) fn transcoded(stream: Stream, named: Option<Encoding>) -> io::Result<Stream> {
    let (head, stream) = peek(stream, detect::SNIFFED_BYTES)?;
    if let Some(cause) = signature::refusal(&head) {
        return Err(io::Error::other(cause));
    }
    match named
        .map(|named| named.0)
        .or_else(|| detect::utf16_of(&head))
    {
        Some(encoding) => Ok(Box::new(Transcoder::new(stream, encoding))),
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
