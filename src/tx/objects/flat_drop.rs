//! Frees cells that own cells, to any depth, on a bounded stack.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use crate::sync::per_thread;

/// Up to this depth values are dropped in the usual order. Deeper ones wait for the outermost.
const DEPTH_MAX: usize = 8;

per_thread! {
    static DEPTH: Cell<usize> = Cell::new(0);
}

per_thread! {
    /// The values that wait. The list has no destructor, since other thread-locals' destructors may
    /// call `drop_flat`. It is empty and unallocated whenever the depth is 0.
    static POSTPONED: ManuallyDrop<RefCell<Vec<Box<dyn Any>>>> = ManuallyDrop::new(RefCell::new(Vec::new()));
}

pub(crate) fn drop_flat(value: Box<dyn Any>) {
    let depth = DEPTH.with(Cell::get);
    if depth == DEPTH_MAX {
        return POSTPONED.with(|postponed| postponed.borrow_mut().push(value));
    }
    DEPTH.with(|current| current.set(depth + 1));
    let mut outcome = catch_unwind(AssertUnwindSafe(|| drop(value)));
    while depth == 0
        && let postponed = POSTPONED.with(|postponed| postponed.take())
        && !postponed.is_empty()
    {
        for value in postponed {
            outcome = outcome.and(catch_unwind(AssertUnwindSafe(|| drop(value))));
        }
    }
    DEPTH.with(|current| current.set(depth));
    outcome.unwrap_or_else(|panic| resume_unwind(panic));
}
