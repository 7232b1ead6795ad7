//! Marks: addresses that a region publishes in its descriptor, so that it need not write to a
//! cache line that other cores read.
//!
//! - A *read mark* says that it reads a shared object. See `lock::acquire`.
//! - A *hazard pointer* says that its undo log points into a collection. See `keep_alive`.
//!
//! Only the descriptor's owner writes them, and it clears them before its region ends.
//!
//! # Finding the readers
//!
//! A writer need not look at every descriptor. They are dealt into 32 groups, and each index of a
//! read mark has a *summary* word with two bits for each group:
//!
//! - PRESENT: the group may have a mark at this index. A reader writes its mark, fences, and sets
//!   the bit if it finds it clear. A reader that keeps coming back only loads it.
//! - CHECKING: a writer has found no mark in the group, and is clearing PRESENT. It swaps PRESENT
//!   for CHECKING, fences, looks again, and then drops CHECKING, or swaps back if there is a mark.
//!
//! Writers look at the groups that have either bit. The fences are `SeqCst`: either the reader
//! sees PRESENT cleared and sets it again, or the second look sees its mark.

use super::descriptor::{Descriptor, HAZARDS, READ_MARKS, current_region};
use super::id::RegionId;
use crate::sync::{
    AcqRel, Acquire, AtomicU64, AtomicUsize, Relaxed, Release, SeqCst, fence, per_process,
    unless_modelled,
};

const GROUPS: usize = 32;
/// With no more descriptors than this, looking at them all is cheaper than keeping summaries exact.
const UNSUMMARIZED_MAX: usize = unless_modelled(8, 0);
/// A hazard pointer goes in the first free one of this many places.
const HAZARD_PROBES: usize = unless_modelled(4, 2);

per_process! {
    static SUMMARIES: [AtomicU64; READ_MARKS] = std::array::from_fn(|_| AtomicU64::new(0));
}

/// Stands for every address that hashes to one read mark.
const ANY_ADDRESS: usize = 1;

#[inline(always)]
fn mark_index(address: usize) -> usize {
    if cfg!(keylane_loom) {
        return 0; // Addresses differ between runs, and a model must not.
    }
    ((address as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - READ_MARKS.ilog2())) as usize
}

#[inline(always)]
fn hazard_index(address: usize, probe: usize) -> usize {
    (mark_index(address) + probe) % HAZARDS
}

/// The region of the descriptor at `index`, if the descriptor passes `test`.
fn region_with(index: usize, test: impl Fn(&Descriptor) -> bool) -> Option<RegionId> {
    let descriptor = Descriptor::at(index);
    // Earlier regions cleared their marks before this one began. So a mark that is still there
    // after this load belongs to this region, or else this region is dead too.
    let region = test(descriptor).then(|| current_region(index))?;
    test(descriptor).then_some(region)
}

/// A region that may be reading the shared object at `address`, and that `counts`. The caller has
/// just passed a `SeqCst` fence.
pub(crate) fn find_reader(address: usize, counts: impl Fn(RegionId) -> bool) -> Option<RegionId> {
    let mark = mark_index(address);
    // Acquire: pairs with `Marks::clear`, so a reader that has left has finished reading.
    let mark_of = |owner: &Descriptor| owner.reads[mark].load(Acquire);
    let reads_it = |owner: &Descriptor| [address, ANY_ADDRESS].contains(&mark_of(owner));
    // Acquire: pairs with `clear_group`, whose thread saw that the group's readers had left.
    let summary = SUMMARIES[mark].load(Acquire);
    let (mut groups, opened) = (
        summary as u32 | (summary >> GROUPS) as u32,
        Descriptor::opened().end,
    );
    while groups != 0 {
        let group = groups.trailing_zeros() as usize;
        groups &= groups - 1;
        let mut readers = members_of(group).filter_map(|index| region_with(index, reads_it));
        if let Some(reader) = readers.find(|&reader| counts(reader)) {
            return Some(reader);
        }
        let is_unmarked = || members_of(group).all(|index| mark_of(Descriptor::at(index)) == 0);
        if opened > UNSUMMARIZED_MAX && is_unmarked() {
            clear_group(&SUMMARIES[mark], group, is_unmarked);
        }
    }
    None
}

fn members_of(group: usize) -> impl Iterator<Item = usize> {
    (group..Descriptor::opened().end).step_by(GROUPS)
}

