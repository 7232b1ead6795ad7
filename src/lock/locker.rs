//! One runner's way to every lock. It owns the region, and knows nothing of transactions' writes.
//!
//! An access first tries `fast_path`, which is inlined. If that fails it calls [`Locker::lock`],
//! which repeats `acquire`, asks `contention` about each holder, and tells the `observers`.

use super::acquire::{Requester, Try};
use super::contention::{ContentionManager, Settlement};
use super::escalation::Escalation;
use super::fast_path::FastPath;
use super::observers::{Footprint, Observers};
use super::policy::{Extent, RunPolicy};
use super::region::assembly::Assembly;
use super::region::id::RegionId;
use super::region::inbox::DelegatedWork;
use super::whole_readers::WholeReaders;
use super::word::{Ownership, SHARED, WATCHED, WRITE};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    Read,
    Write,
    /// A write that fails at once if the object is held. Any other free object would do as well.
    WriteIfFree,
    /// A write that changes no value.
    WriteQuietly,
}

pub(crate) struct Locker {
    pub(crate) assembly: Assembly,
    pub(crate) contention: ContentionManager,
    pub(crate) observers: Observers,
    fast_path: FastPath,
    escalation: Escalation,
    /// The regions that a helper's region is nested in, outermost first. Empty for any other.
    ancestors: Vec<RegionId>,
    /// How many of its parent's objects a helper has read since its last write. At `marks_max` the
    /// helper becomes a whole reader.
    marks: usize,
    marks_max: usize,
}

impl Locker {
    /// Lockers with the same `executor_id`, other than 0, delegate to each other.
    pub(crate) fn new(executor_id: u64) -> Self {
        let mut locker = Self {
            assembly: Assembly::new(executor_id),
            contention: ContentionManager::new(),
            observers: Observers::default(),
            fast_path: FastPath::default(),
            escalation: Escalation::default(),
            ancestors: Vec::new(),
            marks: 0,
            marks_max: 0,
        };
        locker.refresh();
        locker
    }

    /// Makes this the locker of a helper, whose parent's region is the last of `ancestors`.
    pub(crate) fn nest_in(&mut self, ancestors: Vec<RegionId>, marks_max: usize) {
        self.assembly.nest_in(ancestors[ancestors.len() - 1]);
        (self.ancestors, self.marks_max) = (ancestors, marks_max);
    }

    pub(crate) fn ancestors(&self) -> &[RegionId] {
        &self.ancestors
    }

    /// Whether every access has to take the slow path, to be recorded or counted.
    #[inline]
    pub(crate) fn is_observed(&self) -> bool {
        self.observers.is_recording() || self.contention.is_polka()
    }

    /// Brings the fast path up to date after the region or the observers have changed.
    pub(crate) fn refresh(&mut self) {
        let region = (!self.is_observed()).then(|| self.assembly.id());
        self.fast_path.reset(region);
        self.escalation.turn_off();
    }

    /// Records accesses in `footprint` from now on, or not at all. Returns the record so far.
    pub(crate) fn record(&mut self, footprint: Option<Footprint>) -> Option<Footprint> {
        let recorded = self.observers.record_in(footprint);
        self.refresh();
        recorded
    }

    /// Sets how to lock until the region ends.
    #[inline]
    pub(crate) fn follow(&mut self, policy: RunPolicy) {
        // Escalation skips the objects' own locks, which observers have to see.
        (self.escalation).begin(policy.escalates_to.filter(|_| !self.is_observed()));
        self.contention.set_patient(policy.is_patient);
        self.assembly.set_batching(policy.batches_answers);
    }

    /// The fast path of a read. If it returns false, the caller has to call `lock`.
    #[inline]
    pub(crate) fn try_read(&mut self, object: &Ownership) -> bool {
        (self.fast_path).try_read(object, &mut self.assembly.guard().marks)
    }

    /// The fast path of a write. If it returns false, the caller has to call `lock`.
    #[inline]
    pub(crate) fn try_write(&mut self, object: &Ownership) -> bool {
        self.fast_path.try_write(object)
    }

    /// Whether the region holds `object` for writing, and no observer needs to hear of a write.
    #[inline]
    pub(crate) fn holds(&self, object: &Ownership) -> bool {
        self.fast_path.holds_for_writing(object)
    }

    /// Whether the region is known to have read this lock over a whole collection.
    #[inline]
    pub(crate) fn has_entered(&self, coarse: &Ownership) -> bool {
        self.fast_path.has_entered(coarse)
    }

    /// Notes for `has_entered` that `coarse` has been read.
    pub(crate) fn note_entered(&mut self, coarse: &Ownership) {
        if !self.is_observed() {
            self.fast_path.note_entered(coarse);
        }
    }

    /// Whether coarse locks of this extent are taken for writing where that is possible.
    #[inline]
    pub(crate) fn escalates_to(&self, extent: Extent) -> bool {
        self.escalation.reaches(extent)
    }

