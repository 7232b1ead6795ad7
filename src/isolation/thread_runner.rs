//! The runner that a thread keeps for the transactions that it runs itself.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::ptr;

use super::Runner;
use crate::sync::per_thread;

type Slot = *mut Runner<'static>;

/// The thread has none yet, or is using it.
const ABSENT: Slot = ptr::null_mut();
/// The thread is ending, so no runner may be left with it.
const ENDING: Slot = ptr::without_provenance_mut(1);

per_thread! {
    /// One of the above, or a boxed runner. It has no destructor, so using it is one instruction.
    static IDLE: Cell<Slot> = Cell::new(ABSENT);
}

per_thread! {
    static CLOSER: CloseAtExit = CloseAtExit;
}

struct CloseAtExit;

impl Drop for CloseAtExit {
    fn drop(&mut self) {
        // SAFETY: it has just left `IDLE`.
        unsafe { close(swap(ENDING)) }
    }
}

#[inline(always)]
fn swap(new: Slot) -> Slot {
    IDLE.try_with(|idle| idle.replace(new)).unwrap_or(ENDING)
}

#[inline(always)]
fn is_runner(slot: Slot) -> bool {
    slot.addr() > ENDING.addr()
}

/// # Safety
/// If `slot` is a runner, the caller owns it.
unsafe fn close(slot: Slot) {
    if is_runner(slot) {
        // SAFETY: by the caller. It came from a box.
        unsafe { Box::from_raw(slot) }.close();
    }
}

/// Lends the thread's runner to `code`, which leaves no lock, effect or spawn behind in it. A call
/// from one of its callbacks gets another.
#[inline(always)]
pub(super) fn with_runner<'scope, R>(code: impl FnOnce(&mut Runner<'scope>) -> R) -> R {
    let mut runner = swap(ABSENT);
    if !is_runner(runner) {
        runner = new_runner();
    }
    // SAFETY: it has left `IDLE`, or is new. A runner with no executor never hands its effects on,
    // and `code` runs them all.
    let result = code(unsafe { (*runner).for_scope() });
    let displaced = swap(runner);
    if displaced != ABSENT {
        // SAFETY: it has just left `IDLE`.
        unsafe { keep_at_most_one(displaced) };
    }
    result
}

#[cold]
fn new_runner() -> Slot {
    if CLOSER.try_with(|_| ()).is_err() {
        swap(ENDING);
    }
    Box::into_raw(Box::new(Runner::new(0)))
}

/// # Safety
/// As for `close`.
#[cold]
unsafe fn keep_at_most_one(displaced: Slot) {
    // SAFETY: by the caller, or it has just left `IDLE`.
    unsafe {
        close(if displaced == ENDING {
            swap(ENDING)
        } else {
            displaced
        })
    }
}
