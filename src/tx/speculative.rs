//! Private views: running a body ahead of its turn, to be validated and replayed later.
//!
//! In a view, reads of shared objects are recorded, and writes go to a *write buffer* that each
//! collection defines for itself. An operation that a buffer cannot express stops the speculative
//! run, and the body then runs for real at its turn.

use std::any::Any;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use foldhash::HashMap;

use super::attempt::{Hook, RollbackCause};
use super::commit::endless_retry;
use super::{Label, Tx};
use crate::error::contain;
use crate::lock::region::id::RegionId;
use crate::lock::{Ownership, RecordedAccess};
use crate::operation::{Description, Term};
use crate::small_map::SmallMap;
use crate::{Error, TxError, TxResult};

/// A speculative run may be waiting for a write that it cannot see, so it ends after this many
/// steps.
const STEPS_MAX: usize = 1 << 20;

/// One task's writes to one collection.
pub(crate) trait WriteBuffer: Any + Send {
    /// Whether it holds named operations, and nothing else.
    fn is_described(&self) -> bool {
        false
    }

    /// Makes the writes. With `by_sequence`, those that change nothing may be left out.
    fn replay(self: Box<Self>, tx: &mut Tx<'_>, by_sequence: bool) -> TxResult<()>;
}

/// A collection's address, and an index or a key in it.
pub(crate) type Location = (usize, Term);

/// One task's named operations at one location.
pub(crate) struct Described {
    /// The shared objects that its private copy came from.
    pub(crate) reads: Vec<RecordedAccess>,
    pub(crate) description: Description,
}

/// How much a view keeps of what a task does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Detail {
    /// Only which objects the task touches, with blind writes counting as reads.
    WriteSets,
    /// Each step of its named operations.
    Steps,
    /// Those steps, with repeats folded away.
    Shapes,
}

pub(super) struct View {
    /// By the collection's address, which cannot be reused while the buffer holds a handle.
    buffers: SmallMap<Box<dyn WriteBuffer>>,
    described: HashMap<Location, Described>,
    detail: Detail,
    steps: usize,
}

/// What a body did in a view.
pub(crate) struct SpeculativeRun<'scope, R> {
    /// The shared objects that its outcome depends on.
    pub(crate) reads: Vec<RecordedAccess>,
    view: View,
    hooks: Vec<Hook<'scope>>,
    outcome: Result<R, Error>,
}

impl<R> SpeculativeRun<'_, R> {
    pub(crate) fn described(&self) -> impl ExactSizeIterator<Item = (&Location, &Described)> {
        self.view.described.iter()
    }

    pub(crate) fn take_described(&mut self) -> HashMap<Location, Described> {
        mem::take(&mut self.view.described)
    }

    /// The collections that the run wrote with no description.
    pub(crate) fn undescribed(&self) -> impl Iterator<Item = usize> {
        let buffers = self.view.buffers.iter();
        buffers.filter_map(|(collection, buffer)| (!buffer.is_described()).then_some(collection))
    }
}

/// How one part of a transaction ended. Unless it succeeded, it has been rolled back.
pub(crate) enum Step<R> {
    Ended(Result<R, Error>),
    Retried,
}

impl<'scope> Tx<'scope> {
    #[inline]
    pub(crate) fn is_speculating(&self) -> bool {
        self.view.is_some()
    }

    /// Ends the speculative run, if this is one.
    #[inline]
    pub(crate) fn refuse_speculation(&mut self) -> TxResult<()> {
        if self.is_speculating() {
            Err(self.stop_speculating())
        } else {
            Ok(())
        }
    }

    #[cold]
    pub(crate) fn stop_speculating(&mut self) -> TxError {
        self.set_rollback(RollbackCause::Blocked(RegionId::NOBODY));
        TxError::STOP
    }

    /// Counts a step of the speculative run, if this is one, and ends it at the limit.
    pub(super) fn count_step(&mut self) -> TxResult<()> {
        match &mut self.view {
            Some(view) if view.steps == STEPS_MAX => return Err(self.stop_speculating()),
            Some(view) => view.steps += 1,
            None => {}
        }
        Ok(())
    }

    /// Ends the speculative run if `collection` has a write buffer, which a read of the whole
    /// collection would miss.
    pub(crate) fn require_no_buffer(&mut self, collection: usize) -> TxResult<()> {
        let has_buffer = self
            .view
            .as_ref()
            .is_some_and(|view| view.buffers.get(collection).is_some());
        if has_buffer {
            Err(self.stop_speculating())
        } else {
            Ok(())
        }
    }

    /// Whether blind writes must be recorded like reads, as write sets demand.
    pub(crate) fn detects_by_write_sets(&self) -> bool {
        self.view
            .as_ref()
            .is_some_and(|view| view.detail == Detail::WriteSets)
    }

    pub(crate) fn note_blind_write(&mut self, object: &Ownership, label: &Label) -> TxResult<()> {
        if self.detects_by_write_sets() {
            self.read(object, label)
        } else {
            Ok(())
        }
    }

    /// The collection's write buffer. If it is not a `D`, the speculative run ends.
    pub(crate) fn buffer<D: WriteBuffer>(&mut self, collection: usize) -> TxResult<Option<&mut D>> {
        self.count_step()?;
        let buffer = self
            .view
            .as_ref()
            .and_then(|view| view.buffers.get(collection));
        if buffer.is_some_and(|buffer| !<dyn Any>::is::<D>(&**buffer)) {
            return Err(self.stop_speculating());
        }
        let buffer = self
            .view
            .as_mut()
            .and_then(|view| view.buffers.get_mut(collection));
        Ok(buffer.and_then(|buffer| <dyn Any>::downcast_mut(&mut **buffer)))
    }

