//! One try at locking an object, in any state. See `word` for the states.
//!
//! # Readers against a writer
//!
//! A second reader sets SHARED. From then on readers leave the word alone and publish read marks
//! in their own descriptors, so a tree's root stays in every core's cache.
//!
//! - A reader writes its mark, fences, and reads the word again.
//! - A writer writes its claim, fences, and reads the marks. See `region::marks`.
//!
//! The fences are `SeqCst` because each side writes one place and then reads another. If the
//! reader's comes first, the writer sees the mark and is blocked. If the writer's comes first,
//! the reader sees the claim and is blocked. A blocked writer's claim stays, so that new readers
//! queue behind it.

use super::region::id::RegionId;
use super::region::marks::{Marks, find_reader};
use super::region::registry::DescriptorGuard;
use super::region::union_find::Link;
use super::whole_readers::WholeReaders;
use super::word::{Ownership, SHARED, WATCHED, WRITE};
use crate::sync::{SeqCst, fence};

/// How one try at an object went.
pub(crate) enum Try {
    Taken,
    /// The word changed meanwhile. Try again.
    Raced,
    Held(RegionId),
}

/// What the holder of an object is to the region that wants it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Relation {
    Dead,
    /// The region itself, or one that has merged into it.
    Own,
    /// An ancestor of the region, or a region that has merged into that ancestor.
    Ancestor(RegionId),
    Other,
}

/// A region that wants an object.
pub(crate) struct Requester<'a> {
    pub(crate) guard: &'a mut DescriptorGuard,
    /// The regions that the requester is nested in, whose locks it may take over.
    pub(crate) ancestors: &'a [RegionId],
}

/// Publishes a read mark for a shared object. Returns false if its word is no longer `word`.
#[inline(never)]
pub(super) fn join_readers(marks: &mut Marks, object: &Ownership, word: u64) -> bool {
    marks.add(object.address());
    object.is_still(word)
}

impl Requester<'_> {
    pub(crate) fn try_read(&mut self, object: &Ownership) -> Try {
        let word = object.load();
        let (holder, own) = (RegionId::of(word), self.guard.id().bits());
        let taken_if = |taken: bool| if taken { Try::Taken } else { Try::Raced };
        // A shared object with no claim needs only a mark, whoever read it first.
        if word & (SHARED | WRITE) != SHARED {
            let shared = match self.relation(holder) {
                Relation::Own if holder.bits() == own => return Try::Taken,
                // Putting our own id in the word lets later accesses take the fast path.
                Relation::Own => return taken_if(object.replace(word, word ^ holder.bits() | own)),
                Relation::Dead if word & SHARED == 0 => {
                    return taken_if(object.replace(word, own | word & WATCHED));
                }
                Relation::Dead => word & !WRITE,
                Relation::Other if word & WRITE != 0 => return Try::Held(holder),
                Relation::Other => word | SHARED,
                // An ancestor's write lock becomes a claim, which still keeps other regions out.
                // The word gets the ancestor's id, so that its whole readers take the fast path.
                Relation::Ancestor(ancestor) => word ^ holder.bits() | ancestor.bits() | SHARED,
            };
            if shared != word {
                object.replace(word, shared);
                return Try::Raced;
            }
        }
        taken_if(join_readers(&mut self.guard.marks, object, word))
    }

    pub(crate) fn try_write(&mut self, object: &Ownership) -> Try {
        let word = object.load();
        let holder = RegionId::of(word);
        let shared = match self.relation(holder) {
            Relation::Other => return Try::Held(holder),
            // An ancestor's whole readers do not set SHARED, so assume that there are readers.
            Relation::Ancestor(_) => SHARED,
            Relation::Own | Relation::Dead => word & SHARED,
        };
        let claim = self.guard.id().bits() | WRITE | shared | word & WATCHED;
        if claim != word && !object.replace(word, claim) {
            return Try::Raced;
        }
        if shared == 0 {
            return Try::Taken;
        }
        fence(SeqCst);
        let is_other = |reader: RegionId| self.relation(reader) == Relation::Other;
        let whole_reader = |&ancestor: &RegionId| WholeReaders::of(ancestor).find(is_other);
        let reader = find_reader(object.address(), is_other);
        match reader.or_else(|| self.ancestors.iter().find_map(whole_reader)) {
            Some(reader) => Try::Held(reader),
            None if object.replace(claim, claim & !SHARED) => Try::Taken,
            None => Try::Raced,
        }
    }

    /// Gives up the right to read `object`, if that can be done without giving up any other.
    pub(crate) fn unlock_read(&mut self, object: &Ownership) {
        let (word, own) = (object.load(), self.guard.id());
        if RegionId::of(word) == own && word & WRITE == 0 {
            object.replace(word, word ^ own.bits() | RegionId::NOBODY.bits());
        }
        self.guard.marks.remove(object.address());
    }

    fn relation(&self, mut region: RegionId) -> Relation {
        loop {
            if region == self.guard.id() {
                return Relation::Own;
            }
            if !region.is_current() {
                return Relation::Dead;
            }
            if self.ancestors.contains(&region) {
                return Relation::Ancestor(region);
            }
            match region.link() {
                Link::Dead => return Relation::Dead,
                Link::MergedInto(next) => region = next,
                Link::Root | Link::NestedIn(_) => return Relation::Other,
            }
        }
    }
}
