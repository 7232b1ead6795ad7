//! Reads amounts as programs and spreadsheets write them.

use std::fmt;

use num_bigint::BigInt;

use super::currency::Written;
use super::{Amount, Form};
use crate::Row;
use crate::error::quoted;

/// Besides the mark that is not the decimal one.
const GROUP_MARKS: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '\u{2019}'];

/// What stands between the whole part and the fraction.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum DecimalMark {
    /// `1,234.5`
    Point,
    /// `1.234,5`
    Comma,
}

impl DecimalMark {
    /// This mark, and the one that then groups thousands.
    fn characters(self) -> (char, char) {
        match self {
            Self::Point => ('.', ','),
            Self::Comma => (',', '.'),
        }
    }
}

/// Why some text is not an [`Amount`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct AmountError {
    text: String,
    fault: Fault,
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum Fault {
    Malformed,
    TooLong(usize),
    Ambiguous,
    OtherMark,
    /// Earlier amounts are in this currency.
    OtherCurrency(String),
}

impl Fault {
    fn of(self, text: &str) -> AmountError {
        AmountError {
            text: quoted(text),
            fault: self,
        }
    }
}

impl fmt::Display for AmountError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SETTLE: &str = "pass --decimal-mark point or --decimal-mark comma";
        write!(f, "the amount {} ", self.text)?;
        match &self.fault {
            Fault::Malformed => f.write_str("is not a number; write it like 1200 or -12.5"),
            Fault::TooLong(limit) => write!(f, "has more than the limit of {limit} digits"),
            Fault::Ambiguous => write!(f, "may have a decimal or a thousands comma; {SETTLE}"),
            Fault::OtherMark => write!(f, "has another decimal mark than expected; {SETTLE}"),
            Fault::OtherCurrency(first) => {
                write!(
                    f,
                    "is in another currency than {first}; give each its own file"
                )
            }
        }
    }
}

impl std::error::Error for AmountError {}

/// Reads a column of amounts, which must agree on their decimal mark and their currency.
///
/// Unless it is told the mark, it takes it from the first amount that has one.
/// There `1,234` is refused as ambiguous, and `1.234` has a decimal point, with a
/// [`warning`](Self::warning) until another amount bears that out.
#[derive(Debug, Clone)]
pub struct AmountReader {
    mark: Option<DecimalMark>,
    /// The amount that the mark was guessed from, while all would fit the other mark too.
    doubted: Option<String>,
    /// The first currency that was named.
    currency: Option<String>,
}

impl AmountReader {
    /// A reader for a known decimal mark, or one that finds it out.
    pub fn new(mark: Option<DecimalMark>) -> Self {
        Self {
            mark,
            doubted: None,
            currency: None,
        }
    }

    /// Says so, and names the flag, if the points so far may all have marked thousands.
    pub fn warning(&self) -> Option<String> {
        let text = self.doubted.as_ref()?;
        Some(format!(
            "the amount {text} was read with a decimal point; if that marks thousands, \
             pass --decimal-mark comma, and otherwise --decimal-mark point"
        ))
    }

    /// Reads the next amount: an optional sign, digits that may be grouped in
    /// threes, an optional fraction and an optional exponent.
    ///
    /// A currency may stand on either side, as in `$5`, `5 €` and `USD 5`. Both `(5)` and `5-` are
    /// negative.
    #[inline]
    pub fn read(&mut self, text: &str) -> Result<Amount, AmountError> {
        let settled = self.mark.filter(|_| self.doubted.is_none());
        parse_plain(text, settled).map_or_else(|| self.read_any(text), Ok)
    }

    /// Like [`read`](Self::read), for a [field](Row::field) of a row. A JSON number has a decimal
    /// point whatever mark the amounts in text have, and says nothing about theirs.
    #[inline]
    pub fn read_field(&mut self, row: Row<'_>, index: usize) -> Result<Amount, AmountError> {
        let (text, point) = (row.field(index), DecimalMark::Point);
        if !row.is_json_number(index) {
            return self.read(text);
        }
        parse_plain(text, Some(point)).map_or_else(|| parse(text, point, Amount::DIGITS_MAX), Ok)
    }

