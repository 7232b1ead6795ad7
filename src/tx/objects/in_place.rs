//! Changing a value that cannot be copied. There is then no way back, so the change waits for the
//! commit, when no conflict or abort can come any more and the locks are still held.
#![allow(unsafe_code)]

use std::mem;
use std::ptr::NonNull;

use super::changes::{State, Target};
use super::object::Place;
use crate::lock::effects::Effects;
use crate::tx::{ResultSlot, Tx};
use crate::{TxError, TxResult};

/// The state comes first, so that a pointer to it is one to the whole.
#[repr(C)]
pub(crate) struct InPlace<T> {
    state: State,
    value: T,
}

const POISONED: &str = "a `TxBox` or a shard is poisoned, since a change to it or beside it panicked: \
    repair it after `clear_poison`";

impl<T> InPlace<T> {
    pub(crate) fn new(value: T) -> Self {
        Self {
            state: State::Current,
            value,
        }
    }

    pub(crate) fn into_inner(self) -> T {
        self.value
    }

    /// The value, unless reading it now would mislead.
    #[inline]
    pub(crate) fn get(&self) -> TxResult<&T> {
        match self.state {
            State::Current => Ok(&self.value),
            State::Awaiting => Err(TxError::new(
                "a `TxBox` was read after `change`, which takes effect only at the commit: read it first",
            )),
            State::Poisoned => Err(TxError::new(POISONED)),
        }
    }
}

/// Drops `value` after the release, since its destructor may start a transaction.
///
/// # Safety
/// What `value` borrows lives until the effects have run.
#[inline]
unsafe fn drop_later<V: Send>(value: V, effects: &mut Effects) {
    if const { mem::needs_drop::<V>() } {
        // SAFETY: `value` is `Send`, and the caller keeps its borrows alive.
        unsafe { effects.push_unchecked(move || drop(value)) }
    }
}

#[cold]
fn refuse(tx: &mut Tx<'_>) -> TxResult<()> {
    tx.abort(match tx.is_step {
        // A round of tasks is one transaction, so the next task would not see the change.
        true => "a `TxBox` cannot be changed under speculation",
        false => POISONED,
    })
}

impl<'scope, T: Send + 'static> Place<'_, 'scope, InPlace<T>> {
    /// `lock` is the address of the value's lock.
    #[inline]
    pub(crate) fn change_at_commit(
        mut self,
        lock: usize,
        change: impl FnOnce(&mut T, &mut Effects) + Send + 'scope,
    ) -> TxResult<()> {
        let state = self.get().state;
        let (tx, place): (&mut Tx<'scope>, _) = self.parts();
        if tx.is_step || state == State::Poisoned {
            return refuse(tx);
        }
        // SAFETY: the value is locked for writing, and a cell's value never moves. The target is
        // `place` again, and is given only when the body has returned, so no reference to the value
        // is left. `change` is `Send` and borrows for `'scope`, which outlasts the effects.
        unsafe {
            let run = move |target: Target, effects: &mut Effects| match target {
                Some(state) => change(&mut (*state.cast::<InPlace<T>>().as_ptr()).value, effects),
                None => drop_later(change, effects),
            };
            let state = NonNull::new_unchecked(place).cast();
            tx.attempt.changes_to_add_to().push(state, lock, run);
        }
        Ok(())
    }

    /// Like `change_at_commit`, and keeps what `change` returns.
    #[inline]
    pub(crate) fn change_for_result<R: Send + 'scope>(
        mut self,
        lock: usize,
        change: impl FnOnce(&mut T) -> R + Send + 'scope,
    ) -> TxResult<ResultSlot<R>> {
        let (slot, filler) = ResultSlot::new(&mut self.parts().0.arena);
        self.change_at_commit(lock, move |value, effects| {
            let owner = filler.fill(change(value));
            // If a later change panics, the reader is dropped inside the transaction. The filler
            // outlasts that, so that the result's destructor runs after the release.
            if const { mem::needs_drop::<R>() } {
                // SAFETY: the result borrows for `'scope`, which outlasts the effects.
                unsafe { drop_later(owner, effects) };
            }
        })?;
        Ok(slot)
    }

    pub(crate) fn clear_poison(self) {
        if self.get().state == State::Poisoned {
            *self.edit().field(|it| &mut it.state) = State::Current;
        }
    }
}
