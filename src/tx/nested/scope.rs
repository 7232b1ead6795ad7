//! The children of one `finish` while helpers run them, and where a blocked one goes.
//!
//! Everything here happens under the lock of the scope's tree. A helper's *assembly* is a region
//! nested in the parent's, with the children that have been delegated to it. It ends in one of
//! Otello's three ways:
//!
//! - It has no child left, and its region merges into the parent's.
//! - A child meets a sibling assembly, or one below that. The region and the children go to that
//!   sibling, which runs them after its present ones, and then ends.
//! - A child meets anyone else. The region goes to the parent, which runs the children last.
//!
//! In each case the undo log goes to the parent first. Whoever writes the same objects afterwards
//! hands its log over later, so the parent's log has the writes to each object in order.
//!
//! An assembly begins with a child that no other began with, so it conflicts at most once for each
//! child. The other assemblies go on, and the thread begins a new one.

use std::collections::VecDeque;

use super::NestedCounts;
use super::child::{Child, ChildEnd};
use super::pacing::Pacing;
use crate::adapt::tuning::CHILDREN_AT_ONCE;
use crate::error::Reason;
use crate::lock::effects::Effects;
use crate::lock::region::id::RegionId;
use crate::lock::region::inbox::Merged;
use crate::lock::region::union_find::Link;
use crate::tx::Tx;
use crate::tx::attempt::{Attempt, RollbackCause};

/// Children, with their lifetimes erased.
pub(super) type Queue = VecDeque<Child<'static, 'static>>;

struct Helper {
    region: RegionId,
    delegated: Queue,
    /// Whether a sibling has merged into this assembly.
    has_grown: bool,
    /// Whether a pause was due when this assembly last asked for a batch.
    could_end: bool,
}

/// Who gets a blocked child.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Heir {
    /// The holder has merged into the child's own region or an ancestor's meanwhile.
    Itself,
    Sibling(RegionId),
    Parent,
}

pub(super) struct FinishScope {
    pub(super) id: usize,
    pub(super) depth: usize,
    /// Whether the root is a speculative task.
    pub(super) is_step: bool,
    /// The regions that assemblies nest in. The last is the parent's.
    pub(super) ancestors: Vec<RegionId>,
    pub(super) waiting: Queue,
    /// The children that the parent has to run itself.
    pub(super) delegated: Queue,
    assemblies: Vec<Helper>,
    /// Whether the waiting children go back to the parent at once.
    pub(super) is_stopped: bool,
    pub(super) pacing: Box<Pacing>,
    pub(super) counts: NestedCounts,
    pub(super) aborts: Vec<Reason>,
    pub(super) failure: Option<RollbackCause>,
    /// The ended assemblies' writes and hooks, and their regions.
    pub(super) attempt: Box<Attempt<'static>>,
    pub(super) merged: Vec<Merged>,
    /// Causes other than `failure`. They may own a user's error, so their drops are effects.
    pub(super) discarded: Effects,
}

impl FinishScope {
    pub(super) fn new(
        depth: usize,
        is_step: bool,
        ancestors: Vec<RegionId>,
        waiting: Queue,
        pacing: Box<Pacing>,
    ) -> Self {
        Self {
            depth,
            is_step,
            ancestors,
            waiting,
            pacing,
            id: 0,
            delegated: Queue::new(),
            assemblies: Vec::new(),
            is_stopped: false,
            counts: NestedCounts::default(),
            aborts: Vec::new(),
            failure: None,
            attempt: Box::default(),
            merged: Vec::new(),
            discarded: Effects::default(),
        }
    }

    fn parent(&self) -> RegionId {
        self.ancestors[self.ancestors.len() - 1]
    }

    pub(super) fn needs_helper(&self) -> bool {
        let is_wanted = self.pacing.admits(self.assemblies.len()) && !self.is_winding_down();
        is_wanted && !self.is_stopped && !self.waiting.is_empty()
    }

    /// Whether the parent should go on alone, and has no long child to wait for first.
    fn is_winding_down(&self) -> bool {
        self.pacing.should_pause() && self.assemblies.iter().all(|it| it.could_end)
    }

