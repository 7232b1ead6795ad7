//! A stream's iterator, which may be slow and may panic.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::adapt::Clock;
use crate::adapt::trial::Sample;
use crate::adapt::tuning::GROUP_NANOS;
use crate::platform::Deadline;

pub(super) struct Input<I> {
    items: I,
    pub(super) taken: u64,
    /// Whether the iterator has ended, or has panicked.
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
    pub(super) fn take(&mut self, count: usize, group: &mut Vec<I::Item>) -> Sample {
        if self.is_over {
            return Sample::default();
        }
        let (before, clock) = (group.len(), Clock::default());
        let (mut deadline, mut has_ended) = (Deadline::after(GROUP_NANOS), false);
        let taking = catch_unwind(AssertUnwindSafe(|| {
            for _ in 0..count {
                match self.items.next() {
                    Some(item) => group.push(item),
                    None => has_ended = true,
                }
                if has_ended || deadline.has_passed() {
                    break;
                }
            }
        }));
        self.is_over = has_ended || taking.is_err();
        self.panic = taking.err();
        self.taken += (group.len() - before) as u64;
        Sample::new(group.len() - before, clock.now())
    }
}
