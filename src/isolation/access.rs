//! The seam that every access passes through: may this attempt read, or write, this object?
//!
//! An object is taken with one compare-and-swap when the id in its word is dead, and costs
//! one comparison from then until the region ends. See `word` for the states.
//!
//! # Readers against a writer
//!
//! A second reader sets SHARED. From then on readers leave the word alone and mark their own
//! descriptors, so a tree's root stays in every core's cache.
//!
//! - A reader writes its mark, fences, and reads the word again.
//! - A writer writes its claim, fences, and reads every descriptor's marks.
//!
//! The fences are `SeqCst` because each side writes one place and then reads another. If the
//! reader's comes first, the writer sees the mark and is blocked. If the writer's comes first,
//! the reader sees the claim and is blocked. A blocked writer's claim stays, so that new readers
//! queue behind it.
#![allow(unsafe_code)]

use super::word::{Ownership, RegionId, SHARED, WATCHED, WRITE};
use crate::isolation::attempt::RollbackCause;
use crate::isolation::region::registry::{Link, readers_of};
use crate::isolation::undo_log::AttemptEnd;
use crate::isolation::{Tx, retry};
use crate::sync::{SeqCst, fence, spin_loop, thread, unless_modelled};
use crate::{TxError, TxResult};

/// How often to look again before waiting in earnest. Most regions end within this.
const SPINS: usize = unless_modelled(64, 0);
const YIELDS: usize = unless_modelled(4, 0);

/// The words that the fast paths compare with.
pub(crate) struct FastPath {
    reading: u64,
    writing: u64,
    /// Bits of a word that force the slow path.
    slow_bits: u64,
    /// The first collections that this region has marked as protected, or 0.
    pub(crate) kept: [usize; 3],
    /// Whether to try for whole covers. See `coarse`.
    pub(crate) escalates: bool,
}

impl FastPath {
    /// Matches no word, so that every access takes the slow path and can be observed.
    const NONE: Self = Self {
        reading: 0,
        writing: 0,
        slow_bits: u64::MAX,
        kept: [0; _],
        escalates: false,
    };

    #[inline]
    pub(crate) fn new(region: RegionId) -> Self {
        Self {
            reading: region.bits(),
            writing: region.bits() | WRITE,
            slow_bits: SHARED | WATCHED,
            kept: [0; _],
            escalates: false,
        }
    }

    #[inline(always)]
    pub(crate) fn admits_writes(&self, object: &Ownership) -> bool {
        object.load() == self.writing
    }
}

/// One access, as recorded for tuning or for a parked transaction.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RecordedAccess {
    pub(crate) address: usize,
    pub(crate) writes: bool,
    /// Whether any other free part of the object would have done.
    pub(crate) striped: bool,
}

/// What the holder of an object is to the running attempt.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Relation {
    Dead,
    Own,
    Ancestor,
    Other,
}

/// How one try at an object went.
pub(crate) enum Try {
    Taken,
    Raced,
    Held(RegionId),
}

