//! The fast path for separated text: a row with no quote and the table's own width is split where
//! it lies, in one pass and with no copy.
//!
//! It accepts only rows that `separated` would read the same way and without a warning, and leaves
//! every other row to it.

use std::ops::Range;

use super::Separator;
use super::layout::Layout;
use super::record::is_padding;

const ONES: u64 = u64::MAX / 255;

#[derive(Debug)]
pub(super) struct PlainRows {
    separator: u8,
    places: Vec<usize>,
    /// What the header has in the first chosen column, to notice the header coming again.
    first_name: String,
    /// A row without a number may be another header.
    needs_number: bool,
    /// One for each column of the table.
    fields: Vec<Range<usize>>,
}

/// The place, from `at` on, of the first separator, quote, space, `!` or control code. `None` too
/// if it is among the last few bytes.
#[inline(always)]
fn next_mark(bytes: &[u8], mut at: usize, separator: u8) -> Option<usize> {
    // Sets the top bit of the lowest byte that is below `limit`, and of no lower byte.
    let below = |word: u64, limit: u8| word.wrapping_sub(ONES * u64::from(limit)) & !word;
    loop {
        let word = u64::from_le_bytes(*bytes.get(at..)?.first_chunk()?);
        let marks = below(word, b'"' + 1) | below(word ^ (ONES * u64::from(separator)), 1);
        match marks & (ONES << 7) {
            0 => at += 8,
            marks => return Some(at + marks.trailing_zeros() as usize / 8),
        }
    }
}

/// The part of `span` that is not padding, if there is any.
#[inline(always)]
fn trimmed(text: &str, span: Range<usize>) -> Option<Range<usize>> {
    let bytes = &text.as_bytes()[span.clone()];
    if bytes.first()?.is_ascii_graphic() && bytes.last()?.is_ascii_graphic() {
        return Some(span);
    }
    let rest = text[span.clone()].trim_start_matches(is_padding);
    let start = span.end - rest.len();
    Some(start..start + rest.trim_end_matches(is_padding).len()).filter(|span| !span.is_empty())
}

impl PlainRows {
    /// `None` if a row of the table's width would lack one of `places`.
    pub(super) fn new(layout: &Layout, places: Vec<usize>) -> Option<Self> {
        let first = *places.first()?;
        let name = layout.header.as_ref().map(|header| header.field(first));
        places.iter().all(|&at| at < layout.width).then(|| Self {
            separator: match layout.dialect.separator {
                Separator::Comma => b',',
                Separator::Semicolon => b';',
                Separator::Tab => b'\t',
                Separator::Space => b' ',
                Separator::None => b'\n',
            },
            places,
            first_name: name.unwrap_or_default().to_owned(),
            needs_number: layout.header_stands_out,
            fields: vec![0..0; layout.width],
        })
    }

    /// Finds the chosen fields of the line at `start` of `block`, and returns where the next starts.
    #[inline(always)]
    pub(super) fn read(
        &mut self,
        block: &str,
        start: usize,
        chosen: &mut Vec<Range<usize>>,
    ) -> Option<usize> {
        let next_line = self.split(block.as_bytes(), start)?;
        chosen.clear();
        for &place in &self.places {
            chosen.push(trimmed(block, self.fields[place].clone())?);
        }
        let (first, name) = (&block.as_bytes()[chosen[0].clone()], &self.first_name);
        let is_name = name.as_bytes().first() == first.first() && name.as_bytes() == first;
        let is_number = |span: &Range<usize>| {
            let field = block.as_bytes()[span.clone()].trim_ascii_start();
            field.first().is_some_and(u8::is_ascii_digit)
        };
        (!is_name && (!self.needs_number || self.fields.iter().any(is_number))).then_some(next_line)
    }

    #[inline(always)]
    fn split(&mut self, bytes: &[u8], mut start: usize) -> Option<usize> {
        // These may start a comment, a code fence or a blank row.
        if matches!(bytes.get(start)?, 0..=b'#' | b'%' | b'`' | b',' | b';') {
            return None;
        }
        let by_spaces = self.separator == b' ';
        let (mut at, mut count) = (start, 0);
        loop {
            at = next_mark(bytes, at, self.separator)?;
            let mark = bytes[at];
            let ends_line = mark == b'\n' || mark == b'\r';
            if ends_line || mark == self.separator || by_spaces && mark == b'\t' {
                if !by_spaces || bytes[start].is_ascii_graphic() {
                    *self.fields.get_mut(count)? = start..at;
                    count += 1;
                } else if start < at {
                    // It may be all padding, and then it is no field.
                    return None;
                }
                if ends_line {
                    // In a block, an LF follows every CR.
                    let next_line = at + 1 + usize::from(mark == b'\r');
                    return (count == self.fields.len()).then_some(next_line);
                }
                start = at + 1;
            } else if mark == b'"' {
                return None;
            }
            at += 1;
        }
    }
}
