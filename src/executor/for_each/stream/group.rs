//! The items of a stream that have been taken, and have no outcome yet.

use std::collections::VecDeque;
use std::ops::ControlFlow;

use super::sequence::Sequence;
use crate::Error;
use crate::executor::for_each::job::is_left_over;

/// The items that are about to run, and those that wait for a later group.
pub(super) struct Group<T> {
    pub(super) items: Vec<T>,
    /// The numbers of the first `items`, which have been left over before. The rest are new.
    numbers: Vec<u64>,
    pub(super) left_over: VecDeque<(u64, T)>,
}

impl<T> Default for Group<T> {
    fn default() -> Self {
        Self {
            items: Vec::new(),
            numbers: Vec::new(),
            left_over: VecDeque::new(),
        }
    }
}

impl<T> Group<T> {
    pub(super) fn take_left_over(&mut self, count: usize) {
        for (number, item) in self.left_over.drain(..count.min(self.left_over.len())) {
            self.numbers.push(number);
            self.items.push(item);
        }
    }

    /// Passes the items on with their `outcomes`, or keeps them. Returns how many have ended.
    pub(super) fn end<R>(
        &mut self,
        first_new: u64,
        outcomes: &mut Vec<Result<R, Error>>,
        sequence: &mut Sequence<T, R, impl FnMut(T, Result<R, Error>) -> ControlFlow<()>>,
    ) -> usize {
        let (count, later) = (self.items.len(), self.left_over.len());
        let numbers = self.numbers.drain(..).chain(first_new..);
        for ((item, outcome), number) in self.items.drain(..).zip(outcomes.drain(..)).zip(numbers) {
            match is_left_over(&outcome) {
                true => self.left_over.push_back((number, item)),
                false => sequence.end(number, item, outcome),
            }
        }
        self.left_over.rotate_left(later);
        count - (self.left_over.len() - later)
    }
}
