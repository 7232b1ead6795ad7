//! Exact decimal amounts.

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
    /// The value times ten to the power of `scale`.
    units: BigInt,
    scale: u32,
}

impl Amount {
    /// The most digits that a parsed amount has when written out in full.
    pub const DIGITS_MAX: usize = 100;

    /// Whether the amount is below zero.
    pub fn is_negative(&self) -> bool {
        self.units.sign() == Sign::Minus
    }

    /// The units at a scale that is at least this amount's own.
    fn units_at(&self, scale: u32) -> Cow<'_, BigInt> {
        match scale - self.scale {
            0 => Cow::Borrowed(&self.units),
            places => Cow::Owned(&self.units * BigInt::from(10).pow(places)),
        }
    }

    fn widen_to(&mut self, scale: u32) {
        if scale > self.scale {
            self.units = self.units_at(scale).into_owned();
            self.scale = scale;
        }
    }
}

impl From<i64> for Amount {
    fn from(whole: i64) -> Self {
        Self {
            units: whole.into(),
            scale: 0,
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
    fn add_assign(&mut self, other: &Amount) {
        self.widen_to(other.scale);
        self.units += &*other.units_at(self.scale);
    }
}

impl SubAssign<&Amount> for Amount {
    fn sub_assign(&mut self, other: &Amount) {
        self.widen_to(other.scale);
        self.units -= &*other.units_at(self.scale);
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

    fn neg(mut self) -> Amount {
        self.units = -self.units;
        self
    }
}

impl Ord for Amount {
    fn cmp(&self, other: &Self) -> Ordering {
        let scale = self.scale.max(other.scale);
        self.units_at(scale).cmp(&other.units_at(scale))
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
        let scale = self.scale as usize;
        let digits = format!("{:0>1$}", self.units.magnitude().to_string(), scale + 1);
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
