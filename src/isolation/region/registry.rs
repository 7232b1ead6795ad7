//! Descriptors: where the rest of the process can see a region, and reach it.
//!
//! A descriptor is never freed. It serves one region after another, and has four parts:
//!
//! - Its **state**: the live id, and a bell. Only the tenant changes the id. Anyone
//!   may notify the bell, holding the inbox's lock. The tenant ends a region with a compare-and-swap
//!   that fails if the bell has rung, so nothing is ever left in the inbox of a dead region.
//! - Its **link**: the region it has merged into or is nested in. Links form Aida's union-find
//!   forest, and a region is dead as soon as its root is.
//! - Its **marks**: the shared objects it reads, and the collections its undo log points into.
//!   Only the tenant writes them, and it wipes them before it moves to the next epoch.
//! - Its **inbox**: delegated work and waiters, under a lock.

use std::sync::OnceLock;

use crossbeam_utils::CachePadded;

use super::assembly::Inbox;
use crate::isolation::lock::word::{DESCRIPTORS_MAX, RegionId};
use crate::sync::{
    Acquire, AtomicU64, AtomicUsize, Condvar, Mutex, Relaxed, Release, per_process, unless_modelled,
};

const NOTIFIED: u64 = 1;
const NESTED: u64 = 1;
const READ_MARKS: usize = unless_modelled(512, 2);
const HAZARDS: usize = unless_modelled(16, 2);
/// Stands for every address that shares a read mark.
const ANY_ADDRESS: usize = 1;
const CACHED_EPOCHS: usize = 8;
const DESCRIPTORS_PER_ROW: usize = unless_modelled(16, 12);
const ROWS: usize = unless_modelled(DESCRIPTORS_MAX / DESCRIPTORS_PER_ROW, 1);

/// Kept apart from the descriptors so that the test for life is one load at a fixed address. The pages
/// of unused descriptors are never touched.
#[cfg(not(keylane_loom))]
static STATES: [CachePadded<AtomicU64>; DESCRIPTORS_MAX] =
    [const { CachePadded::new(AtomicU64::new(0)) }; DESCRIPTORS_MAX];
#[cfg(keylane_loom)]
per_process! {
    static STATES: [CachePadded<AtomicU64>; DESCRIPTORS_PER_ROW] = Default::default();
}

per_process! {
    static REGISTRY: Registry = Registry {
        rows: (0..ROWS).map(|_| OnceLock::new()).collect(),
        opened: AtomicUsize::new(1),
        free: Mutex::default(),
    };
}

struct Registry {
    rows: Box<[OnceLock<Box<[Descriptor]>>]>,
    opened: AtomicUsize,
    free: Mutex<Vec<RegionId>>,
}

#[repr(align(128))]
pub(crate) struct Descriptor {
    reads: [AtomicUsize; READ_MARKS],
    hazards: [AtomicUsize; HAZARDS],
    link: CachePadded<AtomicU64>,
    /// Regions with the same executor, other than 0, take each other's work.
    pub(crate) executor_id: AtomicU64,
    /// Polka's priority, and the id that a rival has asked to abort.
    pub(crate) karma: CachePadded<(AtomicU64, AtomicU64)>,
    pub(crate) inbox: Mutex<Inbox>,
    pub(crate) changed: Condvar,
}

impl Descriptor {
    fn new() -> Self {
        Self {
            reads: std::array::from_fn(|_| AtomicUsize::new(0)),
            hazards: std::array::from_fn(|_| AtomicUsize::new(0)),
            link: CachePadded::default(),
            executor_id: AtomicU64::new(0),
            karma: CachePadded::default(),
            inbox: Mutex::default(),
            changed: Condvar::default(),
        }
    }

    fn at(index: usize) -> &'static Self {
        let row = REGISTRY.rows[index / DESCRIPTORS_PER_ROW]
            .get_or_init(|| (0..DESCRIPTORS_PER_ROW).map(|_| Self::new()).collect());
        &row[index % DESCRIPTORS_PER_ROW]
    }

    pub(crate) fn of(region: RegionId) -> &'static Self {
        Self::at(region.index())
    }
}

#[inline(always)]
fn mark_index(address: usize) -> usize {
    if cfg!(keylane_loom) {
        return 0; // Addresses differ between runs, and a model must not.
    }
    ((address as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - READ_MARKS.ilog2())) as usize
}

/// Whether there are descriptors to spare for work that could also do without.
pub(crate) fn has_spare_descriptors() -> bool {
    REGISTRY.opened.load(Relaxed) < DESCRIPTORS_MAX / 2 || !REGISTRY.free.lock().is_empty()
}

