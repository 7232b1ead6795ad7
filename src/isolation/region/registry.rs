//! Desks: where the rest of the process can see a region, and reach it.
//!
//! A desk is never freed. It serves one region after another, and has four parts:
//!
//! - Its **state**: the live identity, and a bell. Only the tenant changes the identity. Anyone
//!   may ring the bell, holding the tray's lock. The tenant ends a region with a compare-and-swap
//!   that fails if the bell has rung, so nothing is ever left in the tray of a dead region.
//! - Its **link**: the region it has merged into or is nested in. Links form Aida's union-find
//!   forest, and a region is dead as soon as its root is.
//! - Its **marks**: the shared objects it reads, and the collections its undo log points into.
//!   Only the tenant writes them, and it wipes them before it moves to the next epoch.
//! - Its **tray**: delegated work and waiters, under a lock.

use std::sync::OnceLock;

use crossbeam_utils::CachePadded;

use super::assembly::Tray;
use crate::isolation::lock::word::{DESKS_MAX, Identity};
use crate::sync::{
    Acquire, AtomicU64, AtomicUsize, Condvar, Mutex, Relaxed, Release, per_process, unless_modelled,
};

const BELL: u64 = 1;
const NESTED: u64 = 1;
const READ_MARKS: usize = unless_modelled(512, 2);
const KEEP_MARKS: usize = unless_modelled(16, 2);
/// Stands for every address that shares a read mark.
const ANY_ADDRESS: usize = 1;
const SIGHTINGS: usize = 8;
const DESKS_PER_ROW: usize = unless_modelled(16, 12);
const ROWS: usize = unless_modelled(DESKS_MAX / DESKS_PER_ROW, 1);

/// Kept apart from the desks so that the test for life is one load at a fixed address. The pages
/// of unused desks are never touched.
#[cfg(not(keylane_loom))]
static STATES: [CachePadded<AtomicU64>; DESKS_MAX] =
    [const { CachePadded::new(AtomicU64::new(0)) }; DESKS_MAX];
#[cfg(keylane_loom)]
per_process! {
    static STATES: [CachePadded<AtomicU64>; DESKS_PER_ROW] = Default::default();
}

per_process! {
    static HALL: Hall = Hall {
        rows: (0..ROWS).map(|_| OnceLock::new()).collect(),
        opened: AtomicUsize::new(1),
        vacant: Mutex::default(),
    };
}

struct Hall {
    rows: Box<[OnceLock<Box<[Desk]>>]>,
    opened: AtomicUsize,
    vacant: Mutex<Vec<Identity>>,
}

#[repr(align(128))]
pub(crate) struct Desk {
    reads: [AtomicUsize; READ_MARKS],
    keeps: [AtomicUsize; KEEP_MARKS],
    link: CachePadded<AtomicU64>,
    /// Regions with the same team, other than 0, take each other's work.
    pub(crate) team: AtomicU64,
    /// Polka's priority, and the identity that a rival has asked to abort.
    pub(crate) karma: CachePadded<(AtomicU64, AtomicU64)>,
    pub(crate) tray: Mutex<Tray>,
    pub(crate) changed: Condvar,
}

impl Desk {
    fn new() -> Self {
        Self {
            reads: std::array::from_fn(|_| AtomicUsize::new(0)),
            keeps: std::array::from_fn(|_| AtomicUsize::new(0)),
            link: CachePadded::default(),
            team: AtomicU64::new(0),
            karma: CachePadded::default(),
            tray: Mutex::default(),
            changed: Condvar::default(),
        }
    }

    fn at(index: usize) -> &'static Self {
        let row = HALL.rows[index / DESKS_PER_ROW]
            .get_or_init(|| (0..DESKS_PER_ROW).map(|_| Self::new()).collect());
        &row[index % DESKS_PER_ROW]
    }

    pub(crate) fn of(region: Identity) -> &'static Self {
        Self::at(region.desk())
    }
}

#[inline(always)]
fn mark_index(address: usize) -> usize {
    if cfg!(keylane_loom) {
        return 0; // Addresses differ between runs, and a model must not.
    }
    ((address as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - READ_MARKS.ilog2())) as usize
}

