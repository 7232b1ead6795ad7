//! Marks: addresses that a region publishes in its descriptor, so that it need not write to a
//! cache line that other cores read.
//!
//! - A *read mark* says that it reads a shared object. See `lock::acquire`.
//! - A *hazard pointer* says that its undo log points into a collection. See `keep_alive`.
//!
//! Only the descriptor's owner writes them, and it clears them before its region ends.

use super::descriptor::{Descriptor, READ_MARKS, current_region};
use super::id::RegionId;
use crate::sync::{Acquire, AtomicUsize, Relaxed, Release};

/// Stands for every address that hashes to one read mark.
const ANY_ADDRESS: usize = 1;

#[inline(always)]
fn mark_index(address: usize) -> usize {
    if cfg!(keylane_loom) {
        return 0; // Addresses differ between runs, and a model must not.
    }
    ((address as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - READ_MARKS.ilog2())) as usize
}

/// The regions whose descriptors pass `test`.
fn regions_with(test: impl Fn(&Descriptor) -> bool) -> impl Iterator<Item = RegionId> {
    Descriptor::opened().filter_map(move |index| {
        let descriptor = Descriptor::at(index);
        if !test(descriptor) {
            return None;
        }
        // Earlier regions cleared their marks before this one began. So a mark that is still
        // there after this load belongs to this region, or else this region is dead too.
        let region = current_region(index);
        test(descriptor).then_some(region)
    })
}

/// The regions that may be reading the shared object at `address`.
pub(crate) fn readers_of(address: usize) -> impl Iterator<Item = RegionId> {
    let index = mark_index(address);
    // Acquire: pairs with `Marks::clear`, so a reader that has left has finished reading.
    regions_with(move |owner| [address, ANY_ADDRESS].contains(&owner.reads[index].load(Acquire)))
}

/// The regions whose undo logs may point into the collection at `address`.
pub(super) fn protectors_of(address: usize) -> impl Iterator<Item = RegionId> {
    // Acquire: pairs with `Marks::clear`, so a log that has let go has finished with it.
    let is_for_it = move |hazard: &AtomicUsize| hazard.load(Acquire) == address;
    regions_with(move |owner| owner.hazards.iter().any(is_for_it))
}

/// The owner's side of one descriptor's marks. Its own loads are `Relaxed`: nobody else writes.
pub(crate) struct Marks {
    descriptor: &'static Descriptor,
    in_use: Vec<&'static AtomicUsize>,
}

impl Marks {
    pub(super) fn new(descriptor: &'static Descriptor) -> Self {
        let in_use = Vec::new();
        Self { descriptor, in_use }
    }

    #[inline(always)]
    pub(crate) fn has_read(&self, address: usize) -> bool {
        let mark = self.descriptor.reads[mark_index(address)].load(Relaxed);
        mark == address || mark == ANY_ADDRESS
    }

    /// The caller follows this with a `SeqCst` fence.
    #[inline]
    pub(crate) fn add_read(&mut self, address: usize) {
        let mark = &self.descriptor.reads[mark_index(address)];
        // Release: pairs with `readers_of`, which then sees this region's id and not an older one.
        match mark.load(Relaxed) {
            0 => {
                mark.store(address, Release);
                self.in_use.push(mark);
            }
            other if other != address => mark.store(ANY_ADDRESS, Release),
            _ => {}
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

    /// Publishes a hazard pointer to a collection. Returns false if all are in use.
    #[inline(always)]
    pub(super) fn add_hazard(&mut self, address: usize) -> bool {
        for hazard in &self.descriptor.hazards {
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
            // Release: pairs with `readers_of` and `protectors_of`.
            mark.store(0, Release);
        }
    }
}
