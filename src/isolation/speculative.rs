//! Private views: running a body ahead of its turn, to be validated and replayed later.
//!
//! In a view, reads of shared objects are recorded, and writes go to *drafts* that each
//! collection keeps in its own terms. What a draft cannot express stops the guess, and the body
//! then runs for real at its turn.

use std::any::Any;
use std::mem;

use foldhash::HashMap;

use super::attempt::{Doom, Hook, endless_retry};
use super::lock::word::Identity;
use super::{Ownership, Touch, Tx};
use crate::error::contain;
use crate::few::Few;
use crate::operation::{Description, Term};
use crate::{Error, TxError, TxResult};

/// A guess may be waiting for a write that it cannot see, so it ends after this many steps.
const STEPS_MAX: usize = 1 << 20;

/// One task's writes to one collection.
pub(crate) trait Draft: Any + Send {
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
#[derive(Default)]
pub(crate) struct Described {
    /// The shared objects that its private copy came from.
    pub(crate) reads: Vec<Touch>,
    pub(crate) description: Description,
}

pub(super) struct View {
    /// By the collection's address, which the draft keeps in use.
    drafts: Few<Box<dyn Draft>>,
    described: HashMap<Location, Described>,
    by_sequence: bool,
    steps: usize,
}

/// What a body did in a view.
pub(crate) struct Guess<'scope, R> {
    /// The shared objects that its outcome depends on.
    pub(crate) reads: Vec<Touch>,
    view: View,
    hooks: Vec<Hook<'scope>>,
    outcome: Result<R, Error>,
}

impl<R> Guess<'_, R> {
    pub(crate) fn described(&self) -> impl ExactSizeIterator<Item = (&Location, &Described)> {
        self.view.described.iter()
    }

    pub(crate) fn take_described(&mut self) -> HashMap<Location, Described> {
        mem::take(&mut self.view.described)
    }

    /// The collections that it wrote with no description.
    pub(crate) fn undescribed(&self) -> impl Iterator<Item = usize> {
        let drafts = self.view.drafts.iter();
        drafts.filter_map(|(collection, draft)| (!draft.is_described()).then_some(collection))
    }
}

/// How one part of a transaction ended. Unless it succeeded, it has been rolled back.
pub(crate) enum Part<R> {
    Ended(Result<R, Error>),
    Retried,
}

impl<'scope> Tx<'scope> {
    #[inline(always)]
    pub(crate) fn is_guessing(&self) -> bool {
        self.view.is_some()
    }

    /// Ends the guess, if this is one.
    pub(super) fn refuse_to_guess(&mut self) -> TxResult<()> {
        if self.is_guessing() {
            Err(self.stop_guessing())
        } else {
            Ok(())
        }
    }

    #[cold]
    pub(crate) fn stop_guessing(&mut self) -> TxError {
        self.condemn(Doom::Blocked(Identity::NOBODY));
        TxError::STOP
    }

    /// Counts a step of the guess, if this is one, and ends it at the limit.
    pub(super) fn count_step(&mut self) -> TxResult<()> {
        match &mut self.view {
            Some(view) if view.steps == STEPS_MAX => return Err(self.stop_guessing()),
            Some(view) => view.steps += 1,
            None => {}
        }
        Ok(())
    }

    /// For a read of a whole collection, which would miss what is only in its draft.
    pub(crate) fn require_no_draft(&mut self, collection: usize) -> TxResult<()> {
        let has_draft = self
            .view
            .as_ref()
            .is_some_and(|view| view.drafts.get(collection).is_some());
        if has_draft {
            Err(self.stop_guessing())
        } else {
            Ok(())
        }
    }

    /// Whether blind writes must be recorded like reads, as write sets demand.
    pub(crate) fn guesses_by_write_sets(&self) -> bool {
        self.view.as_ref().is_some_and(|view| !view.by_sequence)
    }

    pub(crate) fn note_blind_write(&mut self, object: &Ownership) -> TxResult<()> {
        if self.guesses_by_write_sets() {
            self.read(object)
        } else {
            Ok(())
        }
    }

    /// The collection's draft. A task cannot have two kinds, so that ends the guess.
    pub(crate) fn draft<D: Draft>(&mut self, collection: usize) -> TxResult<Option<&mut D>> {
        self.count_step()?;
        let draft = self
            .view
            .as_ref()
            .and_then(|view| view.drafts.get(collection));
        if draft.is_some_and(|draft| !<dyn Any>::is::<D>(&**draft)) {
            return Err(self.stop_guessing());
        }
        let draft = self
            .view
            .as_mut()
            .and_then(|view| view.drafts.get_mut(collection));
        Ok(draft.and_then(|draft| <dyn Any>::downcast_mut(&mut **draft)))
    }

