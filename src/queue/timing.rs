//! Sampled durations, kept as a histogram. All orderings are `Relaxed`, as in `counters`.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

/// Each doubling of the time is cut into `2^STEP_BITS` buckets of equal width.
const STEP_BITS: u32 = 3;
/// The last bucket starts at 17 minutes, and has all longer times too.
const BUCKETS: usize = 38 << STEP_BITS;

/// A summary of sampled durations. A quantile is within 7% of the sample that it stands for.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Timing {
    /// How many samples there are.
    pub samples: u64,
    /// Their mean.
    pub mean: Duration,
    /// Half of them took at most this long.
    #[cfg_attr(feature = "serde", serde(default))]
    pub p50: Duration,
    /// Nine in ten took at most this long.
    #[cfg_attr(feature = "serde", serde(default))]
    pub p90: Duration,
    /// 99 in 100 took at most this long.
    #[cfg_attr(feature = "serde", serde(default))]
    pub p99: Duration,
    /// The longest.
    pub max: Duration,
}

pub(crate) struct Timer {
    buckets: [AtomicU64; BUCKETS],
    sum_nanos: AtomicU64,
    max_nanos: AtomicU64,
}

impl Default for Timer {
    fn default() -> Self {
        Self {
            buckets: [const { AtomicU64::new(0) }; BUCKETS],
            sum_nanos: AtomicU64::new(0),
            max_nanos: AtomicU64::new(0),
        }
    }
}

fn bucket_of(nanos: u64) -> usize {
    let shift = (nanos | 1).ilog2().saturating_sub(STEP_BITS);
    (((shift as usize) << STEP_BITS) + (nanos >> shift) as usize).min(BUCKETS - 1)
}

fn middle_of(bucket: usize) -> u64 {
    let shift = (bucket >> STEP_BITS).saturating_sub(1);
    let start = ((bucket - (shift << STEP_BITS)) as u64) << shift;
    start + (1 << shift) / 2
}

impl Timer {
    pub(crate) fn add(&self, nanos: u64) {
        self.buckets[bucket_of(nanos)].fetch_add(1, Relaxed);
        self.sum_nanos.fetch_add(nanos, Relaxed);
        self.max_nanos.fetch_max(nanos, Relaxed);
    }

    pub(crate) fn summarize<'a>(timers: impl Iterator<Item = &'a Self>) -> Timing {
        let (mut counts, mut sum, mut max) = ([0_u64; BUCKETS], 0_u64, 0);
        for timer in timers {
            for (count, bucket) in counts.iter_mut().zip(&timer.buckets) {
                *count += bucket.load(Relaxed);
            }
            sum = sum.saturating_add(timer.sum_nanos.load(Relaxed));
            max = max.max(timer.max_nanos.load(Relaxed));
        }
        let samples: u64 = counts.iter().sum();
        let percentile = |percent: u64| {
            let (rank, mut seen) = ((samples * percent).div_ceil(100), 0);
            let bucket = counts.iter().position(|count| {
                seen += count;
                seen >= rank
            });
            Duration::from_nanos(bucket.map_or(max, middle_of).min(max))
        };
        Timing {
            samples,
            mean: Duration::from_nanos(sum / samples.max(1)),
            p50: percentile(50),
            p90: percentile(90),
            p99: percentile(99),
            max: Duration::from_nanos(max),
        }
    }
}

#[cfg(all(test, not(keylane_loom)))]
mod tests {
    use super::*;

    #[test]
    fn quantiles_are_within_seven_percent_at_every_scale() {
        for unit in [1, 7, 1_000, 123_456, 999_999_937] {
            let timers = [Timer::default(), Timer::default()];
            (1..=1_000).for_each(|n| timers[n as usize % 2].add(n * unit));
            let timing = Timer::summarize(timers.iter());
            for (found, rank) in [(timing.p50, 500), (timing.p90, 900), (timing.p99, 990)] {
                let share = found.as_nanos() as f64 / (rank * unit) as f64;
                assert!((0.93..=1.07).contains(&share), "{unit}: {timing:?}");
            }
            assert!(timing.samples == 1_000 && timing.p99 <= timing.max);
        }
        assert_eq!(Timer::summarize([].iter()), Timing::default());
    }
}
