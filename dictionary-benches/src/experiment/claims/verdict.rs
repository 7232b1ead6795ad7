//! The rule that turns an interval into a verdict.

use std::fmt;

use crate::experiment::Interval;

/// What a study says of a claim, or of one of its comparisons.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Verdict {
    /// The whole interval agrees with the claim.
    Holds,
    /// None of it does.
    DoesNotHold,
    /// Part of it does.
    WithinNoise,
    /// The study lacks the points.
    NotMeasured,
}

impl Verdict {
    /// Its name in JSON. `Display` gives it in words.
    pub fn name(self) -> &'static str {
        match self {
            Self::Holds => "holds",
            Self::DoesNotHold => "does-not-hold",
            Self::WithinNoise => "within-noise",
            Self::NotMeasured => "not-measured",
        }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Holds => "holds",
            Self::DoesNotHold => "does not hold",
            Self::WithinNoise => "within the noise",
            Self::NotMeasured => "not measured in this run",
        })
    }
}

/// The values that agree with a claim: those strictly between two bounds.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Expected {
    /// The lower bound, which may be minus infinity.
    pub above: f64,
    /// The upper bound, which may be infinity.
    pub below: f64,
}

impl Expected {
    pub(super) const fn between(above: f64, below: f64) -> Self {
        Self { above, below }
    }

    pub(super) const fn above(bound: f64) -> Self {
        Self::between(bound, f64::INFINITY)
    }

    pub(super) const fn below(bound: f64) -> Self {
        Self::between(f64::NEG_INFINITY, bound)
    }

    pub(super) fn judge(self, interval: Interval) -> Verdict {
        if self.above < interval.low && interval.high < self.below {
            Verdict::Holds
        } else if interval.high <= self.above || self.below <= interval.low {
            Verdict::DoesNotHold
        } else {
            Verdict::WithinNoise
        }
    }
}

impl fmt::Display for Expected {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { above, below } = self;
        match (above.is_finite(), below.is_finite()) {
            (true, true) => write!(f, "{above} to {below}"),
            (true, false) => write!(f, "above {above}"),
            (false, _) => write!(f, "below {below}"),
        }
    }
}
