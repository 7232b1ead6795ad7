//! Aida's union-find forest of regions.
//!
//! A region that merges into another, or is nested in one, links its descriptor to that region.
//! Its objects keep its id, and belong to the root. It is dead as soon as the root is. Only a
//! descriptor's owner writes the link.

use super::descriptor::{Descriptor, NOTIFIED, state};
use super::id::RegionId;
use crate::sync::{Acquire, Relaxed, Release};

const NESTED: u64 = 1;

/// Where a region is in the forest.
#[derive(Clone, Copy)]
pub(crate) enum Link {
    Dead,
    Root,
    MergedInto(RegionId),
    NestedIn(RegionId),
}

impl Descriptor {
    pub(super) fn set_link(&self, link: Link) {
        let word = match link {
            Link::Dead | Link::Root => 0,
            Link::MergedInto(root) => root.bits(),
            Link::NestedIn(parent) => parent.bits() | NESTED,
        };
        // Release: pairs with `RegionId::link`, and publishes everything that the region wrote.
        self.link.store(word, Release);
    }
}

impl RegionId {
    pub(crate) fn link(self) -> Link {
        // Acquire: pairs with `set_link`. So we see what the region did before it merged, and if
        // the link is that of a later region, the test below sees that this one has ended.
        let link = Descriptor::of(self).link.load(Acquire);
        match link {
            _ if !self.is_current() => Link::Dead,
            0 => Link::Root,
            _ if link & NESTED != 0 => Link::NestedIn(Self::of(link)),
            _ => Link::MergedInto(Self::of(link)),
        }
    }

    /// The live region that owns this one's objects: union-find's `find`.
    pub(crate) fn root(mut self) -> Option<Self> {
        loop {
            match self.link() {
                Link::Dead => return None,
                Link::Root => return Some(self),
                Link::MergedInto(next) | Link::NestedIn(next) => self = next,
            }
        }
    }

    /// Makes the region look in its inbox before it ends. The caller holds that inbox's lock.
    /// Returns false if the region is no longer a live root.
    pub(crate) fn notify(self) -> bool {
        let notify = |state: u64| (Self::of(state) == self).then_some(state | NOTIFIED);
        // Relaxed: the inbox's lock orders what is left there. Acquire: a failure means that the
        // region has ended, and pairs with the Release that ended it.
        matches!(self.link(), Link::Root)
            && state(self.index())
                .fetch_update(Relaxed, Acquire, notify)
                .is_ok()
    }
}
