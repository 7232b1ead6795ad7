//! A stream's items between its input and `receive`, which gets them in their first order although
//! some are left over for a later group.

use std::any::Any;
use std::collections::VecDeque;
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::Error;
use crate::error::contain;

pub(super) struct Sequence<T, R, F> {
    receive: F,
    /// The number of the next item for `receive`. Items are numbered from 0.
    received: u64,
    /// From `received` on, the items whose outcomes have come before their turn.
    early: VecDeque<Option<(T, Result<R, Error>)>>,
    /// Whether `receive` has asked to stop, or has panicked.
    pub(super) is_stopped: bool,
    pub(super) panic: Option<Box<dyn Any + Send>>,
}

impl<T, R, F: FnMut(T, Result<R, Error>) -> ControlFlow<()>> Sequence<T, R, F> {
    pub(super) fn new(receive: F) -> Self {
        Self {
            receive,
            received: 0,
            early: VecDeque::new(),
            is_stopped: false,
            panic: None,
        }
    }

    pub(super) fn received(&self) -> u64 {
        self.received
    }

    /// Takes an item's outcome, and passes on all whose turn has come.
    #[inline]
    pub(super) fn end(&mut self, number: u64, item: T, outcome: Result<R, Error>) {
        let place = (number - self.received) as usize;
        if place == 0 && self.early.is_empty() {
            return self.pass_on(item, outcome);
        }
        if place >= self.early.len() {
            self.early.resize_with(place + 1, || None);
        }
        self.early[place] = Some((item, outcome));
        while let Some(Some((item, outcome))) = self.early.pop_front_if(|next| next.is_some()) {
            self.pass_on(item, outcome);
        }
    }

    #[inline]
    fn pass_on(&mut self, item: T, outcome: Result<R, Error>) {
        self.received += 1;
        match catch_unwind(AssertUnwindSafe(|| (self.receive)(item, outcome))) {
            Ok(ControlFlow::Continue(())) => {}
            Ok(ControlFlow::Break(())) => self.is_stopped = true,
            Err(panic) => {
                self.is_stopped = true;
                // Only the first panic is kept. Dropping a later payload may panic again.
                let _ = contain(|| _ = self.panic.get_or_insert(panic));
            }
        }
    }
}