    /// Enters a coarse lock without waiting. Returns whether the region now holds it for writing,
    /// or `None` if the caller still has to lock it for reading.
    #[inline]
    pub(crate) fn try_enter(&mut self, coarse: &Ownership, extent: Extent) -> Option<bool> {
        if self.escalates_to(extent) {
            return self.escalate(coarse).then_some(true);
        }
        let marks = &mut self.assembly.guard().marks;
        (extent == Extent::Segment && self.fast_path.try_read_segment(coarse, marks))
            .then_some(false)
    }

    #[inline(never)]
    fn escalate(&mut self, coarse: &Ownership) -> bool {
        let (guard, ancestors) = (self.assembly.guard(), &*self.ancestors);
        (self.escalation).try_escalate(Requester { guard, ancestors }, coarse)
    }

    fn requester(&mut self) -> Requester<'_> {
        Requester {
            guard: self.assembly.guard(),
            ancestors: &self.ancestors,
        }
    }

    /// Takes `object`, whatever its state. If the attempt has to roll back instead, returns the
    /// region that is in its way.
    pub(crate) fn lock(
        &mut self,
        object: &Ownership,
        access: Access,
        may_wait: bool,
    ) -> Result<(), RegionId> {
        let (writes, mut round) = (access != Access::Read, 0);
        let may_wait = may_wait && access != Access::WriteIfFree;
        self.count_mark(object, writes);
        loop {
            let tried = match writes {
                true => self.requester().try_write(object),
                false => self.requester().try_read(object),
            };
            match tried {
                Try::Taken => break,
                Try::Raced => {}
                Try::Held(holder) if may_wait && self.wait_for(holder, &mut round) => {}
                Try::Held(holder) => return Err(holder),
            }
        }
        (self.observers).observe(object, writes, access == Access::WriteIfFree);
        Ok(())
    }

    /// Takes `object` for writing if no other region holds it. Otherwise it is in nobody's way.
    pub(crate) fn write_if_unused(&mut self, object: &Ownership) -> bool {
        let (before, own) = (object.load(), self.assembly.id().bits());
        let was_claimed = before & WRITE != 0 && RegionId::of(before).is_current();
        loop {
            match self.requester().try_write(object) {
                Try::Taken => break,
                Try::Raced => {}
                Try::Held(_) => {
                    let word = object.load();
                    if !was_claimed && word & !WATCHED == own | WRITE | SHARED {
                        // Withdraw our claim, or it would block new readers.
                        object.replace(word, word & !WRITE);
                    }
                    return false;
                }
            }
        }
        self.observers.observe(object, true, false);
        true
    }

    /// Returns false if the attempt must roll back instead. A helper never waits, since the holder
    /// may be waiting for its parent.
    fn wait_for(&mut self, holder: RegionId, round: &mut usize) -> bool {
        if self.assembly.has_answers() && !self.assembly.is_release_requested() {
            // Earlier transactions' answers go out first. The holder may be waiting for one.
            self.assembly.request_release();
            return false;
        }
        self.ancestors.is_empty() && self.contention.wait(&mut self.assembly, holder, round)
    }

    /// Makes a helper a whole reader of its parent after `marks_max` reads with no write.
    fn count_mark(&mut self, object: &Ownership, writes: bool) {
        let Some(&parent) = self.ancestors.last() else {
            return;
        };
        if writes {
            self.marks = 0;
        } else if RegionId::of(object.load()) == parent && !self.is_observed() {
            self.marks += 1;
            if self.marks >= self.marks_max {
                WholeReaders::of(parent).add(self.assembly.id());
                self.fast_path.read_all_of(parent);
            }
        }
    }

    /// Early release of a read lock. The caller holds no reference into the object.
    pub(crate) fn stop_reading(&mut self, object: &Ownership) {
        // Observers rely on the lock: without it a write could slip in before a watch begins, or
        // before a speculative run is validated.
        if !self.observers.is_recording() {
            self.requester().unlock_read(object);
        }
    }

    /// Deals with the region that blocked the last attempt. `work` is called to hand over
    /// whatever the runner still has to do.
    pub(crate) fn settle_conflict(&mut self, work: impl FnOnce() -> DelegatedWork) -> Settlement {
        let owner = self.contention.blocking_owner(self.assembly.id());
        self.escalation.end_region(|| owner.is_some());
        let settlement = match self.observers.is_watching() {
            true => Settlement::Again,
            false => self.contention.settle(&mut self.assembly, owner, work),
        };
        self.refresh();
        settlement
    }

    /// Notes that the region has met another, so that the next few take no coarse locks.
    pub(crate) fn note_meeting(&mut self) {
        self.escalation.end_region(|| true);
    }

    /// Ends the region. Returns false if there is delegated work to do first.
    #[inline]
    pub(crate) fn release(&mut self) -> bool {
        self.escalation.end_region(|| self.assembly.is_notified());
        let released = self.assembly.release();
        // Even a release that fails may have cleared the marks, which the fast path relies on.
        self.fast_path.advance(self.assembly.id());
        self.escalation.turn_off();
        released
    }

    /// Ends a region that has met no other and has no effects. If it returns false, the caller has
    /// to `release` before any other access.
    #[inline]
    pub(crate) fn release_if_plain(&mut self) -> bool {
        let released = self.assembly.release_if_plain();
        if released {
            self.fast_path.advance(self.assembly.id());
        }
        released
    }
}
