//! 95% confidence intervals from a few runs.

use keylane::tune::__interval::{self as student, Estimate};

/// An estimate and its interval. One run gives an interval of no width.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Interval {
    /// The estimate.
    pub value: f64,
    /// The lower end.
    pub low: f64,
    /// The upper end.
    pub high: f64,
}

impl Interval {
    /// A figure that has no error to show.
    pub fn exact(value: f64) -> Self {
        Self::new((value, value, value))
    }

    /// A figure that cannot be negative, and whose error is unknown.
    pub(super) fn unbounded(value: f64) -> Self {
        Self {
            value,
            low: 0.0,
            high: f64::INFINITY,
        }
    }

    fn new((value, low, high): Estimate) -> Self {
        Self { value, low, high }
    }

    /// The mean of rates, which cannot be negative.
    pub fn of_mean(rates: &[f64]) -> Self {
        Self::new(student::of_mean(rates))
    }

    /// The geometric mean of the ratios within each round. Pairing the runs of a
    /// round cancels slow changes in the machine's speed.
    pub fn of_ratio(rates: &[f64], baseline: &[f64]) -> Self {
        Self::new(student::of_ratio(rates, baseline))
    }

    /// Whether `value` lies between the ends, or on one.
    pub fn contains(&self, value: f64) -> bool {
        (self.low..=self.high).contains(&value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_interval_is_students() {
        // The deviation is 2, and t for two degrees of freedom is 4.3027.
        let interval = Interval::of_mean(&[8.0, 10.0, 12.0]);
        assert!((interval.high - 14.968).abs() < 1e-3, "{interval:?}");
        assert!((interval.low - 5.032).abs() < 1e-3, "{interval:?}");
        assert_eq!(Interval::of_mean(&[3.0]), Interval::exact(3.0));
        assert_eq!(Interval::of_mean(&[1.0, 9.0]).low, 0.0);
    }

    #[test]
    fn pairing_finds_a_steady_gain_under_drift_and_none_in_noise() {
        let baseline = [10.0, 20.0, 40.0];
        assert!(!Interval::of_ratio(&[11.0, 22.2, 43.8], &baseline).contains(1.0));
        assert!(Interval::of_ratio(&[12.0, 18.0, 44.0], &baseline).contains(1.0));
    }
}
