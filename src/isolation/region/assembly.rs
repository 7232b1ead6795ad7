//! Assemblies: a region of owned objects, and what happens when two meet.
//!
//! # Delegation
//!
//! Assemblies of one executor (one executor) settle a conflict as in Aida. The one that is blocked
//! rolls its transaction back, locks both inboxes in the order of their descriptors, and rings the
//! owner's bell. If that succeeds the owner is still a live root and cannot end without looking
//! in its inbox. The blocked one leaves a delegation there, links its region under the owner's, and
//! takes a new descriptor. When two try this on each other, the second finds that it now owns what it
//! wanted, and runs again.
//!
//! # Waiting
//!
//! `atomically` takes no work, and executors take none of each other's. Such pairs go by age,
//! drawn at the first conflict and protected until the transaction ends:
//!
//! - The older waits where it is and hazards its region. If it is the oldest to wait there it is
//!   the owner's *next owner*, and gets the owner's whole region when that ends, so nobody can slip in.
//! - The younger rolls back, frees its region, and waits for the owner to change.
//!
//! Whoever waits while holding objects thus waits for someone younger, so there is no cycle. A
//! merge or a first conflict can make an owner older; that wakes its waiters to compare again.

use std::any::Any;
use std::mem;

use super::registry::{Descriptor, DescriptorGuard, has_spare_descriptors};
use crate::isolation::lock::word::RegionId;
use crate::isolation::undo_log::Effects;
use crate::sync::{AtomicU64, MutexGuard, Relaxed, per_process};

/// The age of a region that has met no conflict: younger than all others.
const NO_AGE: u64 = u64::MAX;
const MEMBERS_PER_ROUND: usize = 16;

per_process! {
    static NEXT_AGE: AtomicU64 = AtomicU64::new(0);
}

/// Whatever the executor hands over with a region. Isolation only carries it.
pub(crate) type Work = Box<dyn Any + Send>;

/// An assembly that has ended by merging into another.
struct Delegated {
    guards: Vec<DescriptorGuard>,
    effects: Effects,
    work: Vec<Work>,
}

/// What others leave for the region at a descriptor. It is empty between regions.
pub(crate) struct Inbox {
    delegations: Vec<Delegated>,
    /// Collections whose last handle is gone, but which the undo log may still point into.
    retired: Vec<Work>,
    age: u64,
    next_owner: Option<(u64, RegionId)>,
    /// The ended region, until the next owner wakes to take it.
    handoff: Option<(RegionId, Vec<DescriptorGuard>)>,
    waiters: usize,
    /// Counts the changes that waiters wait for.
    version: u64,
}

impl Default for Inbox {
    fn default() -> Self {
        let (delegations, retired) = (Vec::new(), Vec::new());
        Self {
            delegations,
            retired,
            age: NO_AGE,
            next_owner: None,
            handoff: None,
            waiters: 0,
            version: 0,
        }
    }
}

impl Inbox {
    fn wake_waiters(&mut self, descriptor: &Descriptor) {
        self.version += 1;
        self.next_owner = None;
        if self.waiters > 0 {
            descriptor.changed.notify_all();
        }
    }

    fn make_older(&mut self, age: u64, descriptor: &Descriptor) {
        if age < self.age {
            self.age = age;
            self.wake_waiters(descriptor);
        }
    }
}

type Locked = MutexGuard<'static, Inbox>;

/// Locks the inbox of the live root above `region`, with its bell rung.
fn reach(region: RegionId) -> Option<(RegionId, Locked)> {
    loop {
        let root = region.root()?;
        let inbox = Descriptor::of(root).inbox.lock();
        if root.notify() {
            return Some((root, inbox));
        }
    }
}

fn wait_for_change(descriptor: &Descriptor, mut inbox: Locked) -> Locked {
    let version = inbox.version;
    inbox.waiters += 1;
    while inbox.version == version {
        inbox = descriptor.changed.wait(inbox, None);
    }
    inbox.waiters -= 1;
    inbox
}

/// Keeps `retired` until `region` has ended, which may be now.
pub(crate) fn keep_until_ended(region: RegionId, retired: Work) {
    match reach(region) {
        Some((_, mut inbox)) => inbox.retired.push(retired),
        None => drop(retired),
    }
}

/// The tenant's side of a region.
pub(crate) struct Assembly {
    pub(crate) guard: DescriptorGuard,
    /// The guards of the regions that have merged into this one.
    pub(crate) members: Vec<DescriptorGuard>,
    pub(crate) effects: Effects,
    /// Delegated work that the executor has yet to collect.
    pub(crate) delegated_work: Vec<Work>,
    pub(crate) executor_id: u64,
    age: u64,
}

impl Assembly {
    pub(crate) fn new(executor_id: u64) -> Self {
        Self {
            guard: DescriptorGuard::take(executor_id),
            members: Vec::new(),
            effects: Effects::default(),
            delegated_work: Vec::new(),
            executor_id,
            age: NO_AGE,
        }
    }

    pub(crate) fn is_same_executor(&self, region: RegionId) -> bool {
        // Relaxed: a stale answer only delays, since `delegate` asks again under the locks.
        self.executor_id != 0
            && Descriptor::of(region).executor_id.load(Relaxed) == self.executor_id
    }

    /// Swaps in a fresh guard, and returns those of the region that is being handed on.
    pub(crate) fn replace_guards(&mut self) -> Vec<DescriptorGuard> {
        let mut guards = mem::take(&mut self.members);
        guards.push(mem::replace(
            &mut self.guard,
            DescriptorGuard::take(self.executor_id),
        ));
        guards
    }

