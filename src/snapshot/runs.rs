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

impl<K: Ord + Clone, V: Clone> Runs<K, V> {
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

    /// Takes the entries from `start` up to `end`, in the parts of that range that have no run yet.
    pub(super) fn fill(&mut self, start: Option<&K>, end: Option<&K>, keys: &[K], values: &[V]) {
        let below = |bound: &K| keys.partition_point(|key| key < bound);
        let mut from = start.cloned();
        // Each round passes a run or a gap. The limit is for an `Ord` that lies.
        for _ in 0..2 * self.by_start.len() + 3 {
            let reached = if let Some(run) = self.containing::<K>(from.as_ref()) {
                run.end.clone()
            } else {
                let end = self
                    .next_start::<K>(from.as_ref())
                    .into_iter()
                    .chain(end)
                    .min();
                let part = from.as_ref().map_or(0, below)..end.map_or(keys.len(), below);
                let copies = part.map(|index| (keys[index].clone(), values[index].clone()));
                let run = Run {
                    end: end.cloned(),
                    entries: copies.collect(),
                };
                let reached = run.end.clone();
                match from {
                    Some(start) => self.by_start.insert(start, run),
                    None => self.lowest.replace(run),
                };
                reached
            };
            from = reached.filter(|reached| end.is_none_or(|end| reached < end));
            if from.is_none() {
                return;
            }
        }
    }
}