/// Whether there are desks to spare for work that could also do without.
pub(crate) fn has_spare_desks() -> bool {
    HALL.opened.load(Relaxed) < DESKS_MAX / 2 || !HALL.vacant.lock().is_empty()
}

/// Where a region stands in the forest.
pub(crate) enum Standing {
    Dead,
    Root,
    MergedInto(Identity),
    NestedIn(Identity),
}

impl Identity {
    /// Whether the desk still shows this identity. If so, its root may be dead all the same.
    #[inline(always)]
    pub(crate) fn is_seated(self) -> bool {
        self.shown() == self
    }

    #[inline(always)]
    fn shown(self) -> Self {
        // Acquire: pairs with the Release that ends a region, to see all that it wrote.
        Self::of(STATES[self.desk()].load(Acquire))
    }

    pub(crate) fn standing(self) -> Standing {
        // Acquire: pairs with `Seat::link`, to see what the region did before it merged, and
        // with `Seat::vacate`, so that a link of a later epoch fails the test below.
        let link = Desk::of(self).link.load(Acquire);
        match link {
            _ if !self.is_seated() => Standing::Dead,
            0 => Standing::Root,
            _ if link & NESTED != 0 => Standing::NestedIn(Self::of(link)),
            _ => Standing::MergedInto(Self::of(link)),
        }
    }

    /// The live region that answers for this one: union-find's `find`.
    pub(crate) fn root(mut self) -> Option<Self> {
        loop {
            match self.standing() {
                Standing::Dead => return None,
                Standing::Root => return Some(self),
                Standing::MergedInto(next) | Standing::NestedIn(next) => self = next,
            }
        }
    }

    /// Makes the region look in its tray before it ends. The caller holds that tray's lock.
    /// Returns false if it is no longer a live root.
    pub(crate) fn ring(self) -> bool {
        let ring = |state: u64| (Self::of(state) == self).then_some(state | BELL);
        // Relaxed: the tray's lock orders what is left there. Acquire: as in `is_seated`.
        matches!(self.standing(), Standing::Root)
            && STATES[self.desk()]
                .fetch_update(Relaxed, Acquire, ring)
                .is_ok()
    }
}

/// The identities that one runner has last seen at a few desks.
///
/// Epochs only rise, so all earlier ones are dead. Asking a busy desk each time would take its
/// cache line away from its tenant.
#[derive(Default)]
pub(crate) struct Sightings([u64; SIGHTINGS]);

impl Sightings {
    /// Like `!region.is_seated()`, and ordered by the Acquire load that made the sighting.
    #[inline(always)]
    pub(crate) fn is_gone(&mut self, region: Identity) -> bool {
        let seen = &mut self.0[region.desk() % SIGHTINGS];
        region.is_before(Identity::of(*seen)) || {
            *seen = region.shown().bits();
            *seen != region.bits()
        }
    }
}

/// The regions whose desks pass `test`.
fn regions_with(test: impl Fn(&Desk) -> bool) -> impl Iterator<Item = Identity> {
    // Relaxed: a tenant opens its desk before it marks it, and the caller is ordered after any
    // mark that it must see.
    (1..HALL.opened.load(Relaxed).min(DESKS_MAX)).filter_map(move |index| {
        let desk = Desk::at(index);
        if !test(desk) {
            return None;
        }
        // Acquire: pairs with the end of the last region, whose marks are then seen wiped. A
        // mark that is still there belongs to this region, or this region is dead too.
        let region = Identity::of(STATES[index].load(Acquire));
        test(desk).then_some(region)
    })
}

/// The regions that may be reading the shared object at `address`.
pub(crate) fn readers_of(address: usize) -> impl Iterator<Item = Identity> {
    let index = mark_index(address);
    // Acquire: pairs with `wipe_marks`, so a reader that has left has finished reading.
    regions_with(move |desk| [address, ANY_ADDRESS].contains(&desk.reads[index].load(Acquire)))
}