    /// The collection's write buffer, made by `new` if absent. The caller checks `is_speculating`.
    pub(crate) fn buffer_or<D: WriteBuffer>(
        &mut self,
        collection: usize,
        new: impl FnOnce() -> D,
    ) -> TxResult<&mut D> {
        let buffers = &mut self.view.as_mut().expect("it is speculating").buffers;
        buffers.get_or_insert_with(collection, || Box::new(new()));
        Ok(self.buffer(collection)?.expect("it was just added"))
    }

    fn described(&mut self, location: &Location) -> Option<&mut Described> {
        let view = self
            .view
            .as_mut()
            .filter(|view| view.detail != Detail::WriteSets)?;
        let new = || Described {
            reads: Vec::new(),
            description: Description::new(view.detail == Detail::Shapes),
        };
        Some(view.described.entry(location.clone()).or_insert_with(new))
    }

    /// Runs `read`, whose accesses count only as far as the location's description says.
    pub(crate) fn read_described<R>(
        &mut self,
        location: &Location,
        read: impl FnOnce(&mut Self) -> TxResult<R>,
    ) -> TxResult<R> {
        let before = self.accesses();
        let value = read(self)?;
        if !self.detects_by_write_sets() {
            let reads = self.locker.observers.drain(before).collect();
            if let Some(described) = self.described(location) {
                described.reads = reads;
            }
        }
        Ok(value)
    }

    pub(crate) fn describe(&mut self, location: &Location, add: impl FnOnce(&mut Description)) {
        if let Some(described) = self.described(location) {
            add(&mut described.description);
        }
    }

    fn accesses(&self) -> usize {
        self.locker.observers.recorded().len()
    }

    /// Records accesses while `code` runs, and stops even if it panics.
    pub(crate) fn recording<R>(&mut self, code: impl FnOnce(&mut Self) -> R) -> R {
        self.locker.record(Some(Vec::new()));
        let result = catch_unwind(AssertUnwindSafe(|| code(self)));
        self.locker.record(None);
        result.unwrap_or_else(|panic| resume_unwind(panic))
    }

    /// Runs `body` in a view of the present state. `None` if it has to run for real.
    pub(crate) fn speculate<R>(
        &mut self,
        detail: Detail,
        body: impl FnOnce(&mut Self) -> TxResult<R>,
    ) -> Option<SpeculativeRun<'scope, R>> {
        if self.is_watching() {
            return None; // It needs one record of all that it reads.
        }
        let savepoint = self.attempt.savepoint();
        self.view = Some(Box::new(View {
            buffers: SmallMap::default(),
            described: HashMap::default(),
            detail,
            steps: 0,
        }));
        let outer = self.locker.record(Some(Vec::new()));
        let result = contain(|| body(self));
        let (reads, view) = (self.locker.record(outer), self.view.take());
        let outcome = self.check_result(result);

        // A call on an executor has a handle to resolve, which discarding this run would not do.
        // So such a run is rolled back with its calls, and the body runs for real.
        let hooks = self.attempt.take_hooks_unless_calls(savepoint);
        self.roll_back(savepoint, false);
        let outcome = match outcome {
            Ok(value) => Ok(value),
            Err(RollbackCause::Failed(error)) => Err(error),
            Err(_) => return None,
        };
        Some(SpeculativeRun {
            reads: reads?,
            view: *view?,
            hooks: hooks?,
            outcome,
        })
    }

    /// Applies the writes of a speculative run whose reads still hold. `None` if an update panics:
    /// the task then has to run for real, to stop at that very point.
    pub(crate) fn replay<R>(
        &mut self,
        run: SpeculativeRun<'scope, R>,
    ) -> TxResult<Option<Step<R>>> {
        let SpeculativeRun {
            view,
            hooks,
            outcome,
            ..
        } = run;
        let mut is_replayed = false;
        let step = self.step(|tx| {
            // A speculative run that failed is replayed too, since an update may panic before that
            // point.
            for (_, buffer) in view.buffers.into_entries() {
                buffer.replay(tx, view.detail != Detail::WriteSets)?;
            }
            is_replayed = true;
            hooks.into_iter().for_each(|hook| tx.attempt.add_hook(hook));
            outcome.map_err(|error| {
                tx.set_rollback(RollbackCause::Failed(error));
                TxError::STOP
            })
        })?;
        Ok(is_replayed.then_some(step))
    }

    /// Runs `body` so that its failure undoes only itself. A conflict stops the whole attempt.
    pub(crate) fn step<R>(
        &mut self,
        body: impl FnOnce(&mut Self) -> TxResult<R>,
    ) -> TxResult<Step<R>> {
        let before = self.accesses();
        let was_step = mem::replace(&mut self.is_step, true);
        let result = self.behind_savepoint(|tx| {
            let value = body(tx)?;
            match tx.attempt.outboxes.appended() {
                0 => Ok(value),
                _ => tx.end_events().map(|()| value),
            }
        });
        self.is_step = was_step;
        match result {
            Ok(value) => Ok(Step::Ended(Ok(value))),
            Err(RollbackCause::Failed(error)) => Ok(Step::Ended(Err(error))),
            Err(RollbackCause::Retry) if self.is_watching() && self.accesses() == before => {
                Ok(Step::Ended(Err(endless_retry())))
            }
            Err(RollbackCause::Retry) => Ok(Step::Retried),
            Err(blocked) => {
                self.set_rollback(blocked);
                Err(TxError::STOP)
            }
        }
    }

    /// Calls `written` with each object that has been recorded as written since the last call.
    pub(crate) fn drain_writes(&mut self, mut written: impl FnMut(usize)) {
        self.locker
            .observers
            .drain(0)
            .filter(|access| access.writes)
            .for_each(|access| written(access.address));
    }
}