    /// The caller has checked `is_guessing`.
    pub(crate) fn draft_or<D: Draft>(
        &mut self,
        collection: usize,
        new: impl FnOnce() -> D,
    ) -> TxResult<&mut D> {
        let drafts = &mut self.view.as_mut().expect("this is a guess").drafts;
        drafts.get_or_insert_with(collection, || Box::new(new()));
        Ok(self.draft(collection)?.expect("it was just added"))
    }

    fn described(&mut self, location: &Location) -> Option<&mut Described> {
        let view = self.view.as_mut().filter(|view| view.by_sequence)?;
        Some(view.described.entry(location.clone()).or_default())
    }

    /// Runs `read`, whose accesses count only as far as the location's description says.
    pub(crate) fn read_described<R>(
        &mut self,
        location: &Location,
        read: impl FnOnce(&mut Self) -> TxResult<R>,
    ) -> TxResult<R> {
        let before = self.accesses();
        let value = read(self)?;
        if !self.guesses_by_write_sets()
            && let Some(reads) = self.footprint.as_mut().map(|all| all.split_off(before))
            && let Some(described) = self.described(location)
        {
            described.reads = reads;
        }
        Ok(value)
    }

    pub(crate) fn describe(&mut self, location: &Location, add: impl FnOnce(&mut Description)) {
        if let Some(described) = self.described(location) {
            add(&mut described.description);
        }
    }

    fn accesses(&self) -> usize {
        self.footprint.as_ref().map_or(0, Vec::len)
    }

    /// Runs `body` in a view of the present state. `None` if it has to run for real.
    pub(crate) fn guess<R>(
        &mut self,
        by_sequence: bool,
        body: impl FnOnce(&mut Self) -> TxResult<R>,
    ) -> Option<Guess<'scope, R>> {
        if self.watching {
            return None; // It needs one record of all that it reads.
        }
        let (savepoint, hooks) = (self.savepoint(), self.hooks.len());
        self.view = Some(Box::new(View {
            drafts: Few::new(),
            described: HashMap::default(),
            by_sequence,
            steps: 0,
        }));
        let outer = self.record(Some(Vec::new()));
        let result = contain(|| body(self));
        let (reads, view) = (self.record(outer), self.view.take());
        let outcome = self.judge(result);

        // A call on an executor has a handle to resolve, which a discarded guess would not do.
        self.collect_calls();
        let calls = self.hooks[hooks..]
            .iter()
            .any(|hook| matches!(hook, Hook::Call(_)));
        let hooks = if calls {
            Vec::new()
        } else {
            self.hooks.split_off(hooks)
        };
        self.roll_back(savepoint, false);
        let outcome = match outcome {
            Ok(value) => Ok(value),
            Err(Doom::Failed(error)) => Err(error),
            Err(_) => return None,
        };
        (!calls).then_some(Guess {
            reads: reads?,
            view: *view?,
            hooks,
            outcome,
        })
    }

    /// Makes a guess whose reads still hold come true. `None` if an update panics: the task then
    /// has to run for real, to stop at that very point.
    pub(crate) fn replay<R>(&mut self, guess: Guess<'scope, R>) -> TxResult<Option<Part<R>>> {
        let Guess {
            view,
            hooks,
            outcome,
            ..
        } = guess;
        let mut is_replayed = false;
        let part = self.part(|tx| {
            // A guess that failed is replayed too, since an update may panic before that point.
            for (_, draft) in view.drafts.into_entries() {
                draft.replay(tx, view.by_sequence)?;
            }
            is_replayed = true;
            hooks.into_iter().for_each(|hook| tx.add_hook(hook));
            outcome.map_err(|error| {
                tx.condemn(Doom::Failed(error));
                TxError::STOP
            })
        })?;
        Ok(is_replayed.then_some(part))
    }

    /// Runs `body` so that its failure undoes only itself. A conflict stops the whole attempt.
    pub(crate) fn part<R>(
        &mut self,
        body: impl FnOnce(&mut Self) -> TxResult<R>,
    ) -> TxResult<Part<R>> {
        let before = self.accesses();
        match self.behind_savepoint(body) {
            Ok(value) => Ok(Part::Ended(Ok(value))),
            Err(Doom::Failed(error)) => Ok(Part::Ended(Err(error))),
            Err(Doom::Retry) if self.watching && self.accesses() == before => {
                Ok(Part::Ended(Err(endless_retry())))
            }
            Err(Doom::Retry) => Ok(Part::Retried),
            Err(blocked) => {
                self.condemn(blocked);
                Err(TxError::STOP)
            }
        }
    }

    /// Calls `written` with each object that has been recorded as written since the last call.
    pub(crate) fn drain_writes(&mut self, mut written: impl FnMut(usize)) {
        let touches = self
            .footprint
            .iter_mut()
            .flat_map(|footprint| footprint.drain(..));
        touches
            .filter(|touch| touch.writes)
            .for_each(|touch| written(touch.address));
    }
}
