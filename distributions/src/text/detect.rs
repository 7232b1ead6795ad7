//! Tells UTF-16 and binary data from 8-bit text, by the first bytes of a stream.
//!
//! Almost any bytes are valid UTF-16, so without a byte-order mark it takes evidence. Each kind
//! of evidence needs NUL or control bytes, and so never applies to ordinary 8-bit text.

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};

/// Enough to hold a line end, even in prose with a paragraph on each line.
pub(super) const SNIFFED_BYTES: u64 = 4_096;
/// Shares of single bytes are taken over this many.
const COUNTED_BYTES: usize = 512;

pub(super) fn utf16_of(head: &[u8]) -> Option<&'static Encoding> {
    let counted = &head[..head.len().min(COUNTED_BYTES)];
    let zeros_from = |start| {
        let halves = counted.iter().skip(start).step_by(2);
        halves.filter(|&&byte| byte == 0).count()
    };
    let (even, odd, units) = (zeros_from(0), zeros_from(1), counted.len() / 2);
    match head {
        [0xff, 0xfe, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] => Some(UTF_16BE),
        // Latin text shows in the zero halves of its characters.
        _ if 2 * odd > units && 8 * even < odd => Some(UTF_16LE),
        _ if 2 * even > units && 8 * odd < even => Some(UTF_16BE),
        _ => [UTF_16LE, UTF_16BE]
            .into_iter()
            .find(|&encoding| Reading::new(head, encoding).is_likely()),
    }
}

/// A tenth of random bytes are control codes that text has no use for.
pub(super) fn looks_binary(head: &[u8]) -> bool {
    let counted = &head[..head.len().min(COUNTED_BYTES)];
    let controls = controls_in(counted);
    controls >= 4 && 32 * controls > counted.len()
}

/// NUL is not counted, because fixed-width exports pad with it.
fn controls_in(bytes: &[u8]) -> usize {
    let is_control = |byte: &&u8| matches!(byte, 1..=8 | 14..=25 | 28..=31);
    bytes.iter().filter(is_control).count()
}

/// The first bytes, taken as UTF-16 in one byte order.
struct Reading {
    units: Vec<u16>,
    is_little_endian: bool,
    /// Of the bytes.
    controls: usize,
    is_utf8: bool,
}

impl Reading {
    fn new(head: &[u8], encoding: &'static Encoding) -> Self {
        let is_little_endian = encoding == UTF_16LE;
        let unit = |&pair: &[u8; 2]| match is_little_endian {
            true => u16::from_le_bytes(pair),
            false => u16::from_be_bytes(pair),
        };
        Self {
            units: head.as_chunks().0.iter().map(unit).collect(),
            is_little_endian,
            controls: controls_in(head),
            // The head may end within a character.
            is_utf8: str::from_utf8(head).map_or_else(|end| end.error_len().is_none(), |_| true),
        }
    }

    fn count(&self, wanted: impl Fn(u16) -> bool) -> usize {
        self.units.iter().filter(|&&unit| wanted(unit)).count()
    }

    fn is_likely(&self) -> bool {
        // Control codes, a line feed in the other byte order, private use and non-characters.
        let unlikely = |unit| matches!(unit, 0..=8 | 14..=25 | 0x0a00 | 0xe000..=0xf8ff | 0xfffe..);
        32 * self.count(unlikely) <= self.units.len()
            && (self.has_wide_line_ends() || self.is_one_alphabet() || self.is_east_asian())
    }

    /// In 8-bit text with a stray NUL, most line ends share their unit with another character.
    fn has_wide_line_ends(&self) -> bool {
        let whole = self.count(|unit| matches!(unit, 0x0a | 0x0d));
        let is_line_end = |byte: &u8| matches!(byte, b'\n' | b'\r');
        let shared = self.count(|unit| unit > 0xff && unit.to_le_bytes().iter().any(is_line_end));
        // Some ideographs have a line feed's byte too, so a longer sample is allowed more.
        let are_most = whole > shared || whole >= 4 && 4 * whole > shared;
        // 8-bit text may have a NUL after each line, which then falls in either half of a unit,
        // or one before each line feed, as the padding of a fixed-width field.
        let misplaced = self.count(|unit| unit & 0xff == 0);
        let may_be_8_bit =
            self.is_utf8 && self.controls == 0 && (!self.is_little_endian || 4 * misplaced > whole);
        are_most && !may_be_8_bit && !self.units.contains(&0x0a00)
    }

    /// The letters of Greek, Cyrillic, Arabic, Thai, kana and the like share their high byte.
    fn is_one_alphabet(&self) -> bool {
        let mut blocks = [0; 256];
        for &unit in &self.units {
            if matches!(unit, 0x0370..0x1a00 | 0x3041..0x3100) {
                blocks[usize::from(unit >> 8)] += 1;
            }
        }
        let letters = blocks.into_iter().max().unwrap_or(0);
        // Short lines of 8-bit text share a high byte too, which is their tab or line feed.
        let is_wide = self.count(|unit| matches!(unit, 0x09 | 0x0a | 0x0d | 0x20)) > 0;
        letters >= 2
            && 4 * letters >= 3 * self.count(|unit| unit > 0xff)
            && (is_wide || self.controls >= letters)
    }

    /// Ideographs and Hangul have low bytes of every value, and high bytes in a few ranges.
    fn is_east_asian(&self) -> bool {
        let is_usual = |unit| {
            matches!(unit, ..0x100 | 0x2010..0x2030 | 0x3000..0x3100 | 0x4e00..0xa000)
                || matches!(unit, 0xac00..0xe000 | 0xff00..0xfff0)
        };
        let units = self.units.len();
        !self.is_utf8
            && units >= 16
            && 64 * self.controls >= units
            && 50 * self.count(is_usual) >= 49 * units
    }
}
