//! The identity and order of a key that came from a file.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrayvec::ArrayString;

/// A key from a file. Two are equal when their text is, so `7` and `007` differ.
///
/// Whole numbers sort first, in numeric order, and other text after them.
///
/// ```
/// use keylane_distributions::TraceKey;
///
/// let mut keys = ["10", "apple", "9", "-3"].map(TraceKey::new);
/// keys.sort();
/// assert_eq!(keys.map(|key| key.to_string()), ["-3", "9", "10", "apple"]);
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TraceKey(Form);

/// Any text has exactly one form.
#[derive(Clone, Debug, PartialEq, Eq)]
enum Form {
    /// A number that prints back as its own text, and so needs no allocation.
    Plain(i64),
    /// Short text that is no whole number. It needs no allocation, and no cache miss to compare.
    Short(ArrayString<SHORT_BYTES>),
    Text(Arc<str>),
}

/// As many as keep a key at three words.
const SHORT_BYTES: usize = 16;
const ZERO_POINT: u64 = 1 << 63;
const EXACT_MAX: u64 = 1 << 62;

impl TraceKey {
    /// The key with this text, which the caller has trimmed.
    #[inline(always)]
    pub fn new(text: &str) -> Self {
        let plain = matches!(
            text.as_bytes(),
            b"0" | [b'1'..=b'9', ..] | [b'-', b'1'..=b'9', ..]
        );
        if plain && let Ok(number) = text.parse() {
            return Self(Form::Plain(number));
        }
        Self(match ArrayString::from(text) {
            Ok(short) if whole_number(text).is_none() => Form::Short(short),
            _ => Form::Text(text.into()),
        })
    }

    /// The number that prints as exactly this key's text. `007` and `+7` have none.
    ///
    /// ```
    /// use keylane_distributions::TraceKey;
    ///
    /// assert_eq!(TraceKey::new("-7").as_i64(), Some(-7));
    /// assert_eq!(TraceKey::new("007").as_i64(), None);
    /// assert_eq!(TraceKey::from(-7), TraceKey::new("-7"));
    /// ```
    #[inline]
    pub fn as_i64(&self) -> Option<i64> {
        match self.0 {
            Form::Plain(number) => Some(number),
            _ => None,
        }
    }

    /// The text of a key that is not a whole number.
    #[inline]
    pub fn word(&self) -> Option<&str> {
        match &self.0 {
            Form::Short(text) => Some(text),
            Form::Text(text) if whole_number(text).is_none() => Some(text),
            _ => None,
        }
    }

    /// Where a whole number lies on a 64-bit line. A larger number never lies lower.
    ///
    /// Zero is at 2<sup>63</sup>, and numbers up to ±2<sup>62</sup> keep their
    /// distances. Larger ones are packed more closely, so that all of `i64`, all
    /// of `u64` and anything longer fit on one line.
    #[inline]
    pub fn point(&self) -> Option<u64> {
        let (negative, distance) = match &self.0 {
            Form::Plain(number) => (*number < 0, packed(number.unsigned_abs())),
            Form::Short(_) => return None,
            Form::Text(text) => {
                let (negative, digits) = whole_number(text)?;
                (negative, packed_digits(digits))
            }
        };
        Some(match negative {
            true => ZERO_POINT - distance,
            false => ZERO_POINT + distance,
        })
    }

    /// The number that [`point`](Self::point) puts at a place, where that is exact.
    pub fn number_at(point: u64) -> Option<i64> {
        (point.abs_diff(ZERO_POINT) <= EXACT_MAX).then_some((point ^ ZERO_POINT) as i64)
    }
}

impl From<i64> for TraceKey {
    fn from(number: i64) -> Self {
        Self(Form::Plain(number))
    }
}

/// The sign and the digits of a whole number.
#[inline]
fn whole_number(text: &str) -> Option<(bool, &str)> {
    let digits = text.strip_prefix(['-', '+']).unwrap_or(text);
    let whole = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    whole.then_some((text.starts_with('-'), digits))
}

#[inline]
fn packed(magnitude: u64) -> u64 {
    magnitude.min(EXACT_MAX) + magnitude.saturating_sub(EXACT_MAX) / 8
}

fn packed_digits(digits: &str) -> u64 {
    digits.parse().map(packed).unwrap_or_else(|_| {
        // The bits of a positive float rise with its value, up to infinity.
        let bits = digits.parse().unwrap_or(f64::INFINITY).to_bits();
        packed(u64::MAX) + (bits - (u64::MAX as f64).to_bits()) / 2
    })
}

impl Ord for TraceKey {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        match (&self.0, &other.0) {
            (Form::Plain(left), Form::Plain(right)) => left.cmp(right),
            (Form::Short(left), Form::Short(right)) => left.cmp(right),
            _ => self.cmp_with_text(other),
        }
    }
}

impl TraceKey {
    fn cmp_with_text(&self, other: &Self) -> Ordering {
        match (self.word(), other.word()) {
            (Some(left), Some(right)) => left.cmp(right),
            (Some(_), None) => Ordering::Greater,
            (None, Some(_)) => Ordering::Less,
            (None, None) => (self.point().cmp(&other.point()))
                .then_with(|| cmp_numbers(&self.to_string(), &other.to_string())),
        }
    }
}

/// Orders whole numbers of any length by value, and equal values by spelling.
fn cmp_numbers(left: &str, right: &str) -> Ordering {
    fn parts(text: &str) -> (bool, (usize, &str)) {
        let digits = text.trim_start_matches(['-', '+', '0']);
        (text.starts_with('-'), (digits.len(), digits))
    }
    let by_value = match (parts(left), parts(right)) {
        ((true, left), (true, right)) => right.cmp(&left),
        ((false, left), (false, right)) => left.cmp(&right),
        ((left_negative, _), (right_negative, _)) => right_negative.cmp(&left_negative),
    };
    by_value.then_with(|| left.cmp(right))
}

impl PartialOrd for TraceKey {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for TraceKey {
    #[inline(always)]
    fn hash<H: Hasher>(&self, state: &mut H) {
        match &self.0 {
            Form::Plain(number) => number.hash(state),
            Form::Short(text) => text.as_str().hash(state),
            Form::Text(text) => text.hash(state),
        }
    }
}

impl fmt::Display for TraceKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Form::Plain(number) => number.fmt(f),
            Form::Short(text) => text.fmt(f),
            Form::Text(text) => text.fmt(f),
        }
    }
}