/// Where a region stands in the forest.
pub(crate) enum Link {
    Dead,
    Root,
    MergedInto(RegionId),
    NestedIn(RegionId),
}

impl RegionId {
    /// Whether the descriptor still shows this id. If so, its root may be dead all the same.
    #[inline(always)]
    pub(crate) fn is_current(self) -> bool {
        self.shown() == self
    }

    #[inline(always)]
    fn shown(self) -> Self {
        // Acquire: pairs with the Release that ends a region, to see all that it wrote.
        Self::of(STATES[self.index()].load(Acquire))
    }

    pub(crate) fn standing(self) -> Link {
        // Acquire: pairs with `DescriptorGuard::link`, to see what the region did before it merged, and
        // with `DescriptorGuard::free`, so that a link of a later epoch fails the test below.
        let link = Descriptor::of(self).link.load(Acquire);
        match link {
            _ if !self.is_current() => Link::Dead,
            0 => Link::Root,
            _ if link & NESTED != 0 => Link::NestedIn(Self::of(link)),
            _ => Link::MergedInto(Self::of(link)),
        }
    }

    /// The live region that answers for this one: union-find's `find`.
    pub(crate) fn root(mut self) -> Option<Self> {
        loop {
            match self.standing() {
                Link::Dead => return None,
                Link::Root => return Some(self),
                Link::MergedInto(next) | Link::NestedIn(next) => self = next,
            }
        }
    }

    /// Makes the region look in its inbox before it ends. The caller holds that inbox's lock.
    /// Returns false if it is no longer a live root.
    pub(crate) fn notify(self) -> bool {
        let notify = |state: u64| (Self::of(state) == self).then_some(state | NOTIFIED);
        // Relaxed: the inbox's lock orders what is left there. Acquire: as in `is_current`.
        matches!(self.standing(), Link::Root)
            && STATES[self.index()]
                .fetch_update(Relaxed, Acquire, notify)
                .is_ok()
    }
}

/// The ids that one runner has last seen at a few descriptors.
///
/// Epochs only rise, so all earlier ones are dead. Asking a busy descriptor each time would take its
/// cache line away from its tenant.
#[derive(Default)]
pub(crate) struct EpochCache([u64; CACHED_EPOCHS]);

impl EpochCache {
    /// Like `!region.is_current()`, and ordered by the Acquire load that made the sighting.
    #[inline(always)]
    pub(crate) fn has_ended(&mut self, region: RegionId) -> bool {
        let seen = &mut self.0[region.index() % CACHED_EPOCHS];
        region.is_before(RegionId::of(*seen)) || {
            *seen = region.shown().bits();
            *seen != region.bits()
        }
    }
}

/// The regions whose descriptors fast_path `test`.
fn regions_with(test: impl Fn(&Descriptor) -> bool) -> impl Iterator<Item = RegionId> {
    // Relaxed: a tenant opens its descriptor before it marks it, and the caller is ordered after any
    // mark that it must see.
    (1..REGISTRY.opened.load(Relaxed).min(DESCRIPTORS_MAX)).filter_map(move |index| {
        let descriptor = Descriptor::at(index);
        if !test(descriptor) {
            return None;
        }
        // Acquire: pairs with the end of the last region, whose marks are then seen wiped. A
        // mark that is still there belongs to this region, or this region is dead too.
        let region = RegionId::of(STATES[index].load(Acquire));
        test(descriptor).then_some(region)
    })
}

/// The regions that may be reading the shared object at `address`.
pub(crate) fn readers_of(address: usize) -> impl Iterator<Item = RegionId> {
    let index = mark_index(address);
    // Acquire: pairs with `wipe_marks`, so a reader that has left has finished reading.
    regions_with(move |descriptor| {
        [address, ANY_ADDRESS].contains(&descriptor.reads[index].load(Acquire))
    })
}

/// The regions whose undo logs may point into the collection at `address`.
pub(crate) fn protectors_of(address: usize) -> impl Iterator<Item = RegionId> {
    // Acquire: pairs with `wipe_marks`, so a log that has let go has finished with it.
    regions_with(move |descriptor| {
        descriptor
            .hazards
            .iter()
            .any(|mark| mark.load(Acquire) == address)
    })
}

/// The tenancy of a descriptor. Only its holder may change the descriptor's id, link and marks.
pub(crate) struct DescriptorGuard {
    pub(crate) id: RegionId,
    pub(crate) descriptor: &'static Descriptor,
    state: &'static AtomicU64,
    marked: Vec<&'static AtomicUsize>,
}

