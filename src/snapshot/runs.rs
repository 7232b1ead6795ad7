//! The ranges of a tree map's keys that a capture has saved.

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};

/// All entries from some key up to `end`, in order.
pub(super) struct Run<K, V> {
    pub(super) end: Option<K>,
    pub(super) entries: Vec<(K, V)>,
}

/// Runs that do not overlap. As a start, `None` is below every key, and as an end above.
pub(super) struct Runs<K, V> {
    lowest: Option<Run<K, V>>,
    by_start: BTreeMap<K, Run<K, V>>,
}

impl<K: Ord + Clone, V> Runs<K, V> {
    pub(super) fn new() -> Self {
        Self {
            lowest: None,
            by_start: BTreeMap::new(),
        }
    }

    pub(super) fn containing<Q: Ord + ?Sized>(&self, key: Option<&Q>) -> Option<&Run<K, V>>
    where
        K: Borrow<Q>,
    {
        let Some(key) = key else {
            return self.lowest.as_ref();
        };
        let started = self.by_start.range((Unbounded, Included(key))).next_back();
        let run = started.map(|(_, run)| run).or(self.lowest.as_ref())?;
        run.end
            .as_ref()
            .is_none_or(|end| key < end.borrow())
            .then_some(run)
    }

    pub(super) fn next_start<Q: Ord + ?Sized>(&self, after: Option<&Q>) -> Option<&K>
    where
        K: Borrow<Q>,
    {
        let mut later = self
            .by_start
            .range((after.map_or(Unbounded, Excluded), Unbounded));
        later.next().map(|(start, _)| start)
    }

    /// Adds the parts of a run from `start` that no existing run covers.
    pub(super) fn fill(&mut self, start: Option<K>, Run { end, entries }: Run<K, V>) {
        let (mut from, mut entries) = (start, entries.into_iter());
        // Each round passes a run or a gap. The limit ends the loop if `Ord` is inconsistent.
        for _ in 0..2 * self.by_start.len() + 3 {
            let known = self.containing::<K>(from.as_ref());
            let reached = match known {
                Some(run) => run.end.clone(),
                None => self
                    .next_start::<K>(from.as_ref())
                    .into_iter()
                    .chain(&end)
                    .min()
                    .cloned(),
            };
            let is_passed =
                |(key, _): &(K, V)| reached.as_ref().is_none_or(|reached| key < reached);
            let count = entries.as_slice().partition_point(is_passed);
            let passed = Vec::from_iter(entries.by_ref().take(count));
            if known.is_none() {
                let run = Run {
                    end: reached.clone(),
                    entries: passed,
                };
                match from {
                    Some(start) => self.by_start.insert(start, run),
                    None => self.lowest.replace(run),
                };
            }
            from = reached.filter(|reached| end.as_ref().is_none_or(|end| reached < end));
            if from.is_none() {
                return;
            }
        }
    }
}