    fn read_any(&mut self, text: &str) -> Result<Amount, AmountError> {
        let written = Written::new(text).ok_or_else(|| Fault::Malformed.of(text))?;
        let amount = (self.read_number(written.number)).map_err(|error| error.fault.of(text))?;
        if let Some(currency) = written.currency {
            let first = self.currency.get_or_insert_with(|| currency.to_owned());
            if first != currency {
                return Err(Fault::OtherCurrency(first.clone()).of(text));
            }
        }
        Ok(if written.is_negative { -amount } else { amount })
    }

    fn read_number(&mut self, text: &str) -> Result<Amount, AmountError> {
        use DecimalMark::{Comma, Point};
        let with = |mark| parse(text, mark, Amount::DIGITS_MAX);
        if !text.contains(['.', ',']) {
            return with(Point);
        }
        if let Some(mark) = self.mark {
            self.doubted.take_if(|_| with(Comma).is_err());
            let other = if mark == Point { Comma } else { Point };
            return with(mark).map_err(|error| match with(other) {
                Ok(_) => Fault::OtherMark.of(text),
                Err(_) => error,
            });
        }
        let (mark, amount) = match (with(Point), with(Comma)) {
            (Ok(_), Ok(_)) if text.contains(',') => return Err(Fault::Ambiguous.of(text)),
            (Ok(amount), other) => {
                self.doubted = other.is_ok().then(|| quoted(text));
                (Point, amount)
            }
            (Err(error), _) if error.fault != Fault::Malformed => return Err(error),
            (Err(_), amount) => (Comma, amount?),
        };
        self.mark = Some(mark);
        Ok(amount)
    }
}

/// The fast path: an optional minus, up to 18 digits, and no mark but `mark`.
#[inline]
fn parse_plain(text: &str, mark: Option<DecimalMark>) -> Option<Amount> {
    let digits = text.strip_prefix('-').unwrap_or(text).as_bytes();
    if digits.len() > 18 || !digits.first()?.is_ascii_digit() {
        return None;
    }
    let mut mark = mark.map(|mark| mark.characters().0);
    let (mut units, mut scale) = (0, 0);
    for (place, &byte) in digits.iter().enumerate() {
        if byte.is_ascii_digit() {
            units = 10 * units + i64::from(byte - b'0');
        } else {
            mark.take().filter(|&mark| mark == char::from(byte))?;
            scale = (digits.len() - place - 1) as u32;
        }
    }
    let units = if digits.len() < text.len() {
        -units
    } else {
        units
    };
    Some(Amount {
        form: Form::Small { units, scale },
    })
}

pub(super) fn parse(
    text: &str,
    mark: DecimalMark,
    digits_max: usize,
) -> Result<Amount, AmountError> {
    let malformed = || Fault::Malformed.of(text);
    let (decimal_mark, group_mark) = mark.characters();
    let negative = text.starts_with(['-', '\u{2212}']);
    let unsigned = text.strip_prefix(['-', '\u{2212}', '+']).unwrap_or(text);
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let exponent: i32 = exponent.parse().map_err(|_| malformed())?;
    let (whole, fraction) = mantissa.split_once(decimal_mark).unwrap_or((mantissa, ""));
    let digits = ungrouped(whole, group_mark).ok_or_else(malformed)? + fraction;
    if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(malformed());
    }

    // The length is checked before any arithmetic, so `1e999999999` costs nothing.
    let trimmed = digits.trim_end_matches('0');
    let significant = trimmed.trim_start_matches('0');
    if significant.is_empty() {
        return Ok(Amount::default());
    }
    let power = i64::from(exponent) + (digits.len() - trimmed.len()) as i64 - fraction.len() as i64;
    let (zeros, scale) = (power.max(0), (-power).max(0));
    if scale.max(significant.len() as i64 + zeros) > digits_max as i64 {
        return Err(Fault::TooLong(digits_max).of(text));
    }
    let mut units: BigInt = significant.parse().map_err(|_| malformed())?;
    if zeros > 0 {
        units *= BigInt::from(10).pow(zeros as u32);
    }
    Ok(Amount::new(
        if negative { -units } else { units },
        scale as u32,
    ))
}

/// The whole part without its thousands marks, if they stand every three digits.
fn ungrouped(whole: &str, group_mark: char) -> Option<String> {
    let is_mark = |character| character == group_mark || GROUP_MARKS.contains(&character);
    let mut groups = whole.split(is_mark);
    let first = groups.next()?;
    let may_lead = (1..=3).contains(&first.len()) && !first.starts_with('0');
    groups.try_fold(first.to_owned(), |digits, group| {
        (may_lead && group.len() == 3).then(|| digits + group)
    })
}
