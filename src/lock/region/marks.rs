//! Read marks: the addresses of the shared objects that a region reads. It publishes them in its
//! own descriptor, so that it need not write to a cache line that other cores read. See
//! `lock::acquire` for how they keep writers out.
//!
//! Only the descriptor's owner writes them, and it clears them before its region ends. They are
//! exact, so transactions on different objects never meet. An address hashes to an *index*, and its
//! mark goes there or elsewhere in that cache line. If the line is full it goes in the *overflow*
//! set, under a lock, and the line then stays full until the region ends. One more place is for the
//! *first* hash segment that a region reads, which is all that many short transactions mark.
//!
//! # Finding the readers
//!
//! A writer need not look at every descriptor. They are dealt into 32 groups, and each index has a
//! *summary* word with two bits for each group:
//!
//! - PRESENT: the group may have a mark for this index. A reader writes its mark, fences, and sets
//!   the bit if it finds it clear. A reader that keeps coming back only loads it.
//! - CHECKING: a writer has found no mark in the group, and is clearing PRESENT. It swaps PRESENT
//!   for CHECKING, fences, looks again, and then drops CHECKING, or swaps back if there is a mark.
//!
//! Writers look at the groups that have either bit. The fences are `SeqCst`: either the reader
//! sees PRESENT cleared and sets it again, or the second look sees its mark.

use std::mem;

use super::descriptor::{Descriptor, current_region};
use super::id::RegionId;
use super::registry::{GROUPS, members_of, owned_count};
use crate::sync::{
    AcqRel, Acquire, AtomicU64, AtomicUsize, Mutex, Relaxed, Release, SeqCst, fence, per_process,
    unless_modelled,
};

const LINE: usize = unless_modelled(8, 1);
const LINES: usize = unless_modelled(64, 1);
const INDICES: usize = LINES * LINE;

/// With no more descriptors than this, looking at them all is cheaper than keeping summaries exact.
const UNSUMMARIZED_MAX: usize = unless_modelled(8, 0);

per_process! {
    static SUMMARIES: [AtomicU64; INDICES] = std::array::from_fn(|_| AtomicU64::new(0));
}

