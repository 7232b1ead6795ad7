//! The colour codes that a program writes for a terminal, and that stay in its log when the output
//! is saved.

use std::borrow::Cow;

const START: &str = "\x1b[";

/// `line` without its codes for colour and style, and for clearing the rest of the line, which grep
/// adds to those. Any other escape stays.
pub(super) fn removed(line: &str) -> Cow<'_, str> {
    let Some((before, coded)) = line.split_once(START) else {
        return Cow::Borrowed(line);
    };
    let mut plain = before.to_owned();
    for part in coded.split(START) {
        let after_numbers = part.trim_start_matches(|c| matches!(c, '0'..='9' | ';' | ':'));
        match after_numbers.strip_prefix(['m', 'K']) {
            Some(text) => plain.push_str(text),
            None => plain.extend([START, part]),
        }
    }
    Cow::Owned(plain)
}
