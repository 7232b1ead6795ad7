//! What the current thread is doing, for calls that are not handed a `Tx`.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::undo_log::AttemptEnd;
use crate::Error;
use crate::sync::per_thread;

type Deferred = Box<dyn FnOnce(AttemptEnd) + Send>;

type Report = Rc<dyn Fn(Error)>;

const IN_TRANSACTION: u8 = 1;
const ON_WORKER: u8 = 1 << 1;
const HAS_CALLS: u8 = 1 << 2;

per_thread! {
    static ROLE: Cell<u8> = Cell::new(0);
}
per_thread! {
    /// Calls made by the running attempt. The list has no destructor, since other thread-locals'
    /// destructors may run transactions. It is empty between attempts.
    static CALLS: std::mem::ManuallyDrop<RefCell<Vec<Deferred>>> =
        std::mem::ManuallyDrop::new(RefCell::new(Vec::new()));
}

per_thread! {
    static REPORT: RefCell<Option<Report>> = RefCell::new(None);
}

#[inline]
fn role() -> u8 {
    ROLE.with(Cell::get)
}

#[inline]
fn set(flag: u8, on: bool) {
    ROLE.with(|role| {
        role.set(if on {
            role.get() | flag
        } else {
            role.get() & !flag
        })
    });
}

#[inline]
pub(crate) fn in_transaction() -> bool {
    role() & IN_TRANSACTION != 0
}

pub(crate) fn is_worker() -> bool {
    role() & ON_WORKER != 0
}

/// Whether the thread may block on an executor: it is no worker, and owns no objects.
#[inline]
pub(crate) fn may_wait() -> bool {
    role() == 0
}

/// Counts this thread, which is no worker yet, as one while it runs `work`.
pub(crate) fn as_worker(work: impl FnOnce()) {
    set(ON_WORKER, true);
    work();
    set(ON_WORKER, false);
}

/// While `work` runs, `report` gets the failures of transactions that callbacks spawn under
/// `atomically`.
pub(crate) fn reporting_to(report: Report, work: impl FnOnce()) {
    // A thread-local's destructor may run a loop, when this one is gone.
    let _ = REPORT.try_with(|current| current.replace(Some(report)));
    work();
    let _ = REPORT.try_with(RefCell::take);
}

/// Tells the worker's executor of a failure that has no other receiver, if this is a worker.
pub(super) fn report(error: Error) {
    let report = REPORT.try_with(|current| current.borrow().clone());
    report
        .into_iter()
        .flatten()
        .zip([error])
        .for_each(|(report, error)| report(error));
}

/// Runs `code` as part of a transaction. `code` contains its own panics.
#[inline]
pub(crate) fn inside_transaction<R>(code: impl FnOnce() -> R) -> R {
    let outer = in_transaction();
    set(IN_TRANSACTION, true);
    let result = code();
    set(IN_TRANSACTION, outer);
    result
}

/// Holds a call back until the running attempt's end is known, and its region has ended.
pub(crate) fn defer(call: Deferred) {
    CALLS.with(|calls| calls.borrow_mut().push(call));
    set(HAS_CALLS, true);
}

#[inline]
pub(super) fn has_calls() -> bool {
    role() & HAS_CALLS != 0
}

pub(super) fn take_calls() -> Vec<Deferred> {
    set(HAS_CALLS, false);
    CALLS.with(|calls| calls.take())
}
