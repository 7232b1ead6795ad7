//! Cuts one JSON array into its items as it streams by, however its lines fall.
//!
//! serde_json can only push the items of an array to a visitor, and a table pulls its rows. So this
//! finds where each item ends, and leaves checking and parsing it to serde_json.

use serde::de::IgnoredAny;

use super::Column;
use crate::{InputError, LINE_BYTES_MAX, Lines};

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Expected {
    Array,
    FirstItem,
    Item,
    Comma,
    End,
}

#[derive(Debug)]
pub(super) struct JsonArray {
    expected: Expected,
    item: Vec<u8>,
}

/// How far into an item a scan has come.
#[derive(Default)]
struct Nesting {
    depth: usize,
    in_string: bool,
    escaped: bool,
}

impl Nesting {
    /// Whether `byte` is the first after the item.
    fn is_ended_by(&mut self, byte: u8) -> bool {
        match byte {
            _ if self.escaped => self.escaped = false,
            b'\\' => self.escaped = self.in_string,
            b'"' => self.in_string = !self.in_string,
            _ if self.in_string => {}
            b',' | b']' | b'}' if self.depth == 0 => return true,
            b'[' | b'{' => self.depth += 1,
            b']' | b'}' => self.depth -= 1,
            _ => {}
        }
        false
    }
}

/// Whether `head` starts an array of rows, and not a row of JSON Lines or a key in brackets.
fn starts_array(head: &[u8], columns: &[Column]) -> bool {
    let [b'[', inside @ ..] = head.trim_ascii_start() else {
        return false;
    };
    let is_only_value = match serde_json::from_slice::<IgnoredAny>(head) {
        Ok(_) => true,
        Err(error) => error.is_eof(),
    };
    match inside.trim_ascii_start() {
        [b'{', object @ ..] => matches!(object.trim_ascii_start(), [] | [b'"' | b'}', ..]),
        _ if matches!(inside, [b'\n' | b'\r', ..]) => true,
        [b'[' | b']', ..] => is_only_value,
        // A line of plain values is one row, unless the caller expects a single column.
        _ => is_only_value && columns == [Column::Only],
    }
}

impl JsonArray {
    /// A reader, if what comes next in `lines` is an array of rows.
    pub(super) fn detect(
        lines: &mut Lines,
        columns: &[Column],
    ) -> Result<Option<Self>, InputError> {
        let buffered = lines.buffered()?;
        let head = buffered.strip_prefix(BYTE_ORDER_MARK).unwrap_or(buffered);
        if !starts_array(head, columns) {
            return Ok(None);
        }
        let mark_length = buffered.len() - head.len();
        lines.consume(mark_length);
        Ok(Some(Self {
            expected: Expected::Array,
            item: Vec::new(),
        }))
    }

    /// Puts the next item in `text`, and returns the line on which it starts.
    pub(super) fn next(
        &mut self,
        lines: &mut Lines,
        text: &mut String,
    ) -> Result<Option<u64>, InputError> {
        loop {
            let byte = next_after_space(lines)?;
            let line = lines.line_ahead();
            let fault = |cause: &str| Err(lines.error(cause).at_line(line));
            self.expected = match (self.expected, byte) {
                (Expected::End, None) => return Ok(None),
                (_, None) => return fault("the JSON array is cut off before its closing ]"),
                (Expected::Array, _) => Expected::FirstItem,
                // Arrays of objects may have been joined. Others may be the rows of JSON Lines.
                (Expected::End, Some(b'[')) if matches!(self.item[..], [] | [b'{', ..]) => {
                    Expected::FirstItem
                }
                // The end of a Markdown code fence.
                (Expected::End, Some(b'`')) => Expected::End,
                (Expected::End, _) => return fault("text follows the JSON array; remove it"),
                (Expected::FirstItem | Expected::Comma, Some(b']')) => Expected::End,
                (Expected::Comma, Some(b',')) => Expected::Item,
                (Expected::Comma, _) | (_, Some(b',' | b']' | b'}')) => {
                    return fault("bad JSON: the array has a stray comma or bracket here");
                }
                (Expected::FirstItem | Expected::Item, _) => {
                    self.take_item(lines, line)?;
                    lines.decode(&self.item, line, text);
                    self.expected = Expected::Comma;
                    return Ok(Some(line));
                }
            };
            lines.consume(1);
        }
    }

    fn take_item(&mut self, lines: &mut Lines, line: u64) -> Result<(), InputError> {
        let mut nesting = Nesting::default();
        self.item.clear();
        loop {
            let bytes = lines.buffered()?;
            let end = bytes.iter().position(|&byte| nesting.is_ended_by(byte));
            let length = end.unwrap_or(bytes.len());
            self.item.extend_from_slice(&bytes[..length]);
            lines.consume(length);
            let cause = match end {
                _ if self.item.len() > LINE_BYTES_MAX => {
                    "an item of the JSON array is longer than the limit of 1 MiB"
                }
                Some(_) => return Ok(()),
                None if length == 0 => "the JSON array is cut off before its closing ]",
                None => continue,
            };
            return Err(lines.error(cause).at_line(line));
        }
    }
}

/// Moves past white space, and looks at the byte after it.
fn next_after_space(lines: &mut Lines) -> Result<Option<u8>, InputError> {
    loop {
        let bytes = lines.buffered()?;
        let rest = bytes.trim_ascii_start();
        let (spaces, next) = (bytes.len() - rest.len(), rest.first().copied());
        lines.consume(spaces);
        if next.is_some() || spaces == 0 {
            return Ok(next);
        }
    }
}