    /// Locks our inbox and that of the root above `holder`, whose bell is then rung. `None` if
    /// that region has ended or is now ours.
    fn meet(&self, holder: RegionId) -> Option<(RegionId, Locked, Locked)> {
        let me = self.guard.id;
        loop {
            let owner = holder.root().filter(|&owner| owner.index() != me.index())?;
            let (ours, theirs) = if me.index() < owner.index() {
                let ours = self.guard.descriptor.inbox.lock();
                (ours, Descriptor::of(owner).inbox.lock())
            } else {
                let theirs = Descriptor::of(owner).inbox.lock();
                (self.guard.descriptor.inbox.lock(), theirs)
            };
            if owner.notify() {
                return Some((owner, ours, theirs));
            }
        }
    }

    /// Merges this assembly into the teammate that answers for `holder`. Returns false, without
    /// calling `work`, if there is none any more.
    pub(crate) fn delegate(&mut self, holder: RegionId, work: impl FnOnce() -> Work) -> bool {
        let Some((owner, mut ours, mut theirs)) = self.meet(holder) else {
            return false;
        };
        if !self.is_same_executor(owner) {
            return false;
        }
        self.unpack(&mut ours);
        theirs.retired.append(&mut ours.retired);
        ours.age = NO_AGE;
        theirs.make_older(mem::replace(&mut self.age, NO_AGE), Descriptor::of(owner));
        ours.wake_waiters(self.guard.descriptor);
        self.guard.merge_into(owner);

        self.delegated_work.push(work());
        let (effects, work) = (
            mem::take(&mut self.effects),
            mem::take(&mut self.delegated_work),
        );
        theirs.delegations.push(Delegated {
            guards: self.replace_guards(),
            effects,
            work,
        });
        true
    }

    /// Takes in what has been delegated to this assembly so far.
    pub(crate) fn adopt(&mut self) {
        if self.guard.is_notified() {
            self.unpack(&mut self.guard.descriptor.inbox.lock());
        }
    }

    fn unpack(&mut self, inbox: &mut Inbox) {
        self.age = self.age.min(inbox.age);
        for mut delegation in inbox.delegations.drain(..) {
            self.absorb(delegation.guards);
            self.effects.append(&mut delegation.effects);
            self.delegated_work.append(&mut delegation.work);
        }
    }

    /// Points merged regions straight at this one: union-find's path compression.
    pub(crate) fn absorb(&mut self, guards: Vec<DescriptorGuard>) {
        for guard in guards {
            guard.merge_into(self.guard.id);
            self.members.push(guard);
        }
    }

    /// Waits for `holder` to change, if this assembly is the older. Returns false if it is the
    /// younger, and must give way. `round` counts its waits for this one object.
    pub(crate) fn wait_if_older(&mut self, holder: RegionId, round: usize) -> bool {
        let Some((owner, mut ours, mut theirs)) = self.meet(holder) else {
            return true;
        };
        self.age = self.age.min(ours.age);
        if self.age == NO_AGE {
            // Relaxed: ages need only differ.
            self.age = NEXT_AGE.fetch_add(1, Relaxed);
        }
        let me = self.guard.id;
        me.notify(); // So that our release goes by the inbox, and clears the age.
        ours.make_older(self.age, self.guard.descriptor);
        drop(ours);
        if theirs.age < self.age {
            return false;
        }
        // Each handoff ties up a descriptor until we end, so the more we have, the longer we try without.
        let inherits = round > self.members.len() / MEMBERS_PER_ROUND && has_spare_descriptors();
        if inherits && theirs.next_owner.is_none_or(|(age, _)| self.age < age) {
            theirs.next_owner = Some((self.age, me));
        }
        let mut theirs = wait_for_change(Descriptor::of(owner), theirs);
        if let Some((_, guards)) = theirs.handoff.take_if(|(next_owner, _)| *next_owner == me) {
            self.absorb(guards);
        }
        true
    }

    /// Frees the region although work is waiting, and hazards its age.
    pub(crate) fn give_way(&mut self) {
        while !self.end_region() {}
    }

    /// Waits, holding nothing, for the region that answers for `holder` to change.
    pub(crate) fn wait_for(holder: RegionId) {
        if let Some((owner, inbox)) = reach(holder) {
            drop(wait_for_change(Descriptor::of(owner), inbox));
        }
    }

    /// Frees all that the region holds, unless delegated work is waiting for it.
    #[inline]
    pub(crate) fn release(&mut self) -> bool {
        let released = self.delegated_work.is_empty() && self.end_region();
        if released {
            self.age = NO_AGE;
        }
        released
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
        let descriptor = self.guard.descriptor;
        let mut inbox = descriptor.inbox.lock();
        if !inbox.delegations.is_empty() {
            self.unpack(&mut inbox);
            return false;
        }
        self.age = self.age.min(mem::replace(&mut inbox.age, NO_AGE));
        inbox
            .retired
            .drain(..)
            .for_each(|retired| self.effects.discard(retired));
        if let Some((_, next_owner)) = inbox.next_owner {
            // The next owner is a live root: it is waiting, and only `wake_waiters` lets it go.
            self.guard.merge_into(next_owner);
            inbox.handoff = Some((next_owner, self.replace_guards()));
        } else {
            self.guard.clear_notified();
            assert!(
                self.guard.try_advance(),
                "the bell rings only under the inbox's lock"
            );
        }
        inbox.wake_waiters(descriptor);
        true
    }

    /// Gives up the descriptor of an assembly that holds nothing.
    pub(crate) fn close(self) {
        self.guard.free();
    }
}
