//! A stream's iterator, which may be slow and may panic.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

use super::sizing::{GROUP_TIME, Phase};
use crate::platform::Deadline;

pub(super) struct Input<I> {
    items: I,
    pub(super) taken: u64,
    /// Whether it has ended, or has panicked.
    pub(super) is_over: bool,
    pub(super) panic: Option<Box<dyn Any + Send>>,
}

impl<I: Iterator> Input<I> {
    pub(super) fn new(items: I) -> Self {
        Self {
            items,
            taken: 0,
            is_over: false,
            panic: None,
        }
    }

    /// Adds up to `count` items to `group`, or fewer if they come slowly.
    pub(super) fn take(&mut self, count: usize, group: &mut Vec<I::Item>) -> Phase {
        let (before, start) = (group.len(), Instant::now());
        let (mut deadline, mut is_over) = (Deadline::after(GROUP_TIME), self.is_over);
        let taking = catch_unwind(AssertUnwindSafe(|| {
            for _ in 0..if is_over { 0 } else { count } {
                match self.items.next() {
                    Some(item) => group.push(item),
                    None => is_over = true,
                }
                if is_over || deadline.has_passed() {
                    break;
                }
            }
        }));
        self.is_over = is_over || taking.is_err();
        self.panic = self.panic.take().or(taking.err());
        let (items, took) = (group.len() - before, start.elapsed());
        self.taken += items as u64;
        Phase { items, took }
    }
}