/// Takes `group` out of `summary`, unless a reader of it has come meanwhile.
fn clear_group(summary: &AtomicU64, group: usize, is_unmarked: impl Fn() -> bool) {
    let (present, checking) = (1 << group, 1 << (GROUPS + group));
    let begin =
        |word: u64| (word & (present | checking) == present).then_some(word ^ (present | checking));
    // AcqRel: each change pairs with the next, and with the load in `find_reader`.
    if summary.fetch_update(AcqRel, Relaxed, begin).is_ok() {
        fence(SeqCst);
        if !is_unmarked() {
            summary.fetch_or(present, SeqCst);
        }
        summary.fetch_and(!checking, AcqRel);
    }
}

/// The regions whose undo logs may point into the collection at `address`.
pub(super) fn protectors_of(address: usize) -> impl Iterator<Item = RegionId> {
    // Acquire: pairs with `Marks::clear`, so a log that has let go has finished with it.
    let protects = move |owner: &Descriptor| {
        let hazard = |probe: usize| owner.hazards[hazard_index(address, probe)].load(Acquire);
        (0..HAZARD_PROBES).any(|probe| hazard(probe) == address)
    };
    Descriptor::opened().filter_map(move |index| region_with(index, protects))
}

/// The owner's side of one descriptor's marks. Its own loads are `Relaxed`: nobody else writes.
pub(crate) struct Marks {
    descriptor: &'static Descriptor,
    in_use: Vec<&'static AtomicUsize>,
    summaries: &'static [AtomicU64; READ_MARKS],
    /// Its group's PRESENT bit.
    present: u64,
}

impl Marks {
    pub(super) fn new(index: usize) -> Self {
        Self {
            descriptor: Descriptor::at(index),
            in_use: Vec::new(),
            summaries: &SUMMARIES,
            present: 1 << (index % GROUPS),
        }
    }

    #[inline(always)]
    pub(crate) fn has_read(&self, address: usize) -> bool {
        let mark = self.descriptor.reads[mark_index(address)].load(Relaxed);
        mark == address || mark == ANY_ADDRESS
    }

    /// Publishes a read mark. Its last write is followed by a `SeqCst` fence.
    #[inline(always)]
    pub(crate) fn add_read(&mut self, address: usize) {
        let index = mark_index(address);
        let mark = &self.descriptor.reads[index];
        // Release: pairs with `find_reader`, which then sees this region's id and not an older one.
        match mark.load(Relaxed) {
            0 => {
                mark.store(address, Release);
                self.in_use.push(mark);
            }
            other if other != address => mark.store(ANY_ADDRESS, Release),
            _ => {}
        }
        fence(SeqCst);
        // SeqCst, as is the caller's next load of the word: another reader of the group may have
        // set the bit, and a writer whose claim that load misses has to see the bit all the same.
        if self.summaries[index].load(SeqCst) & self.present == 0 {
            std::hint::cold_path();
            self.summaries[index].fetch_or(self.present, SeqCst);
            fence(SeqCst);
        }
    }

    /// Drops a read mark, unless it also stands for other objects.
    pub(crate) fn remove_read(&mut self, address: usize) {
        let mark = &self.descriptor.reads[mark_index(address)];
        if mark.load(Relaxed) == address {
            // Release: as in `clear`.
            mark.store(0, Release);
            let is_it = |&other: &&AtomicUsize| std::ptr::eq(other, mark);
            if let Some(place) = self.in_use.iter().rposition(is_it) {
                self.in_use.swap_remove(place);
            }
        }
    }

    /// It may say no although there is one.
    #[inline(always)]
    pub(super) fn has_hazard(&self, address: usize) -> bool {
        self.descriptor.hazards[hazard_index(address, 0)].load(Relaxed) == address
    }

    /// Publishes a hazard pointer to a collection. Returns false if its places are all in use.
    #[inline(always)]
    pub(super) fn add_hazard(&mut self, address: usize) -> bool {
        for probe in 0..HAZARD_PROBES {
            let hazard = &self.descriptor.hazards[hazard_index(address, probe)];
            match hazard.load(Relaxed) {
                0 => {
                    // No fence: the caller holds a handle, whose drop orders this before the last
                    // drop. Release: as in `add_read`.
                    hazard.store(address, Release);
                    self.in_use.push(hazard);
                    return true;
                }
                protected if protected == address => return true,
                _ => {}
            }
        }
        false
    }

    #[inline]
    pub(super) fn clear(&mut self) {
        while let Some(mark) = self.in_use.pop() {
            // Release: pairs with `find_reader` and `protectors_of`.
            mark.store(0, Release);
        }
    }
}
