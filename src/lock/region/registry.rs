//! Hands out descriptors, and takes them back for reuse.

use std::num::NonZero;

use super::descriptor::{Descriptor, NOTIFIED, state};
use super::id::{DESCRIPTORS_MAX, RegionId};
use super::marks::Marks;
use super::union_find::Link;
use crate::sync::{Acquire, AtomicU64, Mutex, Relaxed, Release, per_process, unless_modelled};

per_process! {
    /// The next id of each descriptor that has no owner.
    static FREE: Mutex<Vec<RegionId>> = Mutex::default();
}

/// Descriptors are dealt into this many groups. See `marks`.
pub(super) const GROUPS: usize = unless_modelled(32, 2);
const WORDS_PER_GROUP: usize = unless_modelled(DESCRIPTORS_MAX / GROUPS / 64, 1);

/// Which descriptors have an owner, so that a search for marks skips the free ones. A bit is set
/// before its owner's first mark, and so before that mark's fence. It is cleared with Release after
/// the last, which pairs with the Acquire load in `members_of`.
#[derive(Default)]
struct Owned {
    bits: [[AtomicU64; WORDS_PER_GROUP]; GROUPS],
    /// Relaxed: the count only decides whether to tidy the summaries of marks.
    count: std::sync::atomic::AtomicUsize,
}

per_process! {
    static OWNED: Owned = Owned::default();
}

fn owned_bit(index: usize) -> (&'static AtomicU64, u64) {
    let member = index / GROUPS;
    (&OWNED.bits[index % GROUPS][member / 64], 1 << (member % 64))
}

pub(super) fn owned_count() -> usize {
    OWNED.count.load(Relaxed)
}

/// The indices of the group's descriptors that have an owner.
pub(super) fn members_of(group: usize) -> impl Iterator<Item = usize> {
    let words = OWNED.bits[group]
        .iter()
        .take(Descriptor::opened().div_ceil(64 * GROUPS));
    words.enumerate().flat_map(move |(word, bits)| {
        let mut bits = bits.load(Acquire);
        std::iter::from_fn(move || {
            let member = 64 * word + NonZero::new(bits)?.trailing_zeros() as usize;
            bits &= bits - 1;
            Some(member * GROUPS + group)
        })
    })
}

/// Whether there are descriptors to spare for work that could also do without.
pub(crate) fn has_spare_descriptors() -> bool {
    Descriptor::opened() < DESCRIPTORS_MAX / 2 || !FREE.lock().is_empty()
}

/// Ownership of a descriptor. Only its holder may change the descriptor's id, link and marks.
pub(crate) struct DescriptorGuard {
    id: RegionId,
    descriptor: &'static Descriptor,
    state: &'static AtomicU64,
    pub(crate) marks: Marks,
}

impl DescriptorGuard {
    pub(super) fn take(executor_id: u64) -> Self {
        let free = FREE.lock().pop();
        let id = free.unwrap_or_else(|| RegionId::first(Descriptor::open()));
        let (descriptor, state) = (Descriptor::of(id), state(id.index()));
        let (word, bit) = owned_bit(id.index());
        word.fetch_or(bit, Release);
        OWNED.count.fetch_add(1, Relaxed);
        // Relaxed: others learn of this region from a word or a mark, which is written later.
        descriptor.executor_id.store(executor_id, Relaxed);
        // Release: pairs with `current_region`, which may read this store in place of `free`'s.
        state.store(id.bits(), Release);
        Self {
            id,
            descriptor,
            state,
            marks: Marks::new(id.index()),
        }
    }

    #[inline]
    pub(crate) fn id(&self) -> RegionId {
        self.id
    }

    #[inline]
    pub(crate) fn descriptor(&self) -> &'static Descriptor {
        self.descriptor
    }

    #[inline]
    pub(crate) fn is_notified(&self) -> bool {
        // Relaxed: the inbox is read under its lock.
        self.state.load(Relaxed) & NOTIFIED != 0
    }

    /// The caller holds the inbox's lock, and has dealt with all that is in it.
    pub(super) fn clear_notified(&self) {
        // Release: pairs with `current_region`, which may read this store in place of `try_end`'s.
        self.state.store(self.id.bits(), Release);
    }

    /// Ends the region and begins the next, unless it has been notified. Either way its marks
    /// are cleared.
    #[inline]
    pub(super) fn try_advance(&mut self) -> bool {
        self.marks.clear();
        let Some(next) = self.id.next() else {
            return self.try_wear_out();
        };
        let advanced = self.try_end(next.bits());
        if advanced {
            self.id = next;
        }
        advanced
    }

    #[inline]
    fn try_end(&self, next: u64) -> bool {
        // Release: pairs with `current_region`, and publishes everything that the region wrote.
        (self
            .state
            .compare_exchange(self.id.bits(), next, Release, Relaxed))
        .is_ok()
    }

    /// Ends a descriptor's last region, and takes another descriptor.
    #[cold]
    fn try_wear_out(&mut self) -> bool {
        let ended = self.try_end(0);
        if ended {
            *self = Self::take(self.descriptor.executor_id.load(Relaxed));
        }
        ended
    }

    /// Gives the descriptor up. Its region is dead, through its root, or holds nothing.
    pub(super) fn free(mut self) {
        self.marks.clear();
        let next = self.id.next();
        // Release: pairs with `current_region`.
        self.state.store(next.map_or(0, RegionId::bits), Release);
        self.descriptor.set_link(Link::Root);
        let (word, bit) = owned_bit(self.id.index());
        word.fetch_and(!bit, Release);
        OWNED.count.fetch_sub(1, Relaxed);
        FREE.lock().extend(next);
    }

    pub(super) fn merge_into(&self, root: RegionId) {
        self.descriptor.set_link(Link::MergedInto(root));
    }

    pub(super) fn nest_in(&self, parent: RegionId) {
        self.descriptor.set_link(Link::NestedIn(parent));
    }
}

#[cfg(all(test, not(keylane_loom)))]
mod tests {
    use super::*;
    use crate::{Executor, TxCell};

    /// The descriptors that a search for readers looks at, if every group may have one.
    fn searched() -> usize {
        (0..GROUPS).map(|group| members_of(group).count()).sum()
    }

    #[test]
    fn a_search_for_readers_visits_only_the_descriptors_in_use_now() {
        let burst = Vec::from_iter((0..5_000).map(|_| DescriptorGuard::take(0)));
        assert!(searched() >= 5_000);
        burst.into_iter().for_each(DescriptorGuard::free);

        let (executor, cell) = (
            Executor::builder().workers(4).build().unwrap(),
            TxCell::new(0),
        );
        let nested = executor.submit(0, move |tx| {
            (0..5_000).try_for_each(|_| {
                let three = tx.finish(|children| {
                    (0..3).for_each(|_| children.start(|tx, _| cell.get(tx).map(drop)))
                });
                three.map(drop)
            })
        });
        nested.wait().unwrap();
        executor.wait_idle();
        // The tests that run beside this one have a few.
        assert!(searched() < 100, "{}", searched());
    }
}
