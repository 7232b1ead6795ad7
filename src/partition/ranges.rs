//! The key line, cut into consecutive ranges.

use std::ops::RangeInclusive;

use super::pd_partition::{Crowding, quantiles};
use crate::Error;

/// Consecutive ranges that cover every key. Usable without an executor.
///
/// ```
/// use keylane::Ranges;
///
/// let squares: Vec<u64> = (0..10_000).map(|n| n * n).collect();
/// let ranges = Ranges::from_samples(&squares, 4);
/// assert_eq!(ranges.index_of(2_000 * 2_000), 0);
/// assert_eq!(ranges.index_of(9_000 * 9_000), 3);
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(try_from = "Vec<u64>", into = "Vec<u64>")
)]
pub struct Ranges {
    /// Strictly ascending, from 0.
    starts: Vec<u64>,
}

impl Ranges {
    /// Cuts `count` ranges that each hold about the same share of `samples`, by reading them off a
    /// histogram (the paper's PD-partition), in time linear in the samples. Outliers and tight
    /// clusters do not disturb it.
    ///
    /// There are fewer ranges where one key holds more than a share, and always at least one.
    ///
    /// ```
    /// # use keylane::{Ranges};
    /// let ranges = Ranges::from_samples(&[1, 2, 3, 4, 5, 900], 2);
    /// assert_eq!([1, 5].map(|key| ranges.index_of(key)), [0, 1]);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn from_samples(samples: &[u64], count: usize) -> Self {
        let count = count.min(samples.len()).max(1);
        Self::from_cuts(quantiles(samples, count, Crowding::Zoom))
    }

    /// Cuts `span` into `count` ranges of equal width, or fewer if it has too few keys. Keys
    /// outside it belong to the first range or the last.
    pub fn even(span: RangeInclusive<u64>, count: usize) -> Self {
        let keys = u128::from(span.end().saturating_sub(*span.start())) + 1;
        let count = keys.min(count as u128);
        Self::from_cuts((1..count).map(|index| span.start() + (keys * index / count) as u64))
    }

    /// Ranges that begin at the given keys.
    ///
    /// # Errors
    /// [`Error::Invalid`] unless the first is 0 and they strictly ascend.
    pub fn from_starts(starts: Vec<u64>) -> Result<Self, Error> {
        if starts.first() != Some(&0) {
            return Err(Error::Invalid("the first range must start at key 0".into()));
        }
        match starts.windows(2).find(|pair| pair[0] >= pair[1]) {
            Some(pair) => Err(Error::Invalid(format!(
                "range starts must ascend, but {} follows {}",
                pair[1], pair[0]
            ))),
            None => Ok(Self { starts }),
        }
    }

    pub(super) fn from_cuts(cuts: impl IntoIterator<Item = u64>) -> Self {
        let mut starts: Vec<u64> = [0].into_iter().chain(cuts).collect();
        starts.sort_unstable();
        starts.dedup();
        Self { starts }
    }

    /// Moves each boundary, by at most one of `parts` of the range on either side, to the key with
    /// the most trailing zeros. Buckets and cache lines end at such keys, and a boundary inside
    /// one would have two workers fight over it.
    pub(super) fn rounded(&self, span: RangeInclusive<u64>, parts: u64) -> Self {
        let starts = &self.starts;
        Self::from_cuts((1..starts.len()).map(|index| {
            let cut = starts[index];
            let before = cut.saturating_sub(starts[index - 1].max(*span.start()));
            let after = starts
                .get(index + 1)
                .unwrap_or(span.end())
                .saturating_sub(cut);
            let slack = before.min(after) / parts;
            let (low, high) = (cut - slack, cut + slack);
            high & u64::MAX << ((low - 1) ^ high).ilog2()
        }))
    }

    /// The index of the range that holds `key`.
    #[inline]
    pub fn index_of(&self, key: u64) -> usize {
        self.starts.partition_point(|&start| start <= key) - 1
    }

    /// The first key of each range.
    pub fn starts(&self) -> &[u64] {
        &self.starts
    }

    /// The ranges, in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = RangeInclusive<u64>> + '_ {
        self.starts.iter().enumerate().map(|(index, &start)| {
            start..=self.starts.get(index + 1).map_or(u64::MAX, |next| next - 1)
        })
    }
}

impl TryFrom<Vec<u64>> for Ranges {
    type Error = Error;

    fn try_from(starts: Vec<u64>) -> Result<Self, Error> {
        Self::from_starts(starts)
    }
}

impl From<Ranges> for Vec<u64> {
    fn from(ranges: Ranges) -> Self {
        ranges.starts
    }
}
