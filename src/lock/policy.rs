//! How a runner locks during one region. It is worked out once, before the region's transactions.

use crate::adapt::Mode;
use crate::adapt::tuning::LONG_RUN;

/// What a coarse lock covers.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Extent {
    /// One segment of a hash table.
    Segment,
    /// A whole array or tree.
    Collection,
}

/// How a runner shares its work with others.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sharing {
    /// No other worker is meant to use the same data.
    Alone,
    /// The others have other keys, and each keeps its locks over many transactions.
    LongRegions,
    /// Each releases its locks after every transaction.
    ShortRegions,
}

impl From<Mode> for Sharing {
    fn from(mode: Mode) -> Self {
        match mode.short_regions {
            true => Self::ShortRegions,
            false if mode.is_serial() => Self::Alone,
            false => Self::LongRegions,
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct RunPolicy {
    /// The largest coarse locks that the runner takes for writing, in place of the objects below.
    pub(super) escalates_to: Option<Extent>,
    /// Whether answers wait for the end of the run, and so share one release.
    pub(super) batches_answers: bool,
    /// Whether to wait a moment for another worker, which is about to release, before delegating.
    pub(super) is_patient: bool,
}

impl RunPolicy {
    /// The policy for a runner that expects to run this many `transactions` before it releases.
    ///
    /// That number comes from how long the last ones took. So a long run means bodies of under
    /// `REGION_NANOS / LONG_RUN`, or for a lone worker on a slice, under `LEASE_NANOS / LONG_RUN`.
    /// The constants are in `adapt::tuning`.
    #[inline]
    pub(crate) fn new(sharing: Sharing, transactions: usize) -> Self {
        let is_long = transactions >= LONG_RUN && sharing != Sharing::ShortRegions;
        Self {
            escalates_to: is_long.then_some(match sharing {
                Sharing::Alone => Extent::Collection,
                _ => Extent::Segment,
            }),
            batches_answers: is_long,
            is_patient: sharing == Sharing::ShortRegions,
        }
    }
}