#[inline]
fn index_of(address: usize) -> usize {
    // Objects of one collection are evenly spaced, and this multiplier spreads those best.
    ((address as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 55) as usize % INDICES
}

/// The marks of one descriptor. 0 is a free place.
#[repr(C, align(128))]
pub(super) struct MarkTable {
    places: [AtomicUsize; INDICES],
    first: AtomicUsize,
    overflow: Mutex<foldhash::HashSet<usize>>,
}

impl Default for MarkTable {
    fn default() -> Self {
        Self {
            places: std::array::from_fn(|_| AtomicUsize::new(0)),
            first: AtomicUsize::new(0),
            overflow: Mutex::default(),
        }
    }
}

impl MarkTable {
    #[inline]
    fn line(&self, index: usize) -> &[AtomicUsize] {
        &self.places[index / LINE * LINE..][..LINE]
    }

    /// Whether the first mark, or one in the line of `index`, passes `test`. `None` if none does
    /// and the line is full.
    fn line_has(&self, index: usize, test: impl Fn(usize) -> bool) -> Option<bool> {
        // Acquire: pairs with the stores of 0, so a reader that has left has finished reading.
        let first = self.first.load(Acquire);
        if first != 0 && test(first) {
            return Some(true);
        }
        let mut has_room = false;
        for place in self.line(index) {
            // Acquire: pairs with the stores of 0, so a reader that has left has finished reading.
            match place.load(Acquire) {
                0 => has_room = true,
                mark if test(mark) => return Some(true),
                _ => {}
            }
        }
        has_room.then_some(false)
    }

    fn contains(&self, address: usize) -> bool {
        self.line_has(index_of(address), |mark| mark == address)
            .unwrap_or_else(|| self.overflow.lock().contains(&address))
    }
}

/// A region that is reading the shared object at `address`, and for which `counts` is true. The
/// caller has just passed a `SeqCst` fence, or is ordered after the readers by other means.
pub(crate) fn find_reader(
    address: usize,
    mut counts: impl FnMut(RegionId) -> bool,
) -> Option<RegionId> {
    let reader_at = |descriptor: usize| {
        let table = &Descriptor::at(descriptor).marks;
        // Earlier regions cleared their marks before this one began. So a mark that is still there
        // after this load belongs to this region, or else this region is dead too.
        let region = table
            .contains(address)
            .then(|| current_region(descriptor))?;
        table.contains(address).then_some(region)
    };
    let index = index_of(address);
    // Acquire: pairs with `clear_group`, whose thread saw that the group's readers had left.
    let summary = SUMMARIES[index].load(Acquire);
    let mut groups = (summary | summary >> GROUPS) % (1 << GROUPS);
    while groups != 0 {
        let group = groups.trailing_zeros() as usize;
        groups &= groups - 1;
        let mut readers = members_of(group).filter_map(reader_at);
        if let Some(reader) = readers.find(|&reader| counts(reader)) {
            return Some(reader);
        }
        let is_worth_it = owned_count() > UNSUMMARIZED_MAX || members_of(group).next().is_none();
        if is_worth_it && is_unmarked(group, index) {
            clear_group(group, index);
        }
    }
    None
}

fn is_unmarked(group: usize, index: usize) -> bool {
    members_of(group).all(|descriptor| {
        let table = &Descriptor::at(descriptor).marks;
        table.line_has(index, |mark| index_of(mark) == index) == Some(false)
    })
}

/// Takes `group` out of the summary of `index`, unless a reader of it has come meanwhile.
fn clear_group(group: usize, index: usize) {
    let (summary, present, checking) = (&SUMMARIES[index], 1 << group, 1 << (GROUPS + group));
    let begin =
        |word: u64| (word & (present | checking) == present).then_some(word ^ (present | checking));
    // AcqRel: each change pairs with the next, and with the load in `find_reader`.
    if summary.fetch_update(AcqRel, Relaxed, begin).is_ok() {
        fence(SeqCst);
        if !is_unmarked(group, index) {
            summary.fetch_or(present, SeqCst);
        }
        summary.fetch_and(!checking, AcqRel);
    }
}

/// The owner's side of one descriptor's marks. Its own loads are `Relaxed`: nobody else writes.
pub(crate) struct Marks {
    table: &'static MarkTable,
    summaries: &'static [AtomicU64; INDICES],
    /// The PRESENT bit of the descriptor's group.
    present: u64,
    /// Whether the place of the first mark has been used.
    has_first: bool,
    /// A bit for each line that has been written, and for each that has overflowed.
    used_lines: u64,
    overflowed_lines: u64,
}

impl Marks {
    pub(super) fn new(descriptor: usize) -> Self {
        Self {
            table: &Descriptor::at(descriptor).marks,
            summaries: &SUMMARIES,
            present: 1 << (descriptor % GROUPS),
            has_first: false,
            used_lines: 0,
            overflowed_lines: 0,
        }
    }

    /// Whether `address` is marked at its own index. A mark in any other place is missed.
    #[inline]
    pub(crate) fn has_read(&self, address: usize) -> bool {
        self.table.places[index_of(address)].load(Relaxed) == address
    }

    #[inline]
    pub(crate) fn has_first(&self) -> bool {
        self.has_first
    }

    /// Publishes the first mark, which `has_read` does not see. `has_first` must be false.
    #[inline]
    pub(crate) fn add_first(&mut self, address: usize) {
        self.has_first = true;
        // Release: pairs with `find_reader`, which then sees this region's id, not an older.
        self.table.first.store(address, Release);
        self.publish(index_of(address));
    }

    /// Publishes a mark. Its last write is followed by a `SeqCst` fence.
    #[inline]
    pub(crate) fn add(&mut self, address: usize) {
        let index = index_of(address);
        if self.table.places[index].load(Relaxed) == 0 {
            // Release: pairs with `find_reader`, which then sees this region's id and no older one.
            self.table.places[index].store(address, Release);
            self.used_lines |= 1 << (index / LINE);
            self.publish(index);
        } else {
            self.add_elsewhere(address);
        }
    }

    #[inline(never)]
    fn add_elsewhere(&mut self, address: usize) {
        let index = index_of(address);
        let line = self.table.line(index);
        let holding = |mark: usize| line.iter().find(|place| place.load(Relaxed) == mark);
        if holding(address).is_some() {
            return;
        } else if let Some(free) = holding(0) {
            // Release: pairs with `find_reader`, which then sees this region's id, not an older.
            free.store(address, Release);
        } else {
            self.overflowed_lines |= 1 << (index / LINE);
            self.table.overflow.lock().insert(address);
        }
        self.publish(index);
    }

    #[inline]
    fn publish(&self, index: usize) {
        fence(SeqCst);
        // SeqCst, as is the caller's next load of the word: another reader of the group may have
        // set the bit, and a writer whose claim that load misses has to see the bit all the same.
        if self.summaries[index].load(SeqCst) & self.present == 0 {
            std::hint::cold_path();
            self.summaries[index].fetch_or(self.present, SeqCst);
            fence(SeqCst);
        }
    }

    /// Drops a mark, unless its line has to stay full.
    pub(crate) fn remove(&mut self, address: usize) {
        let index = index_of(address);
        if self.table.first.load(Relaxed) == address {
            // Release: pairs with `line_has`.
            self.table.first.store(0, Release);
        }
        let has_overflowed = self.overflowed_lines >> (index / LINE) & 1 == 1;
        for place in self.table.line(index) {
            if place.load(Relaxed) == address && !has_overflowed {
                // Release: pairs with `line_has`.
                place.store(0, Release);
            }
        }
    }

    #[inline]
    pub(super) fn clear(&mut self) {
        self.has_first = false;
        // Release: pairs with `line_has`.
        self.table.first.store(0, Release);
        if self.used_lines != 0 {
            self.clear_lines();
        }
    }

    #[inline(never)]
    fn clear_lines(&mut self) {
        let mut lines = mem::take(&mut self.used_lines);
        while lines != 0 {
            for place in self.table.line(lines.trailing_zeros() as usize * LINE) {
                // Release: pairs with `line_has`.
                place.store(0, Release);
            }
            lines &= lines - 1;
        }
        if self.overflowed_lines != 0 {
            self.clear_overflow();
        }
    }

    #[cold]
    fn clear_overflow(&mut self) {
        self.overflowed_lines = 0;
        *self.table.overflow.lock() = Default::default();
    }
}
