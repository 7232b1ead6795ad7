//! Changing a value that cannot be copied. There is then no way back, so the change waits for the
//! commit, when no conflict or abort can come any more and the locks are still held.
#![allow(unsafe_code)]

use super::object::Place;
use crate::lock::closure_list::Callback;
use crate::tx::attempt::Hook;
use crate::tx::undo_log::AttemptEnd;
use crate::tx::{ResultSlot, Tx, retry};
use crate::{TxError, TxResult};

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Current,
    /// The attempt that holds the value has changes waiting for it.
    Awaiting,
    /// A change has been begun by a transaction that has not committed.
    Poisoned,
}

pub(crate) struct InPlace<T> {
    value: T,
    state: State,
}

const POISONED: &str = "a `TxBox` is poisoned, since a change to it or beside it panicked";

impl<T> InPlace<T> {
    pub(crate) fn new(value: T) -> Self {
        let state = State::Current;
        Self { value, state }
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

/// The address of a value that its region holds for writing.
struct Locked<T>(*mut InPlace<T>);

// SAFETY: a `Locked` stands for a `&mut InPlace<T>`, which moves between threads with the region.
unsafe impl<T: Send> Send for Locked<T> {}

impl<'scope, T: Send + 'static> Place<'_, 'scope, InPlace<T>> {
    /// `lock` is the address of the value's lock.
    #[inline]
    pub(crate) fn change_at_commit(
        mut self,
        lock: usize,
        change: impl FnOnce(&mut T) + Send + 'scope,
    ) -> TxResult<()> {
        let state = self.get().state;
        let (tx, place): (&mut Tx<'scope>, _) = self.parts();
        if tx.is_step {
            // A round of tasks is one transaction, so the next task would not see the change.
            return tx.abort("a `TxBox` cannot be changed under speculation");
        }
        match state {
            State::Poisoned => return tx.abort(POISONED),
            State::Awaiting => {}
            // SAFETY: the value is locked for writing and in place, now and when the record runs.
            State::Current => unsafe {
                (*place).state = State::Awaiting;
                tx.attempt.log_both_ways(move |end, effects| {
                    if end == AttemptEnd::Committed || (*place).state == State::Awaiting {
                        (*place).state = State::Current;
                    } else {
                        // Poisoning is a change too, for those who wait on the value.
                        effects.push(move || retry::wake(lock));
                    }
                });
            },
        }
        let locked = Locked(place);
        let make = move || {
            let locked = locked;
            // SAFETY: this runs only as the attempt commits. The value is still locked, a cell's
            // value never moves, and the body has returned, so no reference to it is left.
            let InPlace { value, state } = unsafe { &mut *locked.0 };
            *state = State::Poisoned;
            change(value);
        };
        tx.attempt.add_hook(Hook::Change(Some(Callback::new(make))));
        Ok(())
    }

    /// Like `change_at_commit`, and keeps what `change` returns.
    #[inline]
    pub(crate) fn change_for_result<R: Send + 'scope>(
        mut self,
        lock: usize,
        change: impl FnOnce(&mut T) -> R + Send + 'scope,
    ) -> TxResult<ResultSlot<R>> {
        // SAFETY: a change is made as its attempt commits, or never.
        let (slot, fill) = unsafe { ResultSlot::new(self.parts().0) };
        self.change_at_commit(lock, move |value| fill(change(value)))?;
        Ok(slot)
    }

    pub(crate) fn clear_poison(self) {
        if self.get().state == State::Poisoned {
            *self.edit().field(|it| &mut it.state) = State::Current;
        }
    }
}