impl Tx<'_> {
    /// Whether every access has to be seen.
    #[inline]
    pub(crate) fn is_observed(&self) -> bool {
        self.footprint.is_some() || self.karma.is_some()
    }

    /// Brings the fast paths up to date after the region or the observers have changed.
    #[inline]
    pub(crate) fn refresh_fast_path(&mut self) {
        self.fast_path = if self.is_observed() {
            FastPath::NONE
        } else {
            FastPath::new(self.assembly.guard.id)
        };
    }

    /// On success nobody else writes the object until this attempt ends.
    #[inline(always)]
    pub(crate) fn read(&mut self, object: &Ownership) -> TxResult<()> {
        let word = object.load();
        if word | WRITE == self.fast_path.writing {
            return Ok(());
        }
        let readable = if word & self.fast_path.slow_bits == 0 {
            self.epochs.has_ended(RegionId::of(word))
                && object.replace(word, self.fast_path.reading)
        } else {
            word & (SHARED | WRITE) == SHARED
                && self.fast_path.reading != 0
                && (self.assembly.guard.has_read_mark(object.address())
                    || self.join_readers(object, word))
        };
        if readable || self.take(object, false) {
            Ok(())
        } else {
            Err(TxError::STOP)
        }
    }

    /// On success nobody else reads or writes the object until this attempt ends.
    ///
    /// # Safety
    /// The object is not freed or moved until the undo log has been settled up to this point.
    #[inline(always)]
    pub(crate) unsafe fn write(&mut self, object: &Ownership) -> TxResult<()> {
        if self.write_at_once(object) || self.take(object, true) {
            Ok(())
        } else {
            Err(TxError::STOP)
        }
    }

    #[inline(always)]
    fn write_at_once(&mut self, object: &Ownership) -> bool {
        let word = object.load();
        word == self.fast_path.writing
            || word & self.fast_path.slow_bits == 0
                && (word == self.fast_path.reading || self.epochs.has_ended(RegionId::of(word)))
                && object.replace(word, self.fast_path.writing)
    }

    /// Like `write`, but returns false where that would conflict.
    ///
    /// # Safety
    /// As for `write`.
    #[inline(always)]
    pub(crate) unsafe fn write_if_free(&mut self, object: &Ownership) -> bool {
        self.write_at_once(object) || self.take_if_free(object)
    }

    #[inline(never)]
    fn take_if_free(&mut self, object: &Ownership) -> bool {
        if self.refuse_speculation().is_err() {
            return false;
        }
        loop {
            match self.try_write(object) {
                Try::Taken => break,
                Try::Raced => {}
                Try::Held(_) => return false,
            }
        }
        self.observe(object, true);
        if let Some(access) = self
            .footprint
            .as_mut()
            .and_then(|footprint| footprint.last_mut())
        {
            access.striped = true;
        }
        true
    }

    #[inline(never)]
    fn take(&mut self, object: &Ownership, writes: bool) -> bool {
        if writes && self.refuse_speculation().is_err() || self.count_step().is_err() {
            return false;
        }
        let mut round = 0;
        loop {
            match if writes {
                self.try_write(object)
            } else {
                self.try_read(object)
            } {
                Try::Taken => break,
                Try::Raced => {}
                Try::Held(holder) if self.wait_for_holder(holder, &mut round) => {}
                Try::Held(holder) => {
                    self.set_rollback(RollbackCause::Blocked(holder));
                    return false;
                }
            }
        }
        self.observe(object, writes);
        self.earn_karma()
    }

    /// Tells whoever wants to know of an access that has been granted.
    fn observe(&mut self, object: &Ownership, writes: bool) {
        if writes {
            self.wake_watchers_on_commit(object);
        }
        if let Some(footprint) = &mut self.footprint {
            footprint.push(RecordedAccess {
                address: object.address(),
                writes,
                striped: false,
            });
            if self.watching {
                object.set_watched(true);
            }
        }
    }

    fn try_read(&mut self, object: &Ownership) -> Try {
        let word = object.load();
        let holder = RegionId::of(word);
        let me = self.assembly.guard.id.bits();
        let taken_if = |taken: bool| if taken { Try::Taken } else { Try::Raced };
        // A shared object with no claim needs only a mark, whoever read it first.
        if word & (SHARED | WRITE) != SHARED {
            let shared = match self.relation(holder) {
                Relation::Own if holder.bits() == me => return Try::Taken,
                Relation::Own => return taken_if(object.replace(word, word ^ holder.bits() | me)),
                Relation::Dead if word & SHARED == 0 => {
                    return taken_if(object.replace(word, me | word & WATCHED));
                }
                Relation::Dead => word & !WRITE,
                Relation::Other if word & WRITE != 0 => return Try::Held(holder),
                // An ancestor's write becomes a claim, which still hazards strangers out.
                Relation::Other | Relation::Ancestor => word | SHARED,
            };
            if shared != word {
                object.replace(word, shared);
                return Try::Raced;
            }
        }
        taken_if(self.join_readers(object, word))
    }

    /// Marks a shared object as read. Returns false if its word is no longer `word`.
    #[inline(never)]
    fn join_readers(&mut self, object: &Ownership, word: u64) -> bool {
        self.assembly.guard.mark_read(object.address());
        fence(SeqCst);
        object.load() == word
    }

    pub(crate) fn try_write(&mut self, object: &Ownership) -> Try {
        let word = object.load();
        let holder = RegionId::of(word);
        if self.relation(holder) == Relation::Other {
            return Try::Held(holder);
        }
        let claim = self.assembly.guard.id.bits() | WRITE | word & (SHARED | WATCHED);
        if claim != word && !object.replace(word, claim) {
            return Try::Raced;
        }
        if word & SHARED == 0 {
            return Try::Taken;
        }
        fence(SeqCst);
        match readers_of(object.address()).find(|&reader| self.relation(reader) == Relation::Other)
        {
            Some(reader) => Try::Held(reader),
            None if object.replace(claim, claim & !SHARED) => Try::Taken,
            None => Try::Raced,
        }
    }

    fn relation(&self, mut region: RegionId) -> Relation {
        loop {
            if region == self.assembly.guard.id {
                return Relation::Own;
            }
            if !region.is_current() {
                return Relation::Dead;
            }
            if self.ancestors.contains(&region) {
                return Relation::Ancestor;
            }
            match region.standing() {
                Link::Dead => return Relation::Dead,
                Link::MergedInto(next) => region = next,
                Link::Root | Link::NestedIn(_) => return Relation::Other,
            }
        }
    }

    /// Waits for `holder` if that is how this conflict is settled. Returns false if the attempt
    /// must roll back.
    fn wait_for_holder(&mut self, holder: RegionId, round: &mut usize) -> bool {
        if self.must_roll_back() || !self.ancestors.is_empty() {
            return false;
        }
        let Some(owner) = holder.root() else {
            return true;
        };
        *round += 1;
        if self.assembly.is_same_executor(owner) {
            return self.karma.is_some() && self.contend_by_karma(owner, *round);
        }
        if *round <= SPINS {
            spin_loop();
        } else if *round <= SPINS + YIELDS {
            thread::yield_now();
        } else {
            return self.assembly.wait_if_older(holder, *round - SPINS - YIELDS);
        }
        true
    }

    /// Arranges for the transactions parked on a newly written object to wake if this commits.
    fn wake_watchers_on_commit(&mut self, object: &Ownership) {
        if object.load() & WATCHED == 0 {
            return;
        }
        object.set_watched(false);
        let (address, object) = (object.address(), std::ptr::from_ref(object));
        // SAFETY: the callers of `write` keep the object in place until this record is settled.
        unsafe {
            self.log_both_ways(move |end, effects| match end {
                AttemptEnd::Committed => effects.push(move || retry::wake(address)),
                AttemptEnd::RolledBack => (*object).set_watched(true),
            });
        }
        self.release_requested = true;
    }

    /// Whether this attempt will wait for a change to what it reads, if it retries.
    pub(crate) fn is_watching(&self) -> bool {
        self.watching
    }

    /// Gives up the right to read `object`, if that can be done without giving up any other.
    pub(crate) fn stop_reading(&mut self, object: &Ownership) {
        if self.footprint.is_some() {
            return; // A write could slip in before a watch begins, or a guess is validated.
        }
        let word = object.load();
        let me = self.assembly.guard.id;
        if RegionId::of(word) == me && word & WRITE == 0 {
            object.replace(word, word ^ me.bits() | RegionId::NOBODY.bits());
        }
        self.assembly.guard.unmark_read(object.address());
    }
}
