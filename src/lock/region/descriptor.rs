//! Descriptors: the part of a region that other threads can see.
//!
//! A descriptor is never freed, so a stale id can always be looked up. It serves one region after
//! another, and its *state* word holds the id of the current one. All earlier ones are dead.
//!
//! - Only the descriptor's owner changes the id.
//! - Anyone may set `NOTIFIED`, while holding the lock of the descriptor's inbox.
//! - The owner ends a region with a compare-and-swap that fails if `NOTIFIED` is set. So nothing
//!   is ever left in the inbox of a dead region.

use std::sync::OnceLock;

use crossbeam_utils::CachePadded;

use super::id::{DESCRIPTORS_MAX, RegionId};
use super::marks::MarkTable;
use crate::lock::whole_readers::WholeReaders;
use crate::sync::{Acquire, AtomicU64, AtomicUsize, Relaxed, per_process, unless_modelled};

pub(super) const NOTIFIED: u64 = 1;

const CACHED_EPOCHS: usize = 8;
const ROW_LENGTH: usize = unless_modelled(16, 12);
const ROWS: usize = unless_modelled(DESCRIPTORS_MAX / ROW_LENGTH, 1);

/// The state words. They are kept apart from the descriptors, so that testing whether a region
/// lives is one load at a fixed address. The pages of unused entries are never touched.
#[cfg(not(keylane_loom))]
static STATES: [CachePadded<AtomicU64>; DESCRIPTORS_MAX] =
    [const { CachePadded::new(AtomicU64::new(0)) }; DESCRIPTORS_MAX];
#[cfg(keylane_loom)]
per_process! {
    static STATES: [CachePadded<AtomicU64>; ROW_LENGTH] = Default::default();
}

per_process! {
    static DESCRIPTORS: PerDescriptor<Descriptor> = PerDescriptor::new();
}
per_process! {
    /// How many indices have ever been handed out. Index 0 never is.
    static OPENED: AtomicUsize = AtomicUsize::new(1);
}

/// A `T` for each descriptor, allocated a row at a time on first use.
pub(super) struct PerDescriptor<T>(Box<[OnceLock<Box<[T]>>]>);

impl<T: Default> PerDescriptor<T> {
    pub(super) fn new() -> Self {
        Self((0..ROWS).map(|_| OnceLock::new()).collect())
    }

    pub(super) fn at(&self, index: usize) -> &T {
        let new_row = || (0..ROW_LENGTH).map(|_| T::default()).collect();
        &self.0[index / ROW_LENGTH].get_or_init(new_row)[index % ROW_LENGTH]
    }
}

#[derive(Default)]
pub(crate) struct Descriptor {
    pub(super) marks: MarkTable,
    /// The region that this one has merged into or is nested in, or 0. See `union_find`.
    pub(super) link: CachePadded<AtomicU64>,
    /// Regions with the same executor, other than 0, delegate to each other.
    pub(super) executor_id: AtomicU64,
    pub(crate) polka: CachePadded<PolkaState>,
    pub(crate) whole_readers: WholeReaders,
}

/// What rivals need to know of a region under Polka.
#[derive(Default)]
pub(crate) struct PolkaState {
    pub(crate) karma: AtomicU64,
    /// The id of the region that a rival has asked to roll back.
    pub(crate) wounded: AtomicU64,
}

impl Descriptor {
    pub(super) fn at(index: usize) -> &'static Self {
        DESCRIPTORS.at(index)
    }

    pub(crate) fn of(region: RegionId) -> &'static Self {
        Self::at(region.index())
    }

    /// The index of a descriptor that has never been used.
    pub(super) fn open() -> usize {
        // Relaxed: indices need only differ. `opened` says why its load needs no more.
        let index = OPENED.fetch_add(1, Relaxed);
        assert!(
            index < DESCRIPTORS_MAX,
            "over {DESCRIPTORS_MAX} threads are running transactions"
        );
        index
    }

    /// How many indices have been handed out, or skipped.
    pub(super) fn opened() -> usize {
        // Relaxed: an owner opens its descriptor before it writes a mark there, and a caller that
        // must see the mark is ordered after it by other means.
        OPENED.load(Relaxed).min(DESCRIPTORS_MAX)
    }
}

#[inline]
pub(super) fn state(index: usize) -> &'static AtomicU64 {
    &STATES[index]
}

/// The region that the descriptor at `index` serves now.
#[inline]
pub(super) fn current_region(index: usize) -> RegionId {
    // Acquire: pairs with the Release that ends a region, to see all that the region wrote.
    RegionId::of(state(index).load(Acquire))
}

impl RegionId {
    /// Whether its descriptor still shows this id. It may have merged into a dead region anyway.
    #[inline]
    pub(crate) fn is_current(self) -> bool {
        current_region(self.index()) == self
    }
}

/// The ids that one runner has last seen at a few descriptors.
///
/// Epochs only rise, so all earlier ids are dead. Reading a busy descriptor's state for every
/// object would take that cache line away from its owner each time.
#[derive(Default)]
pub(crate) struct EpochCache([RegionId; CACHED_EPOCHS]);

impl EpochCache {
    /// Like `!region.is_current()`, and ordered by the Acquire load that filled the cache.
    #[inline]
    pub(crate) fn has_ended(&mut self, region: RegionId) -> bool {
        let seen = &mut self.0[region.index() % CACHED_EPOCHS];
        region.is_before(*seen) || {
            *seen = current_region(region.index());
            *seen != region
        }
    }
}
