//! A dictionary in its steady state, and the operations that keep it there.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::RangeInclusive;

use keylane::{Error, Key, Tx, TxResult, atomically};
use keylane_distributions::{Distribution, Generator, Operation};

use crate::{Dictionary, HashTable, RedBlackTree, SortedList};

const QUEUE_LENGTH: usize = 4_096;
const KEYS: u64 = 1 << 16;
/// Runs that need more start again from the first.
const OPERATIONS: usize = 1 << 19;
/// The paper's list was slow enough to end with several hundred nodes. Ours would grow to tens of
/// thousands, so it reuses this many draws from the distribution.
const LIST_DRAWS: usize = 1_024;

/// One of the paper's dictionaries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Structure {
    /// [`HashTable`]
    HashTable,
    /// [`RedBlackTree`]
    RedBlackTree,
    /// [`SortedList`]
    SortedList,
}

impl Structure {
    /// All three, in the order of the paper's figures.
    pub const ALL: &[Self] = &[Self::HashTable, Self::RedBlackTree, Self::SortedList];

    /// Its name on the command line and in results.
    pub fn name(self) -> &'static str {
        match self {
            Self::HashTable => "hash-table",
            Self::RedBlackTree => "red-black-tree",
            Self::SortedList => "sorted-list",
        }
    }

    /// How many producers the paper gave it.
    pub fn producers(self) -> usize {
        if self == Self::HashTable { 8 } else { 4 }
    }

    /// Whether the [`Simulation`](super::Simulation) has a term for what limits it. The list's walks
    /// all pass the same first links, and wait for whoever holds one. The simulation has no
    /// waiting, so its points for the list are unreliable, and no claim is judged by them.
    pub fn is_modelled(self) -> bool {
        self != Self::SortedList
    }
}

/// Equal numbers of inserts and deletes on 16-bit keys, drawn before any timing starts.
pub struct Workload {
    /// `None` for transactions that do nothing.
    dictionary: Option<Box<dyn Dictionary>>,
    pub(super) operations: Vec<Operation>,
    pub(super) key_range: RangeInclusive<u64>,
    /// For each producer and lane: under a millisecond of work, so that queues drain quickly.
    pub(super) queue_length: usize,
}

fn drawn(distribution: Distribution, seed: u64) -> impl Iterator<Item = Operation> {
    Generator::new(distribution, seed).take(OPERATIONS)
}

impl Workload {
    /// Draws the operations, and fills the dictionary as a pass through them would leave it.
    ///
    /// # Errors
    /// [`Error::InsideTransaction`].
    pub fn new(structure: Structure, distribution: Distribution) -> Result<Self, Error> {
        let mut operations: Vec<_> = drawn(distribution, 1).collect();
        let dictionary: Box<dyn Dictionary> = match structure {
            Structure::HashTable => Box::new(HashTable::new()),
            Structure::RedBlackTree => Box::new(RedBlackTree::new()),
            Structure::SortedList => {
                let draws = operations[..LIST_DRAWS].to_vec();
                for (operation, pick) in operations.iter_mut().zip(drawn(Distribution::Uniform, 2))
                {
                    operation.key = draws[pick.key as usize % LIST_DRAWS].key;
                }
                Box::new(SortedList::new())
            }
        };
        let mut last: BTreeMap<_, _> = operations.iter().map(|op| (op.key, op.insert)).collect();
        for key in operations.iter().map(|operation| operation.key) {
            if last.remove(&key) == Some(true) {
                atomically(|tx| dictionary.insert(tx, key))?;
            }
        }
        let point_max = (0..KEYS).map(|key| dictionary.key_of(key).point()).max();
        Ok(Self {
            dictionary: Some(dictionary),
            operations,
            key_range: 0..=point_max.unwrap_or(0),
            queue_length: match structure {
                Structure::HashTable => QUEUE_LENGTH,
                Structure::RedBlackTree => QUEUE_LENGTH / 8,
                Structure::SortedList => QUEUE_LENGTH / 64,
            },
        })
    }

    /// Transactions that do nothing, with uniform keys: what the executor itself costs.
    pub fn empty() -> Self {
        Self {
            dictionary: None,
            operations: drawn(Distribution::Uniform, 1).collect(),
            key_range: 0..=KEYS - 1,
            queue_length: QUEUE_LENGTH,
        }
    }

    /// The transaction keys of the operations, in order.
    pub fn keys(&self) -> impl Iterator<Item = Key> {
        self.operations.iter().map(|one| self.key_of(one))
    }

    #[inline]
    pub(super) fn key_of(&self, operation: &Operation) -> Key {
        match &self.dictionary {
            Some(dictionary) => dictionary.key_of(operation.key),
            None => operation.key.into(),
        }
    }

    #[inline]
    pub(super) fn apply(&self, tx: &mut Tx<'_>, operation: &Operation) -> TxResult<bool> {
        match &self.dictionary {
            Some(dictionary) if operation.insert => dictionary.insert(tx, operation.key),
            Some(dictionary) => dictionary.remove(tx, operation.key),
            None => Ok(false),
        }
    }
}

impl fmt::Debug for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Workload")
            .field("key_range", &self.key_range)
            .finish_non_exhaustive()
    }
}
