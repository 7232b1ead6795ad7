//! The four ways to deal transactions to workers.

use std::fmt;
use std::str::FromStr;

use crate::Error;

/// How an executor deals transactions to its workers.
///
/// All but `RoundRobin` are key-based, and keep the order of transactions with equal keys.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "kebab-case")
)]
#[non_exhaustive]
pub enum Scheduler {
    /// Each worker in turn, whatever the key. The baseline for comparisons.
    RoundRobin,
    /// Ranges of equal width over the builder's `key_range`, one for each worker.
    Fixed,
    /// Starts as `Fixed`, samples the first keys, and cuts ranges of equal probability once.
    AdaptiveOnce,
    /// Keeps sampling. Uses ranges of equal probability while they predict the traffic and
    /// hashed stripes when they do not, gives a hot key its own [lane](crate#terms), and lets idle
    /// workers take lanes from busy ones. It also measures how many workers are fastest: see
    /// [`Parallelism`](crate::Parallelism).
    #[default]
    Adaptive,
}

impl Scheduler {
    /// Every scheduler, the baseline first.
    pub const ALL: &'static [Self] = &[
        Self::RoundRobin,
        Self::Fixed,
        Self::AdaptiveOnce,
        Self::Adaptive,
    ];

    fn name(self) -> &'static str {
        match self {
            Self::RoundRobin => "round-robin",
            Self::Fixed => "fixed",
            Self::AdaptiveOnce => "adaptive-once",
            Self::Adaptive => "adaptive",
        }
    }
}

impl fmt::Display for Scheduler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Scheduler {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let found = Self::ALL.iter().find(|scheduler| scheduler.name() == name);
        found.copied().ok_or_else(|| {
            Error::Invalid(format!(
                "unknown scheduler `{name}`: use round-robin, fixed, adaptive-once or adaptive"
            ))
        })
    }
}
