//! The maps that a trace is replayed on.
//!
//! Numbers and text are kept apart. Numbers then compare in one instruction, and each kind can
//! have the map that suits it.

use std::hash::Hash;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Result;
use clap::ValueEnum;
use keylane::{Key, Prefetcher, Tx, TxHashMap, TxResult, TxTreeMap, atomically};
use keylane_distributions::TraceKey;

use super::words::Action;
use crate::routing;

#[derive(Debug, Clone, Copy, ValueEnum)]
pub(super) enum Structure {
    HashMap,
    TreeMap,
}

/// One row, ready to run.
pub(super) struct Step {
    pub(super) key: TraceKey,
    pub(super) action: Action,
    pub(super) row: u64,
    /// Every attempt of a read sets this, so the attempt that commits has the last word.
    pub(super) hit: AtomicBool,
}

enum Map<K> {
    Hash(TxHashMap<K, u64>),
    Tree(TxTreeMap<K, u64>),
}

/// The two maps have the same methods, but no trait in common.
macro_rules! with_map {
    ($either:expr, |$map:ident| $body:expr) => {
        match $either {
            Map::Hash($map) => $body,
            Map::Tree($map) => $body,
        }
    };
}

impl<K: Hash + Ord + Clone + Send + Sync + 'static> Map<K> {
    fn new(structure: Structure) -> Self {
        match structure {
            Structure::HashMap => Self::Hash(TxHashMap::new()),
            Structure::TreeMap => Self::Tree(TxTreeMap::new()),
        }
    }

    #[inline]
    fn prefetch(&self, key: &K, ahead: &mut Prefetcher<'_>) {
        match self {
            Self::Hash(map) => ahead.prefetch(map.key_of(key)),
            Self::Tree(map) => map.prefetch(ahead, key),
        }
    }

    #[inline]
    fn apply(&self, key: &K, step: &Step, tx: &mut Tx) -> TxResult<()> {
        with_map!(self, |map| match step.action {
            Action::Count => map.upsert_ref(tx, key, || 0, |seen| *seen += 1),
            Action::Read => {
                // Relaxed: it is read only after `for_each` has returned.
                step.hit
                    .store(map.contains_key(tx, key)?, Ordering::Relaxed);
                Ok(())
            }
            Action::Write => map.put(tx, key.clone(), step.row),
            Action::Delete => map.delete(tx, key),
        })
    }

    fn len(&self) -> Result<usize> {
        Ok(with_map!(self, |map| atomically(|tx| map.len(tx))?))
    }

    fn entries(&self) -> Result<Vec<(K, u64)>> {
        Ok(with_map!(self, |map| atomically(|tx| map
            .iter(tx)?
            .collect())?))
    }
}

pub(super) struct Dictionary {
    numbers: Map<i64>,
    texts: Map<TraceKey>,
}

impl Dictionary {
    /// With no `structure`, numbers go in a tree, where neighbours share a leaf as they share a
    /// worker. Text goes in a hash map, since a tree may follow a pointer for each comparison.
    pub(super) fn new(structure: Option<Structure>) -> Self {
        Self {
            numbers: Map::new(structure.unwrap_or(Structure::TreeMap)),
            texts: Map::new(structure.unwrap_or(Structure::HashMap)),
        }
    }

    /// Whole numbers go in numeric order, and other text with the keys that share its part of the map.
    #[inline]
    pub(super) fn route(&self, key: &TraceKey) -> Key {
        match &self.texts {
            Map::Hash(map) => key.point().map_or_else(|| map.key_of(key), Key::from),
            Map::Tree(_) => routing::ordered(key).into(),
        }
    }

    #[inline]
    pub(super) fn prefetch(&self, key: &TraceKey, ahead: &mut Prefetcher<'_>) {
        match key.as_i64() {
            Some(number) => self.numbers.prefetch(&number, ahead),
            None => self.texts.prefetch(key, ahead),
        }
    }

    #[inline]
    pub(super) fn apply(&self, step: &Step, tx: &mut Tx) -> TxResult<()> {
        match step.key.as_i64() {
            Some(number) => self.numbers.apply(&number, step, tx),
            None => self.texts.apply(&step.key, step, tx),
        }
    }

    pub(super) fn len(&self) -> Result<usize> {
        Ok(self.numbers.len()? + self.texts.len()?)
    }

    pub(super) fn sorted_entries(&self) -> Result<Vec<(TraceKey, u64)>> {
        let (mut entries, numbers) = (self.texts.entries()?, self.numbers.entries()?);
        entries.extend(numbers.into_iter().map(|(key, value)| (key.into(), value)));
        entries.sort_unstable();
        Ok(entries)
    }
}
