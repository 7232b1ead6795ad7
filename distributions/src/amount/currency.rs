//! The currency and the sign that statements write around a number.

const MINUS_SIGNS: [char; 2] = ['-', '\u{2212}'];
/// Currencies that are written with letters, and are not a code of three capitals.
const WORDS: [&str; 8] = ["kr.", "kr", "zł", "Kč", "Ft", "Rs.", "Rs", "円"];

/// An amount as it is written, taken apart.
#[derive(Debug, Default)]
pub(super) struct Written<'a> {
    pub(super) number: &'a str,
    pub(super) currency: Option<&'a str>,
    pub(super) is_negative: bool,
}

fn is_symbol(character: char) -> bool {
    matches!(character, '$' | '¢'..='¥' | '฿' | '\u{20a0}'..='\u{20c0}' | '￥')
}

/// `$`, `US$`, `EUR` or `kr`.
fn is_currency(text: &str) -> bool {
    let are_capitals = |text: &str| text.bytes().all(|byte| byte.is_ascii_uppercase());
    match text.strip_suffix(is_symbol) {
        Some(country) => country.len() <= 3 && are_capitals(country),
        None => text.len() == 3 && are_capitals(text) || WORDS.contains(&text),
    }
}

/// The longest currency that `text` starts with, and the rest.
fn leading_currency(text: &str) -> Option<(&str, &str)> {
    let mut cuts = (1..=6).rev().filter_map(|at| text.split_at_checked(at));
    cuts.find(|(start, _)| is_currency(start))
}

/// The longest currency that `text` ends with, and the rest.
fn trailing_currency(text: &str) -> Option<(&str, &str)> {
    let places = text.len().saturating_sub(6)..text.len();
    let cuts = places.filter_map(|at| text.split_at_checked(at));
    cuts.map(|(rest, end)| (end, rest))
        .find(|(end, _)| is_currency(end))
}

impl<'a> Written<'a> {
    /// Takes off one currency and one sign, in either order. The sign is a leading plus, a leading
    /// or trailing minus, or parentheses. `None` if there are two signs.
    pub(super) fn new(text: &'a str) -> Option<Self> {
        let (mut written, mut has_sign) = (Self::default(), false);
        let mut rest = text.trim();
        loop {
            let enclosed = || rest.strip_prefix('(')?.strip_suffix(')');
            let negative = (rest.strip_prefix(MINUS_SIGNS))
                .or_else(|| rest.strip_suffix(MINUS_SIGNS))
                .or_else(enclosed);
            if let Some(unsigned) = negative.or_else(|| rest.strip_prefix('+')) {
                if std::mem::replace(&mut has_sign, true) {
                    return None;
                }
                (written.is_negative, rest) = (negative.is_some(), unsigned.trim());
            } else if written.currency.is_none()
                && let Some((currency, number)) =
                    leading_currency(rest).or_else(|| trailing_currency(rest))
            {
                (written.currency, rest) = (Some(currency), number.trim());
            } else {
                written.number = rest;
                return Some(written);
            }
        }
    }
}
