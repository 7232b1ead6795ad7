//! What a sample of keys can tell, and how large it must be.

use std::cmp::Reverse;

use crate::Error;

pub(crate) const SAMPLES_MAX: usize = 1 << 24;

/// How many samples put any one point of the estimated CDF within `tolerance` of the truth, with
/// probability `confidence`. Pass the result to [`Builder::samples`](crate::Builder::samples).
///
/// ```
/// assert_eq!(keylane::sample_size(0.01, 0.95)?, 9_604);
/// # Ok::<(), keylane::Error>(())
/// ```
///
/// # Errors
/// [`Error::Invalid`] unless both lie strictly between 0 and 1, or if the answer is over 2^24.
pub fn sample_size(tolerance: f64, confidence: f64) -> Result<usize, Error> {
    for (name, value) in [("tolerance", tolerance), ("confidence", confidence)] {
        if !(value > 0.0 && value < 1.0) {
            return Err(Error::Invalid(format!(
                "{name} must be between 0 and 1, not {value}"
            )));
        }
    }
    // A proportion varies most at one half, where its standard deviation is 0.5 / sqrt(n).
    let deviations = deviations_covering(confidence);
    let samples = (deviations * 0.5 / tolerance).powi(2).ceil();
    if samples > SAMPLES_MAX as f64 {
        return Err(Error::Invalid(format!(
            "a tolerance of {tolerance} at a confidence of {confidence} takes over {SAMPLES_MAX} samples"
        )));
    }
    Ok((samples as usize).max(1))
}

/// How many standard deviations on each side of a normal distribution's mean hold `share` of it.
fn deviations_covering(share: f64) -> f64 {
    // The share outside, `erfc(z / sqrt 2)`, falls as z rises, and is below any `f64` by 40.
    let (mut low, mut high) = (0.0, 40.0);
    for _ in 0..100 {
        let middle = f64::midpoint(low, high);
        if libm::erfc(middle * std::f64::consts::FRAC_1_SQRT_2) > 1.0 - share {
            low = middle;
        } else {
            high = middle;
        }
    }
    high
}

/// A key that takes much of the traffic.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct HotKey {
    /// The key's [point](crate::Key::point).
    pub key: u64,
    /// Its share of the sample, from 0 to 1.
    pub share: f64,
}

/// The `count` most frequent keys of a sorted sample, hottest first.
pub(crate) fn hottest(sorted: &[u64], count: usize) -> Vec<HotKey> {
    let mut runs: Vec<&[u64]> = sorted
        .chunk_by(u64::eq)
        .filter(|run| run.len() > 1)
        .collect();
    runs.sort_by_key(|run| Reverse(run.len()));
    let hot = |run: &&[u64]| HotKey {
        key: run[0],
        share: run.len() as f64 / sorted.len() as f64,
    };
    runs.iter().take(count).map(hot).collect()
}