impl DescriptorGuard {
    pub(crate) fn take(executor_id: u64) -> Self {
        let free = REGISTRY.free.lock().pop();
        let id = free.unwrap_or_else(|| {
            // Relaxed: see `regions_with`.
            let index = REGISTRY.opened.fetch_add(1, Relaxed);
            assert!(
                index < DESCRIPTORS_MAX,
                "over {DESCRIPTORS_MAX} threads are running transactions"
            );
            RegionId::first(index)
        });
        let (descriptor, state) = (Descriptor::of(id), &*STATES[id.index()]);
        // Relaxed: others learn of this region from a word or a mark, which is written later.
        descriptor.executor_id.store(executor_id, Relaxed);
        // Release: as in `free`, whose store this one replaces.
        state.store(id.bits(), Release);
        Self {
            id,
            descriptor,
            state,
            marked: Vec::new(),
        }
    }

    #[inline(always)]
    pub(crate) fn is_notified(&self) -> bool {
        // Relaxed: the inbox is read under its lock.
        self.state.load(Relaxed) & NOTIFIED != 0
    }

    /// The caller holds the inbox's lock, and has dealt with all that is in it.
    pub(crate) fn clear_notified(&self) {
        // Release: as in `try_advance`, whose store this one replaces.
        self.state.store(self.id.bits(), Release);
    }

    /// Ends the region and begins the next, unless the bell has rung.
    #[inline]
    pub(crate) fn try_advance(&mut self) -> bool {
        self.wipe_marks();
        let next = self.id.next();
        let shown = next.map_or(0, RegionId::bits);
        // Release: pairs with `is_current`, and publishes everything that the region wrote.
        if self
            .state
            .compare_exchange(self.id.bits(), shown, Release, Relaxed)
            .is_err()
        {
            return false;
        }
        match next {
            Some(next) => self.id = next,
            None => *self = Self::take(self.descriptor.executor_id.load(Relaxed)),
        }
        true
    }

    /// Gives the descriptor up. Its region is dead, through its root, or holds nothing.
    pub(crate) fn free(mut self) {
        self.wipe_marks();
        let next = self.id.next();
        // Release: pairs with `is_current`.
        self.state.store(next.map_or(0, RegionId::bits), Release);
        // Release: pairs with `standing`, which then sees the state above.
        self.descriptor.link.store(0, Release);
        REGISTRY.free.lock().extend(next);
    }

    pub(crate) fn merge_into(&self, root: RegionId) {
        self.link(root.bits());
    }

    pub(crate) fn nest_in(&self, parent: RegionId) {
        self.link(parent.bits() | NESTED);
    }

    fn link(&self, link: u64) {
        // Release: pairs with `standing`, and publishes everything that the region wrote.
        self.descriptor.link.store(link, Release);
    }

    #[inline(always)]
    pub(crate) fn has_read_mark(&self, address: usize) -> bool {
        // Relaxed: only the tenant writes marks.
        let mark = self.descriptor.reads[mark_index(address)].load(Relaxed);
        mark == address || mark == ANY_ADDRESS
    }

    /// The caller follows this with a `SeqCst` fence.
    #[inline]
    pub(crate) fn mark_read(&mut self, address: usize) {
        let mark = &self.descriptor.reads[mark_index(address)];
        // Release: a scan that sees the mark sees this region's state, and no reads of the last.
        match mark.load(Relaxed) {
            0 => {
                mark.store(address, Release);
                self.marked.push(mark);
            }
            other if other != address => mark.store(ANY_ADDRESS, Release),
            _ => {}
        }
    }

    /// Drops a read mark, unless it also stands for other objects.
    pub(crate) fn unmark_read(&mut self, address: usize) {
        let mark = &self.descriptor.reads[mark_index(address)];
        if mark.load(Relaxed) == address {
            // Release: as in `wipe_marks`.
            mark.store(0, Release);
            if let Some(place) = self
                .marked
                .iter()
                .rposition(|&other| std::ptr::eq(other, mark))
            {
                self.marked.swap_remove(place);
            }
        }
    }

    /// Marks a collection as needed by the undo log. Returns false if all marks are taken.
    #[inline(always)]
    pub(crate) fn add_hazard(&mut self, address: usize) -> bool {
        for mark in &self.descriptor.hazards {
            // Relaxed: only the tenant writes marks.
            match mark.load(Relaxed) {
                0 => {
                    // No fence: the caller holds a handle, whose drop orders this before the last
                    // drop. Release: as in `mark_read`.
                    mark.store(address, Release);
                    self.marked.push(mark);
                    return true;
                }
                marked if marked == address => return true,
                _ => {}
            }
        }
        false
    }

    #[inline]
    pub(crate) fn wipe_marks(&mut self) {
        while let Some(mark) = self.marked.pop() {
            // Release: pairs with `readers_of` and `protectors_of`.
            mark.store(0, Release);
        }
    }
}
