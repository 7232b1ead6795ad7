//! The events that a region's transactions have appended to logs, until the region publishes them.
//!
//! A runner has one *outbox* for each log that its region has appended to. An outbox holds the
//! events of the committed transactions in their order, and then those of the running attempt,
//! which a rollback pops.
//!
//! The runner publishes its outboxes before any other thread can have one of the region's locks:
//! before a release, and before it settles a conflict. So of two transactions that conflict, the
//! earlier is published first. Transactions of regions that live at the same time do not conflict,
//! and may come in any order.

use std::any::Any;
use std::mem;
use std::sync::Arc;

use super::Tx;
use super::attempt::RollbackCause;
use crate::lock::closure_list::ENTRIES_KEPT;
use crate::lock::effects::Effects;
use crate::small_map::SmallMap;
use crate::{Error, TxError, TxResult};

/// One region's events for one log.
pub(crate) trait Outbox: Any + Send {
    /// Takes back the last event, which has this weight.
    fn pop(&mut self, weight: u32, effects: &mut Effects);

    /// Marks the last event as the last of its transaction.
    fn end_transaction(&mut self) -> Ended;

    /// Adds the events of a nested helper's outbox for the same log.
    fn absorb(&mut self, later: Box<dyn Outbox>);

    /// Gives the events their place in the log.
    fn publish(self: Box<Self>, effects: &mut Effects);
}

/// What an outbox says at the end of a transaction.
pub(crate) struct Ended {
    /// Whether it holds so much that the region should end.
    pub(crate) is_due: bool,
    pub(crate) is_exclusive: bool,
}

/// A log whose reader is behind.
pub(crate) trait FullLog: Send + Sync {
    /// Sleeps until the reader has made room, or until `gives_up`, which is asked now and then.
    fn wait_for_room(&self, gives_up: Option<&dyn Fn() -> bool>);
}

struct Append {
    /// The log's address, which its outbox keeps from being reused.
    log: usize,
    weight: u32,
}

#[derive(Default)]
pub(super) struct Outboxes {
    by_log: SmallMap<Box<dyn Outbox>>,
    /// The running attempt's appends, and how many of them belong to tasks that have ended.
    appends: Vec<Append>,
    ended: usize,
    /// The log that stopped the last attempt.
    awaited: Option<Arc<dyn FullLog>>,
    /// The logs that this runner has waited for since it last committed events. It may append to
    /// them although others have filled them again, or a transaction could starve.
    waited_for: Vec<usize>,
}

impl Outboxes {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.by_log.is_empty()
    }

    /// How many events the running attempt has appended.
    #[inline]
    pub(super) fn appended(&self) -> usize {
        self.appends.len()
    }

    /// Takes back the running attempt's events after the first `kept`.
    pub(super) fn roll_back(&mut self, kept: usize, effects: &mut Effects) {
        for Append { log, weight } in self.appends.drain(kept..).rev() {
            self.by_log.get_mut(log).expect(OPEN).pop(weight, effects);
        }
        self.ended = self.ended.min(kept);
    }

    #[inline]
    pub(super) fn commit(&mut self) {
        self.appends.clear();
        self.waited_for.clear();
        self.ended = 0;
    }

    /// Continues the running attempt with a nested helper's events.
    pub(super) fn append(&mut self, later: &mut Self) {
        self.appends.append(&mut later.appends);
        for (log, outbox) in mem::take(&mut later.by_log).into_entries() {
            match self.by_log.get_mut(log) {
                Some(own) => own.absorb(outbox),
                None => _ = self.by_log.get_or_insert_with(log, || outbox),
            }
        }
    }

    #[inline(never)]
    fn publish(&mut self, effects: &mut Effects) {
        debug_assert!(self.appends.is_empty(), "no attempt is running");
        self.appends.shrink_to(ENTRIES_KEPT);
        for (_, outbox) in mem::take(&mut self.by_log).into_entries() {
            outbox.publish(effects);
        }
    }

    pub(super) fn await_room(&mut self, log: Arc<dyn FullLog>) {
        self.awaited = Some(log);
    }

    #[inline]
    pub(super) fn stop_awaiting(&mut self) {
        self.awaited = None;
    }
}

const OPEN: &str = "an outbox is published only between attempts";

impl Tx<'_> {
    /// Counts an append to the log at the address `log`, and returns the outbox that the caller
    /// then pushes one event to. `open` makes the outbox if the region has none.
    #[inline]
    pub(crate) fn outbox<O: Outbox>(
        &mut self,
        log: usize,
        weight: u32,
        open: impl FnOnce() -> Option<O>,
    ) -> Option<&mut O> {
        if self.attempt.outboxes.by_log.get(log).is_none() {
            self.add_outbox(log, Box::new(open()?));
        }
        let outboxes = self.attempt.outboxes_to_add_to();
        outboxes.appends.push(Append { log, weight });
        let outbox: &mut dyn Any = &mut **outboxes.by_log.get_mut(log).expect(OPEN);
        Some(outbox.downcast_mut().expect("a log has one type of event"))
    }

    #[inline(never)]
    fn add_outbox(&mut self, log: usize, outbox: Box<dyn Outbox>) {
        (self.attempt.outboxes.by_log).get_or_insert_with(log, || outbox);
        if !self.locker.assembly.has_executor() {
            // The region ends with this transaction anyway. The request keeps it from the quick
            // release, which does not look for outboxes.
            self.locker.assembly.request_release();
        }
    }

    /// Stops the attempt, to be made again when `log` has room, unless it has waited already.
    #[cold]
    pub(crate) fn wait_for_room(&mut self, log: Arc<dyn FullLog>) -> TxResult<()> {
        if (self.attempt.outboxes.waited_for).contains(&Arc::as_ptr(&log).addr()) {
            return Ok(());
        }
        self.set_rollback(RollbackCause::Full(log));
        Err(TxError::STOP)
    }

    /// The log that stopped the last attempt, if one did. The caller releases the region, runs
    /// its effects, and then waits for room.
    pub(crate) fn take_full_log(&mut self) -> Option<Arc<dyn FullLog>> {
        let outboxes = &mut self.attempt.outboxes;
        let log = outboxes.awaited.take()?;
        outboxes.waited_for.push(Arc::as_ptr(&log).addr());
        Some(log)
    }

    /// Marks the end of a transaction, or of a speculative task, in each log that it has appended
    /// to. Fails the attempt if two of those are exclusive.
    #[inline(never)]
    pub(super) fn end_events(&mut self) -> TxResult<()> {
        let Outboxes {
            by_log,
            appends,
            ended,
            ..
        } = &mut self.attempt.outboxes;
        let (mut exclusive, mut has_two) = (None, false);
        let new = &appends[mem::replace(ended, appends.len())..];
        for run in new.chunk_by(|left, right| left.log == right.log) {
            let log = run[0].log;
            let end = by_log.get_mut(log).expect(OPEN).end_transaction();
            if end.is_due {
                self.locker.assembly.request_release();
            }
            has_two |= end.is_exclusive && *exclusive.get_or_insert(log) != log;
        }
        if has_two {
            let reason = "a transaction may write to only one store, or one exclusive log, \
                          since a crash could keep it in one and lose it in the other";
            self.set_rollback(RollbackCause::Failed(Error::Aborted(reason.into())));
            return Err(TxError::STOP);
        }
        Ok(())
    }

    /// Publishes the committed events. No attempt is running.
    #[inline]
    pub(super) fn publish_events(&mut self) {
        if !self.attempt.outboxes.is_empty() {
            (self.attempt.outboxes).publish(self.locker.assembly.effects());
        }
    }
}
