//! Seeded streams of dictionary operations.
//!
//! The paper draws one value of 17 bits for each transaction: a 16-bit key,
//! then a bit that chooses insert or delete. Every distribution here does the
//! same, stretched to twice the number of keys.

use std::fmt;
use std::str::FromStr;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::{StandardNormal, Zipf};

const PAPER_KEYS: u64 = 1 << 16;
/// Values pass through `f64`, which must resolve the lowest bit.
const KEYS_MAX: u64 = 1 << 48;
/// The paper calls this the variance; its 99% interval shows it is the deviation.
const GAUSSIAN_DEVIATION: f64 = 12_000.0;
const EXPONENTIAL_RATE: f64 = 0.001;
const ZIPF_EXPONENT: f64 = 0.99;
const DRIFT_HOT_SHARE: f64 = 0.9;
const DRIFT_PERIOD: u64 = 100_000;

/// How keys are spread. The figures are for the paper's 65,536 keys.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Distribution {
    /// Every key is equally likely.
    Uniform,
    /// A bell around the middle key, with a standard deviation of 6,000 keys.
    Gaussian,
    /// Falls off from key 0 with a mean of 500: 99.9% of the keys are under 3,454.
    Exponential,
    /// Key `k` has weight `1 / (k + 1)^0.99`, so the hottest keys are neighbours.
    Zipf,
    /// 90% of the traffic is in a moving window of 1% of the keys.
    Drifting,
}

impl Distribution {
    /// Every distribution.
    pub const ALL: &[Self] = &[
        Self::Uniform,
        Self::Gaussian,
        Self::Exponential,
        Self::Zipf,
        Self::Drifting,
    ];

    /// The three of the paper's evaluation.
    pub const PAPER: &[Self] = &[Self::Uniform, Self::Gaussian, Self::Exponential];

    /// The name that [`FromStr`] reads.
    pub fn name(self) -> &'static str {
        match self {
            Self::Uniform => "uniform",
            Self::Gaussian => "gaussian",
            Self::Exponential => "exponential",
            Self::Zipf => "zipf",
            Self::Drifting => "drifting",
        }
    }
}

impl fmt::Display for Distribution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Distribution {
    type Err = UnknownDistribution;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let mut all = Self::ALL.iter().copied();
        all.find(|known| known.name().eq_ignore_ascii_case(name.trim()))
            .ok_or_else(|| UnknownDistribution(name.to_owned()))
    }
}

/// A name that is not one of [`Distribution::ALL`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct UnknownDistribution(String);

impl fmt::Display for UnknownDistribution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = Distribution::ALL.iter().map(|d| d.name()).collect();
        let (name, names) = (&self.0, names.join(", "));
        write!(f, "no distribution is named {name:?}; choose from {names}")
    }
}

impl std::error::Error for UnknownDistribution {}

/// One transaction on a dictionary.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Operation {
    /// The dictionary key.
    pub key: u64,
    /// Insert the key if true, delete it if false. Each happens half the time.
    pub insert: bool,
}

/// An endless stream of operations. Equal settings give equal streams.
///
/// Drawing is slower than a small transaction, so collect the operations before
/// timing anything.
///
/// ```
/// use keylane_distributions::{Distribution, Generator};
///
/// let operations: Vec<_> = Generator::new(Distribution::Zipf, 7)
///     .keys(1 << 20)
///     .take(1_000)
///     .collect();
/// assert!(operations.iter().all(|operation| operation.key < 1 << 20));
/// ```
#[derive(Debug, Clone)]
pub struct Generator {
    distribution: Distribution,
    keys: u64,
    zipf: Zipf<f64>,
    drift_period: u64,
    drawn: u64,
    random: Xoshiro256PlusPlus,
}

impl Generator {
    /// A stream over the paper's keys, `0..65_536`.
    pub fn new(distribution: Distribution, seed: u64) -> Self {
        Self {
            distribution,
            keys: PAPER_KEYS,
            zipf: zipf_over(PAPER_KEYS),
            drift_period: DRIFT_PERIOD,
            drawn: 0,
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
        }
    }

    /// Stretches the distribution over the keys `0..keys`.
    ///
    /// # Panics
    ///
    /// If `keys` is 0 or above 2<sup>48</sup>.
    #[must_use]
    pub fn keys(mut self, keys: u64) -> Self {
        assert!(
            (1..=KEYS_MAX).contains(&keys),
            "a generator needs 1 to 2^48 keys, not {keys}"
        );
        self.keys = keys;
        self.zipf = zipf_over(keys);
        self
    }

    /// Sets how many operations the window of [`Distribution::Drifting`] takes to
    /// move by its own width: 100,000 unless set. It starts at key 0 and wraps.
    ///
    /// # Panics
    ///
    /// If `operations` is 0.
    #[must_use]
    pub fn drift_period(mut self, operations: u64) -> Self {
        assert!(operations > 0, "the drift period must not be 0");
        self.drift_period = operations;
        self
    }

    /// The next operation.
    pub fn draw(&mut self) -> Operation {
        let values = 2 * self.keys;
        let stretch = self.keys as f64 / PAPER_KEYS as f64;
        let value = match self.distribution {
            Distribution::Uniform => self.random.random_range(0..values),
            Distribution::Gaussian => loop {
                let normal: f64 = self.random.sample(StandardNormal);
                let value = self.keys as f64 + normal * GAUSSIAN_DEVIATION * stretch;
                if (0.0..values as f64).contains(&value) {
                    break value as u64;
                }
            },
            Distribution::Exponential => {
                let fraction: f64 = self.random.random();
                (-(1.0 - fraction).ln() / EXPONENTIAL_RATE * stretch) as u64 % values
            }
            Distribution::Zipf => {
                let rank = self.random.sample(self.zipf) as u64;
                2 * (rank.clamp(1, self.keys) - 1) + self.random.random_range(0..2)
            }
            Distribution::Drifting => self.draw_drifting(),
        };
        self.drawn += 1;
        Operation {
            key: value >> 1,
            insert: value & 1 == 1,
        }
    }

    fn draw_drifting(&mut self) -> u64 {
        let values = 2 * self.keys;
        let width = (self.keys / 100).max(1);
        let travelled = u128::from(self.drawn) * u128::from(width) / u128::from(self.drift_period);
        let start = (travelled % u128::from(self.keys)) as u64;
        let offset = if width == self.keys || self.random.random_bool(DRIFT_HOT_SHARE) {
            self.random.random_range(0..2 * width)
        } else {
            self.random.random_range(2 * width..values)
        };
        (2 * start + offset) % values
    }
}

fn zipf_over(keys: u64) -> Zipf<f64> {
    Zipf::new(keys as f64, ZIPF_EXPONENT).expect("there is a key, and the exponent is positive")
}

impl Iterator for Generator {
    type Item = Operation;

    fn next(&mut self) -> Option<Operation> {
        Some(self.draw())
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (usize::MAX, None)
    }
}
