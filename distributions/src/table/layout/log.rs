//! Recognises log lines: fields divided by spaces, with commas and semicolons inside quotes
//! and brackets.

use std::cmp::Reverse;

use super::{Split, commonest};
use crate::Separator;
use crate::table::record::Record;

/// Whether a bracket is followed by the line's first quote. An access log has its time and request
/// so, and Redis `MONITOR` its client and command.
pub(in crate::table) fn has_bracket_then_quote(line: &str) -> bool {
    let before_quote = line.split_once("] \"").map(|(before, _)| before);
    let before_bracket = before_quote.and_then(|before| before.split_once('['));
    before_bracket.is_some_and(|(lead, inside)| {
        // Behind proxies, an access log's client may be a list of addresses.
        let is_list = || has_time(inside) && !lead.replace(", ", " ").contains(',');
        (!lead.contains(',') || is_list())
            && !lead.contains([';', '"'])
            && !inside.contains('"')
            && !line.contains('\t')
    })
}

/// Whether `text` has a time of day, with its seconds.
fn has_time(text: &str) -> bool {
    let is_time = |bytes: &[u8]| {
        let fits =
            |(byte, form): (&u8, &u8)| byte == form || *form == b'0' && byte.is_ascii_digit();
        bytes.iter().zip(b"00:00:00").all(fits)
    };
    text.as_bytes().windows(8).any(is_time)
}

/// The places of the rows that have a time, if spaces divide the rows and at least half have one.
pub(super) fn timed_rows(split: &Split) -> Vec<usize> {
    if split.separator() != Separator::Space {
        return Vec::new();
    }
    let is_timed = |place: &usize| split.rows[*place].iter().any(has_time);
    let timed = Vec::from_iter((0..split.rows.len()).filter(is_timed));
    match 2 * timed.len() >= split.rows.len() {
        true => timed,
        false => Vec::new(),
    }
}

/// The length of the quotes or brackets that `text` starts with, if they are closed.
fn enclosure(text: &[u8]) -> Option<usize> {
    let opener = *text.first()?;
    let closer = b"\")]}"[b"\"([{".iter().position(|&it| it == opener)?];
    let (mut depth, mut at) = (1, 1);
    while depth > 0 {
        match *text.get(at)? {
            b'\\' if opener == b'"' => at += 1,
            byte if byte == closer => depth -= 1,
            byte if byte == opener => depth += 1,
            _ => {}
        }
        at += 1;
    }
    Some(at)
}

/// A line with its quotes and brackets emptied, which leaves the separators that could divide it.
pub(super) struct Outline {
    pub(super) text: String,
    /// It has a quoted field, or a comma or semicolon in brackets.
    encloses: bool,
    /// It has a quote that is never closed, or that opens where no field of a log does.
    has_odd_quote: bool,
}

impl Outline {
    /// Searching on from each of many brackets that are never closed would take quadratic time.
    const UNCLOSED_MAX: usize = 8;

    pub(super) fn of(line: &str) -> Self {
        let (mut text, mut rest, mut unclosed) = (String::new(), line.trim(), 0);
        let (mut encloses, mut has_odd_quote) = (false, false);
        while let Some(start) = rest
            .find(['"', '(', '[', '{'])
            .filter(|_| unclosed < Self::UNCLOSED_MAX)
        {
            let (before, from) = rest.split_at(start);
            text.push_str(before);
            let (is_quote, length) = (from.starts_with('"'), enclosure(from.as_bytes()));
            let opens_field = text.is_empty() || text.ends_with([' ', '=', '"']);
            has_odd_quote |= is_quote && (length.is_none() || !opens_field);
            unclosed += usize::from(length.is_none());
            let (inside, after) = from.split_at(length.unwrap_or(1));
            encloses |= is_quote || inside.contains([',', ';']);
            text.push_str(&from[..1]);
            rest = after;
        }
        text.push_str(rest);
        Self {
            text,
            encloses,
            has_odd_quote,
        }
    }
}

/// Whether spaces divide the line, and its quotes or brackets enclose all of these `separators`.
fn encloses_all(line: &str, separators: &[char]) -> bool {
    let Outline {
        text,
        encloses,
        has_odd_quote,
    } = Outline::of(line);
    encloses
        && !has_odd_quote
        && text.contains(' ')
        && !text.contains(separators)
        && !line.contains('\t')
}

/// Whether spaces divide the line, and its quotes or brackets enclose any `separator` in it.
pub(super) fn encloses(line: &str, separator: Separator) -> bool {
    match separator {
        Separator::Comma => encloses_all(line, &[',']),
        Separator::Semicolon => encloses_all(line, &[';']),
        _ => false,
    }
}

/// Whether that is so for both commas and semicolons.
pub(in crate::table) fn encloses_separators(line: &str) -> bool {
    encloses_all(line, &[',', ';'])
}

/// The place of the first field that opens a bracket.
pub(in crate::table) fn bracket_place(row: &Record) -> Option<usize> {
    row.iter().position(|field| field.starts_with('['))
}

/// The commonest of the rows' [`bracket_place`]s, and in a tie the first.
pub(super) fn usual_bracket_place(rows: &[Record]) -> Option<usize> {
    let places = rows.iter().filter_map(bracket_place).map(Reverse);
    commonest(places).map(|(Reverse(place), _)| place)
}
