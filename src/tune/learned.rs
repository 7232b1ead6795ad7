//! A key function learned from footprints.
//!
//! Each written object belongs to the key that uses it most. A transaction links its own key to
//! the keys of its objects. Label propagation then finds the groups of keys that are linked
//! mostly among themselves, and the groups are laid out one after another along the line.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use foldhash::HashMap;

use super::{Access, Recording};
use crate::Key;

const SWEEPS_MAX: usize = 20;
/// An object is ignored if more than one transaction in this many uses it, since it links all keys.
const HUB_SHARE: usize = 10;

/// Moves keys whose transactions use the same objects next to each other.
///
/// It refines a *base* key function, such as a payment's payer. Keys that it has not seen are
/// spread by hash.
///
/// ```
/// # use keylane::{Executor, Tx, TxArray, tune::{LearnedKeys, Recording}};
/// let balances = TxArray::from_fn(64, |_| 100);
/// let payments = Vec::from_iter((0..2_000).map(|n| (n % 64, (n + 32) % 64)));
/// let pay = |&(from, to): &(usize, usize), tx: &mut Tx<'_>| {
///     balances.modify(tx, from, |balance| *balance -= 1)?;
///     balances.modify(tx, to, |balance| *balance += 1)
/// };
/// let payers = payments.iter().map(|&(from, _)| balances.key_of(from));
/// let keys = LearnedKeys::learn(&Recording::of(&payments, pay)?, payers);
/// Executor::new()?.for_each(&payments, |&(from, _)| keys.key_of(balances.key_of(from)), pay)?;
/// # Ok::<(), keylane::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct LearnedKeys {
    points: HashMap<u64, u64>,
}

impl LearnedKeys {
    /// Learns from the first transactions of `recording`, one for each of `base_keys`.
    pub fn learn(recording: &Recording, base_keys: impl IntoIterator<Item = Key>) -> Self {
        let mut numbers: HashMap<u64, usize> = HashMap::default();
        let mut keys = Vec::new();
        let number = |key: Key| {
            *numbers.entry(key.point()).or_insert_with(|| {
                keys.push(key.point());
                keys.len() - 1
            })
        };
        let uses: Vec<(usize, &[Access])> = base_keys
            .into_iter()
            .map(number)
            .zip(recording.iter())
            .collect();

        let labels = propagate_labels(&links(&uses, keys.len()));
        let mut order: Vec<usize> = (0..keys.len()).collect();
        order.sort_unstable_by_key(|&number| (labels[number], keys[number]));
        let step = u64::MAX / keys.len().max(1) as u64;
        Self {
            points: order
                .into_iter()
                .zip(0..)
                .map(|(number, rank)| (keys[number], rank * step))
                .collect(),
        }
    }

    /// The learned key for a base key. It fetches ahead the same data as the base key.
    #[inline]
    pub fn key_of(&self, base: impl Into<Key>) -> Key {
        let base: Key = base.into();
        let learned = self.points.get(&base.point()).copied();
        base.moved_to(learned.unwrap_or_else(|| Key::hashed(base).point()))
    }
}

/// For each key, how often it is linked to each other key.
fn links(uses: &[(usize, &[Access])], keys: usize) -> Vec<BTreeMap<usize, u64>> {
    let mut users: HashMap<u64, (bool, BTreeMap<usize, u64>)> = HashMap::default();
    for &(key, footprint) in uses {
        for access in footprint {
            let (written, counts) = users.entry(access.object).or_default();
            *written |= access.writes;
            *counts.entry(key).or_default() += 1;
        }
    }
    let mut links = vec![BTreeMap::new(); keys];
    for (written, counts) in users.into_values() {
        let is_hub = counts.values().sum::<u64>() as usize * HUB_SHARE > uses.len().max(100);
        let Some(owner) = most(&counts).filter(|_| written && !is_hub) else {
            continue;
        };
        for (key, count) in counts.into_iter().filter(|&(key, _)| key != owner) {
            *links[key].entry(owner).or_default() += count;
            *links[owner].entry(key).or_default() += count;
        }
    }
    links
}

/// The entry with the greatest count. Ties go by hash, so that no label wins every tie.
fn most(counts: &BTreeMap<usize, u64>) -> Option<usize> {
    let best = counts
        .iter()
        .max_by_key(|&(entry, count)| (count, Reverse(Key::hashed(entry))));
    best.map(|(&entry, _)| entry)
}

fn propagate_labels(links: &[BTreeMap<usize, u64>]) -> Vec<usize> {
    let mut labels: Vec<usize> = (0..links.len()).collect();
    for _ in 0..SWEEPS_MAX {
        let mut changed = false;
        for (key, neighbours) in links.iter().enumerate() {
            let mut votes: BTreeMap<usize, u64> = BTreeMap::new();
            for (&neighbour, &weight) in neighbours {
                *votes.entry(labels[neighbour]).or_default() += weight;
            }
            if let Some(label) = most(&votes) {
                changed |= std::mem::replace(&mut labels[key], label) != label;
            }
        }
        if !changed {
            break;
        }
    }
    labels
}
