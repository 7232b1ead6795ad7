//! Recognises log lines: fields divided by spaces, with commas and semicolons inside quotes.

use crate::table::record::Record;
use crate::table::source::Source;
use crate::{Separator, TableOptions};

/// Whether a bracket is followed by the line's first quote. An access log has its time and request
/// so, and Redis `MONITOR` its client and command.
pub(super) fn has_bracket_then_quote(line: &str) -> bool {
    let before_quote = line.split_once("] \"").map(|(before, _)| before);
    let before_bracket = before_quote.and_then(|before| before.split_once('['));
    before_bracket.is_some_and(|(lead, inside)| {
        !lead.contains([',', ';', '"']) && !inside.contains('"') && !line.contains('\t')
    })
}

/// What stands outside the quotes and brackets of a line that spaces divide.
#[derive(Default)]
struct Outside {
    has_comma: bool,
    has_semicolon: bool,
}

impl Outside {
    /// `None` unless the line has a quoted field, or a separator in brackets, and all are closed.
    fn of(line: &str) -> Option<Self> {
        let (mut outside, mut closer, mut previous) = (Self::default(), None, b' ');
        let (mut has_space, mut encloses) = (false, false);
        let mut bytes = line.trim().bytes();
        while let Some(byte) = bytes.next() {
            match (closer, byte) {
                (Some(b'"'), b'\\') => _ = bytes.next(),
                (Some(end), _) if byte == end => closer = None,
                (Some(_), b',' | b';') => encloses = true,
                (None, b'"') if matches!(previous, b' ' | b'=' | b'"') => {
                    (closer, encloses) = (Some(b'"'), true);
                }
                (None, b'[') if previous == b' ' => closer = Some(b']'),
                (_, b'\t') | (None, b'"') => return None,
                (None, b',') => outside.has_comma = true,
                (None, b';') => outside.has_semicolon = true,
                (None, b' ') => has_space = true,
                _ => {}
            }
            previous = byte;
        }
        (has_space && encloses && closer.is_none()).then_some(outside)
    }
}

/// Whether spaces divide the line, and its quotes or brackets enclose any `separator` in it.
pub(super) fn encloses(line: &str, separator: Separator) -> bool {
    Outside::of(line).is_some_and(|outside| match separator {
        Separator::Comma => !outside.has_comma,
        Separator::Semicolon => !outside.has_semicolon,
        _ => false,
    })
}

/// Whether that is so for both commas and semicolons.
pub(super) fn encloses_separators(line: &str) -> bool {
    Outside::of(line).is_some_and(|outside| !outside.has_comma && !outside.has_semicolon)
}

/// Whether at least half of the sampled rows pass `test`.
pub(super) fn is_usual(
    source: &Source,
    options: &TableOptions,
    test: impl Fn(&str) -> bool,
) -> bool {
    let lines = source.sample.iter().map(|(_, line)| line.as_str());
    let rows = lines.filter(|line| !line.trim().is_empty() && options.comment(line).is_none());
    let passed = rows.clone().filter(|line| test(line)).count();
    2 * passed >= rows.count().max(1)
}

/// The place of the first field that opens a bracket.
pub(in crate::table) fn bracket_place(row: &Record) -> Option<usize> {
    (0..row.len()).find(|&place| row.field(place).starts_with('['))
}

/// The median of the rows' [`bracket_place`]s.
pub(super) fn usual_bracket_place(rows: &[Record]) -> Option<usize> {
    let mut places: Vec<_> = rows.iter().filter_map(bracket_place).collect();
    places.sort_unstable();
    places.get(places.len().saturating_sub(1) / 2).copied()
}
