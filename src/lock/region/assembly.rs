//! The runner's own side of its region: what has merged into it, and how it ends.

use std::mem;

use super::descriptor::Descriptor;
use super::id::RegionId;
use super::inbox::{DelegatedWork, Inbox, Merged, NO_AGE};
use super::registry::DescriptorGuard;
use crate::lock::effects::Effects;
use crate::sync::Relaxed;

/// A region, and the work that is to run in it.
pub(crate) struct Assembly {
    guard: DescriptorGuard,
    /// The descriptors of the regions that have merged into this one. Objects still name them.
    members: Vec<DescriptorGuard>,
    effects: Effects,
    /// Whether the region is to end after the running transaction.
    release_requested: bool,
    /// Whether there is an *answer* among the effects: one that someone may be waiting for.
    has_answers: bool,
    /// Whether a long run of quick transactions is under way, whose answers can share a release.
    is_batching: bool,
    /// Work that has been delegated here, and that the executor has yet to collect.
    delegated_work: Vec<DelegatedWork>,
    executor_id: u64,
    /// The priority under `contention::wait_die`. Lower is older, and wins.
    age: u64,
}

impl Assembly {
    pub(crate) fn new(executor_id: u64) -> Self {
        Self {
            guard: DescriptorGuard::take(executor_id),
            members: Vec::new(),
            effects: Effects::default(),
            release_requested: false,
            has_answers: false,
            is_batching: false,
            delegated_work: Vec::new(),
            executor_id,
            age: NO_AGE,
        }
    }

    #[inline]
    pub(crate) fn id(&self) -> RegionId {
        self.guard.id()
    }

    #[inline]
    pub(crate) fn guard(&mut self) -> &mut DescriptorGuard {
        &mut self.guard
    }

    #[inline]
    pub(crate) fn effects(&mut self) -> &mut Effects {
        &mut self.effects
    }

    #[inline]
    pub(crate) fn has_effects(&self) -> bool {
        !self.effects.is_empty()
    }

    /// Asks for the region to end after this transaction.
    #[inline]
    pub(crate) fn request_release(&mut self) {
        self.release_requested = true;
    }

    #[inline]
    pub(crate) fn note_answer(&mut self) {
        self.has_answers = true;
        self.release_requested |= !self.is_batching;
    }

    #[inline]
    pub(crate) fn has_answers(&self) -> bool {
        self.has_answers
    }

    #[inline]
    pub(crate) fn set_batching(&mut self, is_batching: bool) {
        self.is_batching = is_batching;
    }

    #[inline]
    pub(crate) fn is_release_requested(&self) -> bool {
        self.release_requested
    }

    /// Whether another thread waits for the region's objects, or has delegated to it.
    #[inline]
    pub(crate) fn is_notified(&self) -> bool {
        self.guard.is_notified()
    }

    pub(crate) fn member_count(&self) -> usize {
        self.members.len()
    }

    pub(crate) fn has_executor(&self) -> bool {
        self.executor_id != 0
    }

    pub(crate) fn is_same_executor(&self, region: RegionId) -> bool {
        // Relaxed: a stale answer only delays, since `delegate` asks again under the locks.
        let theirs = || Descriptor::of(region).executor_id.load(Relaxed);
        self.has_executor() && theirs() == self.executor_id
    }

    /// Takes on `age` if that is older, and returns the assembly's age.
    pub(crate) fn make_older(&mut self, age: u64) -> u64 {
        self.age = self.age.min(age);
        self.age
    }

    pub(crate) fn take_age(&mut self) -> u64 {
        mem::replace(&mut self.age, NO_AGE)
    }

    pub(crate) fn nest_in(&self, parent: RegionId) {
        self.guard.nest_in(parent);
    }

    /// Links the region under `owner`, and takes a new descriptor. Returns the old ones.
    fn give_region_to(&mut self, owner: RegionId) -> Vec<DescriptorGuard> {
        self.guard.merge_into(owner);
        let mut guards = mem::take(&mut self.members);
        let fresh = DescriptorGuard::take(self.executor_id);
        guards.push(mem::replace(&mut self.guard, fresh));
        guards
    }

