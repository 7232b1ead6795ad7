//! An iterator that fetches its items in batches, from either end.

use std::collections::VecDeque;

use crate::Error;
use crate::collections::raw::Direction;

/// An iterator over the batches that `fetch` takes from either end, until it has none.
pub(super) struct BothEnds<T, F> {
    /// What has been fetched from each end, the outermost first.
    fetched: [VecDeque<T>; 2],
    fetch: F,
}

impl<T, F: FnMut(Direction) -> Option<Result<Vec<T>, Error>>> BothEnds<T, F> {
    pub(super) fn new(fetch: F) -> Self {
        let fetched = Default::default();
        Self { fetched, fetch }
    }

    #[inline]
    fn take_from(&mut self, direction: Direction) -> Option<Result<T, Error>> {
        let end = direction as usize;
        loop {
            if let Some(item) = self.fetched[end].pop_front() {
                return Some(Ok(item));
            }
            match (self.fetch)(direction) {
                Some(Ok(batch)) => self.fetched[end] = batch.into(),
                Some(Err(error)) => return Some(Err(error)),
                None => return self.fetched[1 - end].pop_back().map(Ok),
            }
        }
    }
}

impl<T, F: FnMut(Direction) -> Option<Result<Vec<T>, Error>>> Iterator for BothEnds<T, F> {
    type Item = Result<T, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        self.take_from(Direction::Up)
    }
}

impl<T, F: FnMut(Direction) -> Option<Result<Vec<T>, Error>>> DoubleEndedIterator
    for BothEnds<T, F>
{
    fn next_back(&mut self) -> Option<Self::Item> {
        self.take_from(Direction::Down)
    }
}
