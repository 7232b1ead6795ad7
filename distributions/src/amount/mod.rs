//! Exact decimal amounts.

mod currency;
mod read;

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt;
use std::ops::{Add, AddAssign, Neg, Sub, SubAssign};
use std::str::FromStr;

use num_bigint::{BigInt, Sign};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub use read::{AmountError, AmountReader, DecimalMark};

/// Sums of amounts can be longer than any of them, and must still load.
const STORED_DIGITS_MAX: usize = 1_000;

/// An exact signed decimal. Parsing takes up to 100 digits; sums may grow longer.
///
/// It displays, and serializes, in one form: no exponent, no plus sign and no
/// needless zeros.
///
/// ```
/// use keylane_distributions::Amount;
///
/// let mut balance: Amount = "0.10".parse()?;
/// balance -= &"1.26e1".parse()?;
/// assert_eq!(balance.to_string(), "-12.5");
/// # Ok::<(), keylane_distributions::AmountError>(())
/// ```
#[derive(Clone, Default)]
pub struct Amount {
    form: Form,
}

/// `units` is the value times ten to the power of `scale`.
#[derive(Clone)]
enum Form {
    /// Nearly every amount fits a word, and then needs no allocation.
    Small {
        units: i64,
        scale: u32,
    },
    Large {
        units: Box<BigInt>,
        scale: u32,
    },
}

impl Default for Form {
    fn default() -> Self {
        Self::Small { units: 0, scale: 0 }
    }
}

impl Amount {
    /// The most digits that a parsed amount has when written out in full.
    pub const DIGITS_MAX: usize = 100;

    /// Whether the amount is below zero.
    pub fn is_negative(&self) -> bool {
        match &self.form {
            Form::Small { units, .. } => *units < 0,
            Form::Large { units, .. } => units.sign() == Sign::Minus,
        }
    }

    fn new(units: BigInt, scale: u32) -> Self {
        let form = match i64::try_from(&units) {
            Ok(units) => Form::Small { units, scale },
            Err(_) => Form::Large {
                units: Box::new(units),
                scale,
            },
        };
        Self { form }
    }

    #[inline]
    fn scale(&self) -> u32 {
        let (Form::Small { scale, .. } | Form::Large { scale, .. }) = self.form;
        scale
    }

    /// The units at a scale that is at least this amount's own.
    fn units_at(&self, scale: u32) -> Cow<'_, BigInt> {
        let units = match &self.form {
            Form::Small { units, .. } => Cow::Owned(BigInt::from(*units)),
            Form::Large { units, .. } => Cow::Borrowed(&**units),
        };
        match scale - self.scale() {
            0 => units,
            places => Cow::Owned(&*units * BigInt::from(10).pow(places)),
        }
    }

    /// Like `units_at`, if they fit a word.
    #[inline]
    fn small_units_at(&self, wanted: u32) -> Option<i64> {
        match self.form {
            Form::Small { units, scale } if scale == wanted => Some(units),
            Form::Small { units, scale } => units.checked_mul(10_i64.checked_pow(wanted - scale)?),
            Form::Large { .. } => None,
        }
    }

    /// Adds or subtracts: by `small` unless that overflows, and otherwise by `large`.
    #[inline]
    fn combine(
        &mut self,
        other: &Self,
        small: impl Fn(i64, i64) -> Option<i64>,
        large: fn(&BigInt, &BigInt) -> BigInt,
    ) {
        let scale = self.scale().max(other.scale());
        let both = self.small_units_at(scale).zip(other.small_units_at(scale));
        match both.and_then(|(left, right)| small(left, right)) {
            Some(units) => self.form = Form::Small { units, scale },
            None => self.combine_large(other, large),
        }
    }

    #[cold]
    fn combine_large(&mut self, other: &Self, operation: fn(&BigInt, &BigInt) -> BigInt) {
        let scale = self.scale().max(other.scale());
        let units = operation(&self.units_at(scale), &other.units_at(scale));
        *self = Self::new(units, scale);
    }
}

impl From<i64> for Amount {
    fn from(units: i64) -> Self {
        Self {
            form: Form::Small { units, scale: 0 },
        }
    }
}

impl FromStr for Amount {
    type Err = AmountError;

    fn from_str(text: &str) -> Result<Self, AmountError> {
        AmountReader::new(None).read(text)
    }
}

impl AddAssign<&Amount> for Amount {
    #[inline]
    fn add_assign(&mut self, other: &Amount) {
        self.combine(other, i64::checked_add, |left, right| left + right);
    }
}

impl SubAssign<&Amount> for Amount {
    #[inline]
    fn sub_assign(&mut self, other: &Amount) {
        self.combine(other, i64::checked_sub, |left, right| left - right);
    }
}

impl Add<&Amount> for Amount {
    type Output = Amount;

    fn add(mut self, other: &Amount) -> Amount {
        self += other;
        self
    }
}

impl Sub<&Amount> for Amount {
    type Output = Amount;

    fn sub(mut self, other: &Amount) -> Amount {
        self -= other;
        self
    }
}

impl Neg for Amount {
    type Output = Amount;

    fn neg(self) -> Amount {
        Amount::default() - &self
    }
}

impl Ord for Amount {
    fn cmp(&self, other: &Self) -> Ordering {
        let scale = self.scale().max(other.scale());
        match (self.small_units_at(scale), other.small_units_at(scale)) {
            (Some(left), Some(right)) => left.cmp(&right),
            _ => self.units_at(scale).cmp(&other.units_at(scale)),
        }
    }
}

impl PartialOrd for Amount {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Amount {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Amount {}

impl fmt::Display for Amount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (units, scale) = (self.units_at(self.scale()), self.scale() as usize);
        let digits = format!("{:0>1$}", units.magnitude().to_string(), scale + 1);
        let (whole, fraction) = digits.split_at(digits.len() - scale);
        let text = match fraction.trim_end_matches('0') {
            "" => whole.to_owned(),
            fraction => format!("{whole}.{fraction}"),
        };
        f.pad_integral(!self.is_negative(), "", &text)
    }
}

impl fmt::Debug for Amount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for Amount {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.to_string())
    }
}

impl<'de> Deserialize<'de> for Amount {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        read::parse(&text, DecimalMark::Point, STORED_DIGITS_MAX).map_err(serde::de::Error::custom)
    }
}
