//! Quoted fields as logs write them: on one line, with a backslash before a quote inside.

use super::Separator;
use super::record::is_padding;

/// A quoted field that is closed on its line.
pub(super) struct Closed<'a> {
    /// What follows the separator after it, if there is one.
    pub(super) rest: Option<&'a str>,
    /// It holds a quote that is not escaped, and so may have ended elsewhere.
    pub(super) has_stray_quote: bool,
}

/// Adds to `field` the text from after an opening quote up to the closing one.
///
/// `\"`, nginx's `\x22` and `""` are a quote. Other escapes stay as they are written: they may
/// stand for bytes that are not text, or for padding, and different keys must stay different.
pub(super) fn unquote<'a>(
    mut text: &'a str,
    separator: Separator,
    field: &mut String,
) -> Option<Closed<'a>> {
    let mut has_stray_quote = false;
    loop {
        let (before, from_mark) = text.split_at(memchr::memchr2(b'"', b'\\', text.as_bytes())?);
        field.push_str(before);
        let (meaning, length) = match from_mark.as_bytes() {
            [b'\\' | b'"', b'"', ..] => ("\"", 2),
            [b'\\', b'x', b'2', b'2', ..] => ("\"", 4),
            [b'\\', b'\\', ..] => ("\\\\", 2),
            [b'\\', ..] => ("\\", 1),
            _ => {
                let is_filler = |c| is_padding(c) && !separator.matches(c);
                let after = from_mark[1..].trim_start_matches(is_filler);
                if after.chars().next().is_none_or(|c| separator.matches(c)) {
                    return Some(Closed {
                        rest: after.get(1..),
                        has_stray_quote,
                    });
                }
                has_stray_quote = true;
                ("\"", 1)
            }
        };
        field.push_str(meaning);
        text = &from_mark[length..];
    }
}