    pub(super) fn has_assemblies(&self) -> bool {
        !self.assemblies.is_empty()
    }

    fn position(&self, region: RegionId) -> Option<usize> {
        self.assemblies.iter().position(|it| it.region == region)
    }

    fn assembly(&mut self, region: RegionId) -> &mut Helper {
        let index = self.position(region).expect("the assembly has not ended");
        &mut self.assemblies[index]
    }

    pub(super) fn begin(&mut self, region: RegionId) {
        self.assemblies.push(Helper {
            region,
            delegated: Queue::new(),
            has_grown: false,
            could_end: false,
        });
    }

    /// Gives an assembly its next children, or none if it is to end. Returns whether they have
    /// been delegated.
    pub(super) fn take_batch(&mut self, region: RegionId, batch: &mut Queue) -> bool {
        if self.failure.is_some() {
            return false;
        }
        self.assembly(region).could_end = self.pacing.should_pause();
        self.is_stopped |= self.is_winding_down();
        let assembly = self.assembly(region);
        if let Some(child) = assembly.delegated.pop_front() {
            batch.push_back(child);
            return true;
        }
        // A grown assembly takes no more children, or it would soon conflict with every other.
        if !assembly.has_grown && !self.is_stopped {
            let count = (self.waiting.len() / 64).clamp(1, CHILDREN_AT_ONCE);
            batch.extend(self.waiting.drain(..count.min(self.waiting.len())));
        }
        false
    }

    /// Records how a child that ran in `region` ended. Returns its heir, if the child was blocked.
    pub(super) fn note(
        &mut self,
        region: RegionId,
        end: ChildEnd<'static, 'static>,
    ) -> Option<Heir> {
        match end {
            ChildEnd::Committed => {}
            ChildEnd::Aborted(reason) => self.aborts.push(reason),
            ChildEnd::Stopped(RollbackCause::Blocked(holder), Some(child)) => {
                self.assembly(region).delegated.push_front(child);
                return Some(self.heir(region, holder));
            }
            ChildEnd::Stopped(cause, child) => {
                self.is_stopped = true;
                self.delegated.extend(child);
                match cause {
                    RollbackCause::Failed(_) if self.failure.is_none() => {
                        self.failure = Some(cause)
                    }
                    other => self.discarded.discard(other),
                }
            }
        }
        None
    }

    fn heir(&self, own: RegionId, mut holder: RegionId) -> Heir {
        let mut is_nested = false;
        loop {
            if holder == own || !is_nested && self.ancestors.contains(&holder) {
                return Heir::Itself;
            } else if self.position(holder).is_some() {
                return Heir::Sibling(holder);
            }
            match holder.link() {
                Link::MergedInto(next) => holder = next,
                Link::NestedIn(next) => (holder, is_nested) = (next, true),
                Link::Root | Link::Dead => return Heir::Parent,
            }
        }
    }

    /// Ends an assembly, whose region and children go to `heir`.
    pub(super) fn end(&mut self, mut helper: Box<Tx<'static>>, heir: Heir) {
        let index = self.position(helper.locker.assembly.id());
        let mut ended = self.assemblies.swap_remove(index.expect("it ends once"));
        helper.attempt.collect_calls();
        self.attempt.append(&mut helper.attempt);
        self.counts.add(helper.nesting.counts);
        let owner = if let Heir::Sibling(region) = heir {
            let sibling = self.assembly(region);
            sibling.delegated.append(&mut ended.delegated);
            sibling.has_grown = true;
            region
        } else {
            self.delegated.append(&mut ended.delegated);
            self.parent()
        };
        self.merged.push(helper.locker.assembly.end_in(owner));
    }

    /// Counts the conflict that ended an assembly, which ran `children` in `life_nanos`.
    pub(super) fn count_conflict(&mut self, life_nanos: u64, children: usize) {
        self.counts.conflicts += 1;
        self.pacing
            .count_conflict(life_nanos, children, self.assemblies.len());
    }
}
