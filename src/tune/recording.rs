//! Which objects each of a list of transactions touches.

use std::collections::HashMap;

use crate::hot::Identity;
use crate::tx::footprint_of;
use crate::{Error, Tx, TxResult};

/// One transaction's use of one object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Access {
    /// Any number that identifies the object.
    pub object: u64,
    /// Whether it is written, and not only read.
    pub writes: bool,
}

impl Access {
    /// A read of `object`.
    pub const fn read(object: u64) -> Self {
        Self {
            object,
            writes: false,
        }
    }

    /// A write of `object`.
    pub const fn write(object: u64) -> Self {
        Self {
            object,
            writes: true,
        }
    }
}

/// The footprints of a list of transactions.
#[derive(Clone, Debug, Default)]
pub struct Recording {
    accesses: Vec<Access>,
    /// Where each transaction's accesses end.
    ends: Vec<usize>,
    /// The collection of each object, where that is known.
    identities: HashMap<u64, Identity>,
}

impl Recording {
    /// An empty recording, to fill with known footprints by [`push`](Self::push).
    pub fn new() -> Self {
        Self::default()
    }

    /// Runs `body` for each item, in order and on this thread, and records the cells, elements,
    /// buckets and tree nodes that it touches. The transactions really commit, so use a copy of
    /// data that matters. One that aborts is recorded as far as it got.
    ///
    /// Transactions that are not being recorded pay nothing for this.
    ///
    /// # Errors
    /// [`Error::Panicked`] if a body panics, and [`Error::InsideTransaction`].
    pub fn of<'scope, T, R>(
        items: &'scope [T],
        body: impl Fn(&'scope T, &mut Tx<'scope>) -> TxResult<R>,
    ) -> Result<Self, Error> {
        let mut recording = Self::new();
        let mut numbers: HashMap<usize, u64> = HashMap::new();
        let mut identities = Vec::new();
        for item in items {
            let footprint = footprint_of(&mut identities, |tx| body(item, tx))?;
            recording.push(
                footprint
                    .iter()
                    .filter(|touch| !touch.is_auxiliary)
                    .map(|touch| {
                        let next = numbers.len() as u64;
                        Access {
                            object: *numbers.entry(touch.address).or_insert(next),
                            writes: touch.writes,
                        }
                    }),
            );
            for (address, identity) in identities.drain(..) {
                if let Some(&object) = numbers.get(&address) {
                    recording.identities.insert(object, identity);
                }
            }
        }
        Ok(recording)
    }

    /// Adds one transaction. An object that it names twice counts once.
    pub fn push(&mut self, footprint: impl IntoIterator<Item = Access>) {
        let mut footprint: Vec<Access> = footprint.into_iter().collect();
        footprint.sort_unstable_by_key(|access| (access.object, !access.writes));
        footprint.dedup_by_key(|access| access.object);
        self.push_distinct(&footprint);
    }

    pub(super) fn push_distinct(&mut self, footprint: &[Access]) {
        self.accesses.extend_from_slice(footprint);
        self.ends.push(self.accesses.len());
    }

    /// How many transactions there are.
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// Each transaction's footprint, in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[Access]> {
        (0..self.len()).map(|index| self.footprint(index))
    }

    /// Whether any transaction touched a cell or a collection.
    pub(super) fn has_accesses(&self) -> bool {
        !self.accesses.is_empty()
    }

    pub(super) fn identity(&self, object: u64) -> Option<&Identity> {
        self.identities.get(&object)
    }

    pub(super) fn footprint(&self, index: usize) -> &[Access] {
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.accesses[start..self.ends[index]]
    }
}
