//! A region's inbox: what other threads leave for it, and where they wait for it.
//!
//! Everything here is under the inbox's lock. Whoever leaves something, or waits, first notifies
//! the region while holding that lock. If that succeeds the region is a live root, and cannot end
//! without taking the lock. So an inbox is empty between regions.

use std::any::Any;
use std::time::Duration;

use super::descriptor::PerDescriptor;
use super::id::RegionId;
use super::registry::DescriptorGuard;
use crate::lock::effects::Effects;
use crate::sync::{Condvar, Mutex, MutexGuard, per_process};

/// The age of a region that has met no conflict: younger than all others.
pub(crate) const NO_AGE: u64 = u64::MAX;

/// Whatever the executor hands over with a region. The `lock` module never looks inside.
pub(crate) type DelegatedWork = Box<dyn Any + Send>;

per_process! {
    static INBOXES: PerDescriptor<(Mutex<State>, Condvar)> = PerDescriptor::new();
}

/// An assembly that has ended by merging into another.
pub(crate) struct Merged {
    pub(super) guards: Vec<DescriptorGuard>,
    pub(super) effects: Effects,
    pub(super) work: Vec<DelegatedWork>,
}

#[derive(Default)]
struct State {
    merged: Vec<Merged>,
    /// Collections whose last handle is gone, but which the undo log may still point into.
    retired: Vec<DelegatedWork>,
    age: Option<u64>,
    /// The age and id of the oldest waiter that will take over the region when it ends.
    next_owner: Option<(u64, RegionId)>,
    /// The ended region's descriptors, until that waiter wakes to take them.
    handoff: Option<(RegionId, Vec<DescriptorGuard>)>,
    waiters: usize,
    /// Counts the changes that waiters wait for.
    version: u64,
}

/// An inbox, locked.
pub(crate) struct Inbox {
    state: MutexGuard<'static, State>,
    changed: &'static Condvar,
}

impl Inbox {
    pub(crate) fn lock(region: RegionId) -> Self {
        let (state, changed) = INBOXES.at(region.index());
        let state = state.lock();
        Self { state, changed }
    }

    /// Locks the inbox of the live root above `region`, and notifies that root.
    pub(crate) fn of_root(region: RegionId) -> Option<Self> {
        loop {
            let root = region.root()?;
            let inbox = Self::lock(root);
            if root.notify() {
                return Some(inbox);
            }
        }
    }

    /// Like `of_root`, and also locks the inbox of `own`. Returns the root, our inbox and the
    /// root's, or `None` if `holder` has ended or has merged into `own`.
    pub(crate) fn pair(own: RegionId, holder: RegionId) -> Option<(RegionId, Self, Self)> {
        loop {
            let owner = holder.root().filter(|owner| owner.index() != own.index())?;
            // In the order of their indices, so that two regions that meet cannot deadlock.
            let (ours, theirs) = if own.index() < owner.index() {
                (Self::lock(own), Self::lock(owner))
            } else {
                let theirs = Self::lock(owner);
                (Self::lock(own), theirs)
            };
            if owner.notify() {
                return Some((owner, ours, theirs));
            }
        }
    }

    pub(crate) fn add_merged(&mut self, merged: Merged) {
        self.state.merged.push(merged);
    }

    pub(super) fn has_merged(&self) -> bool {
        !self.state.merged.is_empty()
    }

    pub(super) fn take_merged(&mut self) -> impl Iterator<Item = Merged> {
        self.state.merged.drain(..)
    }

    /// Keeps `value` alive until the region ends.
    pub(crate) fn add_retired(&mut self, value: DelegatedWork) {
        self.state.retired.push(value);
    }

    pub(crate) fn take_retired(&mut self) -> impl Iterator<Item = DelegatedWork> {
        self.state.retired.drain(..)
    }

    pub(crate) fn age(&self) -> u64 {
        self.state.age.unwrap_or(NO_AGE)
    }

    pub(crate) fn take_age(&mut self) -> u64 {
        self.state.age.take().unwrap_or(NO_AGE)
    }

    /// Lowers the age to `age`. The waiters then have to compare theirs with it again.
    pub(crate) fn make_older(&mut self, age: u64) {
        if age < self.age() {
            self.state.age = Some(age);
            self.wake_waiters();
        }
    }

    /// Names `waiter` as the next owner, unless an older one has asked.
    pub(crate) fn request_handoff(&mut self, age: u64, waiter: RegionId) {
        if self.state.next_owner.is_none_or(|(other, _)| age < other) {
            self.state.next_owner = Some((age, waiter));
        }
    }

    /// The waiter that takes over the region. It stays a live root until `wake_waiters` lets it go.
    pub(super) fn next_owner(&self) -> Option<RegionId> {
        self.state.next_owner.map(|(_, waiter)| waiter)
    }

    pub(super) fn hand_off(&mut self, next_owner: RegionId, guards: Vec<DescriptorGuard>) {
        self.state.handoff = Some((next_owner, guards));
    }

    pub(crate) fn take_handoff(&mut self, waiter: RegionId) -> Option<Vec<DescriptorGuard>> {
        let handoff = self.state.handoff.take_if(|(owner, _)| *owner == waiter);
        handoff.map(|(_, guards)| guards)
    }

    pub(crate) fn wake_waiters(&mut self) {
        self.state.version += 1;
        self.state.next_owner = None;
        if self.state.waiters > 0 {
            self.changed.notify_all();
        }
    }

    /// Sleeps until the region ends, merges or becomes older. A `timeout` may end the sleep sooner.
    pub(crate) fn wait_for_change(self, timeout: Option<Duration>) -> Self {
        let Self { mut state, changed } = self;
        let version = state.version;
        state.waiters += 1;
        while state.version == version {
            state = changed.wait(state, timeout);
            if timeout.is_some() {
                break;
            }
        }
        state.waiters -= 1;
        Self { state, changed }
    }
}