/// The regions whose undo logs may point into the collection at `address`.
pub(crate) fn keepers_of(address: usize) -> impl Iterator<Item = Identity> {
    // Acquire: pairs with `wipe_marks`, so a log that has let go has finished with it.
    regions_with(move |desk| desk.keeps.iter().any(|mark| mark.load(Acquire) == address))
}

/// The tenancy of a desk. Only its holder may change the desk's identity, link and marks.
pub(crate) struct Seat {
    pub(crate) identity: Identity,
    pub(crate) desk: &'static Desk,
    state: &'static AtomicU64,
    marked: Vec<&'static AtomicUsize>,
}

impl Seat {
    pub(crate) fn take(team: u64) -> Self {
        let vacant = HALL.vacant.lock().pop();
        let identity = vacant.unwrap_or_else(|| {
            // Relaxed: see `regions_with`.
            let index = HALL.opened.fetch_add(1, Relaxed);
            assert!(
                index < DESKS_MAX,
                "over {DESKS_MAX} threads are running transactions"
            );
            Identity::first(index)
        });
        let (desk, state) = (Desk::of(identity), &*STATES[identity.desk()]);
        // Relaxed: others learn of this region from a word or a mark, which is written later.
        desk.team.store(team, Relaxed);
        // Release: as in `vacate`, whose store this one replaces.
        state.store(identity.bits(), Release);
        Self {
            identity,
            desk,
            state,
            marked: Vec::new(),
        }
    }

    #[inline(always)]
    pub(crate) fn bell_has_rung(&self) -> bool {
        // Relaxed: the tray is read under its lock.
        self.state.load(Relaxed) & BELL != 0
    }

    /// The caller holds the tray's lock, and has dealt with all that is in it.
    pub(crate) fn silence_bell(&self) {
        // Release: as in `try_advance`, whose store this one replaces.
        self.state.store(self.identity.bits(), Release);
    }

    /// Ends the region and begins the next, unless the bell has rung.
    #[inline]
    pub(crate) fn try_advance(&mut self) -> bool {
        self.wipe_marks();
        let next = self.identity.next();
        let shown = next.map_or(0, Identity::bits);
        // Release: pairs with `is_seated`, and publishes everything that the region wrote.
        if self
            .state
            .compare_exchange(self.identity.bits(), shown, Release, Relaxed)
            .is_err()
        {
            return false;
        }
        match next {
            Some(next) => self.identity = next,
            None => *self = Self::take(self.desk.team.load(Relaxed)),
        }
        true
    }

    /// Gives the desk up. Its region is dead, through its root, or holds nothing.
    pub(crate) fn vacate(mut self) {
        self.wipe_marks();
        let next = self.identity.next();
        // Release: pairs with `is_seated`.
        self.state.store(next.map_or(0, Identity::bits), Release);
        // Release: pairs with `standing`, which then sees the state above.
        self.desk.link.store(0, Release);
        HALL.vacant.lock().extend(next);
    }

    pub(crate) fn merge_into(&self, root: Identity) {
        self.link(root.bits());
    }

    pub(crate) fn nest_in(&self, parent: Identity) {
        self.link(parent.bits() | NESTED);
    }

    fn link(&self, link: u64) {
        // Release: pairs with `standing`, and publishes everything that the region wrote.
        self.desk.link.store(link, Release);
    }

    #[inline(always)]
    pub(crate) fn has_read_mark(&self, address: usize) -> bool {
        // Relaxed: only the tenant writes marks.
        let mark = self.desk.reads[mark_index(address)].load(Relaxed);
        mark == address || mark == ANY_ADDRESS
    }

    /// The caller follows this with a `SeqCst` fence.
    #[inline]
    pub(crate) fn mark_read(&mut self, address: usize) {
        let mark = &self.desk.reads[mark_index(address)];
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
        let mark = &self.desk.reads[mark_index(address)];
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
    pub(crate) fn mark_kept(&mut self, address: usize) -> bool {
        for mark in &self.desk.keeps {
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
            // Release: pairs with `readers_of` and `keepers_of`.
            mark.store(0, Release);
        }
    }
}
