//! Versions of ranges of a tree map's keys.
//!
//! Ranges differ between versions, since leaves split and merge. But the versions that are for any
//! one view do not overlap. So they are kept as in an interval tree over the views' numbers: each
//! under its *centre*, the number in its validity with the most trailing zeros. Those with one
//! centre are all for that number, and so can be ordered by key. A view looks under at most one
//! centre for each count of trailing zeros.

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};

use foldhash::HashMap;

use super::{Index, Validity};
use crate::collections::raw::Probe;

/// All entries from `start` up to `end`, in order. `None` is no bound.
pub(in crate::snapshot) struct Run<K, V> {
    pub(in crate::snapshot) start: Option<K>,
    pub(in crate::snapshot) end: Option<K>,
    pub(in crate::snapshot) keys: Vec<K>,
    pub(in crate::snapshot) values: Vec<V>,
}

pub(in crate::snapshot) type Version<K, V> = (Validity, Run<K, V>);

/// Runs that do not overlap.
struct Centre<K, V> {
    lowest: Option<Version<K, V>>,
    by_start: BTreeMap<K, Version<K, V>>,
}

impl<K: Ord, V> Centre<K, V> {
    fn at<Q: Ord + ?Sized>(&self, probe: Probe<'_, Q>) -> Option<&Version<K, V>>
    where
        K: Borrow<Q>,
    {
        let latest_start = match probe {
            Probe::First => return self.lowest.as_ref(),
            Probe::At(key) => Included(key),
            Probe::JustBefore(key) => Excluded(key),
            Probe::Last => Unbounded,
        };
        let started = self.by_start.range((Unbounded, latest_start)).next_back();
        let version = started.map(|it| it.1).or(self.lowest.as_ref())?;
        let reaches = version.1.end.as_ref().is_none_or(|end| match probe {
            Probe::At(key) => key < end.borrow(),
            Probe::JustBefore(key) => key <= end.borrow(),
            Probe::First | Probe::Last => false,
        });
        reaches.then_some(version)
    }
}

pub(in crate::snapshot) struct Runs<K, V> {
    centres: HashMap<u64, Centre<K, V>>,
    /// Has a bit for each count of trailing zeros that a centre may have.
    levels: u64,
}

impl<K, V> Default for Runs<K, V> {
    fn default() -> Self {
        let (centres, levels) = Default::default();
        Self { centres, levels }
    }
}

fn centre_of(Validity { first, last }: Validity) -> u64 {
    last & u64::MAX << ((first - 1) ^ last).ilog2()
}

impl<K: Ord, V> Runs<K, V> {
    /// The run at `probe` that was saved for `view`.
    pub(in crate::snapshot) fn at<Q: Ord + ?Sized>(
        &self,
        probe: Probe<'_, Q>,
        view: u64,
    ) -> Option<&Run<K, V>>
    where
        K: Borrow<Q>,
    {
        let mut levels = self.levels;
        while levels != 0 {
            let level = levels & levels.wrapping_neg();
            levels ^= level;
            let centre = self.centres.get(&(view & !(level - 1) | level));
            if let Some((validity, run)) = centre.and_then(|centre| centre.at(probe))
                && validity.includes(view)
            {
                return Some(run);
            }
        }
        None
    }
}

impl<K: Ord + Clone + Send + 'static, V: Send + 'static> Index for Runs<K, V> {
    type Version = Run<K, V>;
    type Part = Option<K>;
    type Removed = (Option<K>, Version<K, V>);
    type Shared = ();

    fn add(&mut self, run: Run<K, V>, validity: Validity) -> Result<Option<K>, Run<K, V>> {
        let (number, part) = (centre_of(validity), run.start.clone());
        self.levels |= number & number.wrapping_neg();
        let centre = self.centres.entry(number).or_insert_with(|| Centre {
            lowest: None,
            by_start: BTreeMap::new(),
        });
        // Only an inconsistent `Ord` makes two runs start at the same key.
        let displaced = match part.clone() {
            Some(start) => centre.by_start.insert(start, (validity, run)),
            None => centre.lowest.replace((validity, run)),
        };
        displaced.map_or(Ok(part), |(_, run)| Err(run))
    }

    fn remove(&mut self, start: &Option<K>, validity: Validity) -> Option<Self::Removed> {
        let centre = self.centres.get_mut(&centre_of(validity))?;
        let removed = match start {
            Some(start) => centre
                .by_start
                .remove_entry(start)
                .map(|(key, it)| (Some(key), it)),
            None => centre.lowest.take().map(|it| (None, it)),
        };
        if centre.lowest.is_none() && centre.by_start.is_empty() {
            self.centres.remove(&centre_of(validity));
        }
        removed
    }
}