    /// Gives the region, its effects and its work to `owner`, and starts afresh.
    pub(crate) fn merge_into(&mut self, owner: RegionId, work: DelegatedWork) -> Merged {
        self.delegated_work.push(work);
        (self.release_requested, self.has_answers, self.is_batching) = (false, false, false);
        Merged {
            guards: self.give_region_to(owner),
            effects: mem::take(&mut self.effects),
            work: mem::take(&mut self.delegated_work),
        }
    }

    /// Like `merge_into`, for a nested region whose runner ends with it.
    pub(crate) fn end_in(mut self, owner: RegionId) -> Merged {
        self.guard.merge_into(owner);
        self.members.push(self.guard);
        Merged {
            guards: self.members,
            effects: self.effects,
            work: self.delegated_work,
        }
    }

    pub(crate) fn absorb(&mut self, mut merged: Merged) {
        self.add_members(merged.guards);
        self.effects.append(&mut merged.effects);
        self.delegated_work.append(&mut merged.work);
    }

    /// Points merged regions straight at this one: union-find's path compression.
    pub(crate) fn add_members(&mut self, guards: Vec<DescriptorGuard>) {
        for guard in guards {
            guard.merge_into(self.id());
            self.members.push(guard);
        }
    }

    /// Absorbs the assemblies that have merged into this one so far.
    #[inline]
    pub(crate) fn poll_inbox(&mut self) {
        if self.is_notified() {
            self.absorb_inbox(&mut Inbox::lock(self.id()));
        }
    }

    pub(crate) fn absorb_inbox(&mut self, inbox: &mut Inbox) {
        self.make_older(inbox.age());
        inbox.take_merged().for_each(|merged| self.absorb(merged));
    }

    pub(crate) fn take_delegated(&mut self) -> Vec<DelegatedWork> {
        self.poll_inbox();
        mem::take(&mut self.delegated_work)
    }

    /// Unlocks all that the region holds, unless delegated work is waiting for it.
    #[inline]
    pub(crate) fn release(&mut self) -> bool {
        let released = self.delegated_work.is_empty() && self.end_region();
        if released {
            self.age = NO_AGE;
            (self.release_requested, self.has_answers, self.is_batching) = (false, false, false);
        }
        released
    }

    /// Like `release`, for a region that has met no other and has no effects. Returns false for any
    /// other region, and may have cleared its marks.
    #[inline]
    pub(crate) fn release_if_plain(&mut self) -> bool {
        self.effects.is_empty()
            && self.members.is_empty()
            && self.age == NO_AGE
            && !self.release_requested
            && self.guard.try_advance()
    }

    /// Unlocks all that the region holds although work is waiting, and keeps its age.
    pub(crate) fn force_release(&mut self) {
        while !self.end_region() {}
    }

    #[inline]
    fn end_region(&mut self) -> bool {
        if !self.guard.try_advance() && !self.end_notified_region() {
            return false;
        }
        if !self.members.is_empty() {
            self.members.drain(..).for_each(DescriptorGuard::free);
        }
        true
    }

    #[cold]
    fn end_notified_region(&mut self) -> bool {
        let mut inbox = Inbox::lock(self.id());
        if inbox.has_merged() {
            self.absorb_inbox(&mut inbox);
            return false;
        }
        self.make_older(inbox.take_age());
        for retired in inbox.take_retired() {
            self.effects.discard(retired);
        }
        if let Some(next_owner) = inbox.next_owner() {
            let guards = self.give_region_to(next_owner);
            inbox.hand_off(next_owner, guards);
        } else {
            self.guard.clear_notified();
            let advanced = self.guard.try_advance();
            assert!(advanced, "a region is notified only under its inbox's lock");
        }
        inbox.wake_waiters();
        true
    }

    /// Gives up the descriptor of an assembly that holds nothing.
    pub(crate) fn close(self) {
        self.guard.free();
    }
}
