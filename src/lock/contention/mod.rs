//! What happens when an attempt meets an object that another region holds.
//!
//! | The holder belongs to | The conflict is settled by |
//! | --- | --- |
//! | The same executor | `delegation`, or `polka` if the builder chose it |
//! | Another executor, or `atomically` | `wait_die` |
//!
//! A nested helper does neither: it rolls back, and a sibling or its parent runs the child. A
//! transaction that `Executor::run` tries on its caller rolls back and goes to its lane.

mod delegation;
mod polka;
mod wait_die;

use std::mem;

use super::region::assembly::Assembly;
use super::region::id::RegionId;
use super::region::inbox::DelegatedWork;
use crate::adapt::tuning::LOOKS;
use crate::sync::{spin_loop, unless_modelled};
use polka::Polka;

/// What became of a transaction that was blocked.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Settlement {
    /// The transaction, its assembly's work and its region now belong to the owner.
    Delegated,
    /// Under Polka: the transaction gave up its region, and may be attempted again.
    Aborted,
    /// The transaction may be attempted again.
    Again,
}

/// One runner's contention manager.
pub(crate) struct ContentionManager {
    /// Who blocked the last attempt.
    blocker: RegionId,
    polka: Option<Polka>,
    /// Whether to wait a moment for another worker before delegating to it.
    is_patient: bool,
    /// Whether a wait may sleep. If not, the attempt rolls back after a moment's spinning.
    may_sleep: bool,
}

impl ContentionManager {
    pub(crate) fn new() -> Self {
        Self {
            blocker: RegionId::NOBODY,
            polka: None,
            is_patient: false,
            may_sleep: true,
        }
    }

    #[inline]
    pub(crate) fn set_patient(&mut self, is_patient: bool) {
        self.is_patient = is_patient;
    }

    #[inline]
    pub(crate) fn set_may_sleep(&mut self, may_sleep: bool) {
        self.may_sleep = may_sleep;
    }

    pub(crate) fn use_polka(&mut self) {
        self.polka = Some(Polka::default());
    }

    #[inline]
    pub(crate) fn is_polka(&self) -> bool {
        self.polka.is_some()
    }

    /// How often Polka has backed off since the last call.
    pub(crate) fn take_backoffs(&mut self) -> u64 {
        self.polka.as_mut().map_or(0, Polka::take_backoffs)
    }

    /// Counts an access. Returns false if a rival has asked this attempt to roll back.
    pub(crate) fn note_access(&mut self, assembly: &mut Assembly) -> bool {
        let polka = self.polka.as_mut();
        polka.is_none_or(|polka| polka.earn_karma(assembly.guard()))
    }

    pub(crate) fn end_transaction(&mut self) {
        self.polka.iter_mut().for_each(Polka::reset_karma);
    }

    pub(crate) fn set_blocker(&mut self, holder: RegionId) {
        self.blocker = holder;
    }

    /// The live region that blocked the last attempt, unless it has merged into `own`.
    pub(crate) fn blocking_owner(&self, own: RegionId) -> Option<RegionId> {
        self.blocker.root().filter(|&owner| owner != own)
    }

    /// Waits for `holder` in the middle of an attempt, for the `round`th time. Returns false if
    /// the attempt must roll back instead.
    pub(crate) fn wait(
        &mut self,
        assembly: &mut Assembly,
        holder: RegionId,
        round: &mut usize,
    ) -> bool {
        let Some(owner) = holder.root() else {
            return true;
        };
        *round += 1;
        let is_colleague = assembly.is_same_executor(owner);
        if let Some(polka) = self.polka.as_mut().filter(|_| is_colleague) {
            return polka.back_off(assembly.guard(), owner, *round);
        }
        if is_colleague || !self.may_sleep {
            // With short regions the holder is about to release, so waiting beats delegating.
            spin_loop();
            return (self.is_patient || !is_colleague) && *round <= LOOKS;
        }
        match round.saturating_sub(unless_modelled(LOOKS, 0)) {
            0 => spin_loop(),
            sleeps => return wait_die::wait_if_older(assembly, holder, sleeps),
        }
        true
    }

    /// Deals with `owner`, from `blocking_owner`, after the rollback. `work` is called to hand
    /// over whatever the runner still has to do.
    pub(crate) fn settle(
        &mut self,
        assembly: &mut Assembly,
        owner: Option<RegionId>,
        work: impl FnOnce() -> DelegatedWork,
    ) -> Settlement {
        let holder = mem::replace(&mut self.blocker, RegionId::NOBODY);
        match (owner, &mut self.polka) {
            (Some(owner), _) if !assembly.is_same_executor(owner) => {
                wait_die::release_and_wait(assembly, holder);
                Settlement::Again
            }
            (_, Some(polka)) => {
                assembly.force_release();
                polka.pause_after_abort();
                Settlement::Aborted
            }
            (Some(_), None) if delegation::delegate(assembly, holder, work) => {
                Settlement::Delegated
            }
            _ => Settlement::Again,
        }
    }
}
