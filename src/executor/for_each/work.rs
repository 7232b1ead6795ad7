//! The user's slice and closures, and the loop that runs them.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::outcomes::Outcomes;
use crate::adapt::tuning::{FETCH_AHEAD, PLACES_AHEAD};
use crate::error::{Panic, contain};
use crate::partition::Pair;
use crate::platform::prefetch;
use crate::queue::lifecycle::Lifecycle;
use crate::queue::task::Overrun;
use crate::tx::{AttemptError, Runner};
use crate::{Error, Key, Prefetcher, Tx, TxResult};

/// The items that one call of [`Work::run`] runs and fetches ahead.
#[derive(Clone, Copy)]
pub(super) struct Run<'a> {
    /// The items are at these offsets from `start`. Those after `count` are only fetched ahead.
    pub(super) start: usize,
    pub(super) offsets: &'a [u16],
    pub(super) count: usize,
    /// False for a lone worker's consecutive items, whose key function has not been called yet.
    pub(super) is_routed: bool,
    /// Whether nothing has been fetched for the first items yet.
    pub(super) is_cold: bool,
    pub(super) lifecycle: &'a Lifecycle,
}

/// What a job needs of its `for_each`, with the types of the closures hidden. Nothing else is
/// compiled again for each loop in a program.
pub(super) trait Work: Sync {
    fn len(&self) -> usize;

    /// Writes the keys of every `stride`th of `items` to `points`. Returns how many it wrote, and
    /// the key function's panic if there was one.
    fn points(
        &self,
        items: Range<usize>,
        stride: usize,
        points: &mut [Pair],
    ) -> (usize, Option<Panic>);

    /// Makes `error` an item's outcome. Hands the error back if outcomes are not kept.
    ///
    /// # Safety
    /// `index` is that of an item, which has had no outcome yet.
    unsafe fn fail(&self, index: usize, error: Error) -> Option<Error>;

    /// Runs `run.count` items, or fewer if the region should end. Returns how many committed, and
    /// what stopped the next.
    ///
    /// # Safety
    /// The offsets lead to items that have had no outcome. The scope that the transactions borrow
    /// for lasts until their effects have run and their spawns have finished.
    unsafe fn run(
        &self,
        run: Run<'_>,
        runner: &mut Runner<'static>,
    ) -> (usize, Option<Box<AttemptError>>);
}

pub(super) struct Loop<'item, 'scope, T, K, P, B, O, R> {
    items: &'item [T],
    key: K,
    prefetch: P,
    body: B,
    outcomes: O,
    /// How many transactions ahead to fetch. Relaxed: any value will do.
    distance: AtomicUsize,
    result: PhantomData<fn(&mut Tx<'scope>) -> R>,
}

impl<'item, T, K, P, B, O, R> Loop<'item, '_, T, K, P, B, O, R> {
    pub(super) fn new(items: &'item [T], key: K, prefetch: P, body: B, outcomes: O) -> Self {
        Self {
            outcomes,
            items,
            key,
            prefetch,
            body,
            distance: AtomicUsize::new(FETCH_AHEAD),
            result: PhantomData,
        }
    }
}

impl<'item, 'scope, T, K, P, B, O, R> Work for Loop<'item, 'scope, T, K, P, B, O, R>
where
    T: Sync,
    K: Fn(&'item T) -> Key + Sync,
    P: Fn(&'item T, &mut Prefetcher<'_>) + Sync,
    B: Fn(&'item T, &mut Tx<'scope>) -> TxResult<R> + Sync,
    O: Outcomes<'scope, R>,
{
    fn len(&self) -> usize {
        self.items.len()
    }

    fn points(
        &self,
        items: Range<usize>,
        stride: usize,
        points: &mut [Pair],
    ) -> (usize, Option<Panic>) {
        let (items, mut count) = (&self.items[items], 0);
        let wanted = points.len().min(items.len().div_ceil(stride));
        let filled = contain(|| {
            while count < wanted {
                // SAFETY: `count < wanted`, which is at most `points.len()` and at most
                // `items.len().div_ceil(stride)`.
                let (point, item) = unsafe {
                    (
                        points.get_unchecked_mut(count),
                        items.get_unchecked(count * stride),
                    )
                };
                *point = (self.key)(item).pair();
                count += 1;
            }
        });
        (count, filled.err())
    }

    unsafe fn fail(&self, index: usize, error: Error) -> Option<Error> {
        // SAFETY: the caller passes the index of an item that has had no outcome.
        unsafe { self.outcomes.fail(index, error) }
    }

    /// This is the only call of the body, which the compiler therefore inlines whatever its size.
    #[inline(never)]
    unsafe fn run(
        &self,
        run: Run<'_>,
        runner: &mut Runner<'static>,
    ) -> (usize, Option<Box<AttemptError>>) {
        // SAFETY: the caller keeps `'scope` alive until the effects and the spawns have finished.
        let runner: &mut Runner<'scope> = unsafe { runner.for_scope() };
        let items: &'item [T] = &self.items[run.start..];
        // SAFETY: each offset comes from `run.offsets`, which all lead to items of the slice.
        let item = |offset: u16| unsafe { items.get_unchecked(usize::from(offset)) };
        let distance = self.distance.load(Relaxed);
        // Fetching for several transactions at once takes fewer steps. But too many places at
        // once have to queue for the processor's fill buffers.
        let group_max = distance.div_ceil(2);
        let (mut rest, mut left, mut named) = (run.offsets, run.count, (0, 0));
        // How much of the distance has been fetched: all of it, except at the start of a cold run.
        let (mut overrun, mut fetched) = (Overrun::default(), distance * usize::from(!run.is_cold));
        while left > 0 {
            let length = left.min(group_max);
            // The offsets that this group brings within so many times the distance.
            let coming = |times: usize| {
                let end = rest.len().min(times * distance + length);
                &rest[end.min(times * fetched)..end]
            };
            // Items are fetched twice as far ahead as their data, since they say where it is.
            if run.is_routed {
                for &far in coming(2) {
                    prefetch(std::ptr::from_ref(item(far)).addr());
                    self.outcomes.prefetch(run.start + usize::from(far));
                }
            }
            if runner.prefetches() {
                let (near, mut ahead) = (coming(1), Prefetcher::new(runner));
                let _ = contain(|| {
                    near.iter()
                        .for_each(|&near| (self.prefetch)(item(near), &mut ahead))
                });
                named = (named.0 + ahead.places(), named.1 + near.len());
            }
            fetched = distance;
            let group;
            (group, rest) = rest.split_at(length);
            for &offset in group {
                let attempt = runner.attempt(|tx| {
                    if !run.is_routed {
                        // An item whose key function panics is not run. If the function cannot
                        // panic, the compiler removes this call.
                        (self.key)(item(offset));
                    }
                    (self.body)(item(offset), tx)
                });
                let index = run.start + usize::from(offset);
                match attempt {
                    // SAFETY: `index` is an item's that has had no outcome, and it commits once.
                    Ok(value) => unsafe { self.outcomes.commit(index, value, runner) },
                    Err(error) => return (run.count - left, Some(error)),
                }
                left -= 1;
                if runner.should_release() {
                    return (run.count - left, None);
                }
            }
            if left > 0 && (run.lifecycle.is_cancelling() || overrun.is_noticed()) {
                return (run.count - left, None);
            }
        }
        let (places, transactions) = named;
        if let Some(fitting) = (PLACES_AHEAD * transactions)
            .checked_div(places)
            .map(|fitting| fitting.clamp(2, FETCH_AHEAD))
            && fitting.abs_diff(distance) > distance / 2
        {
            self.distance.store(fitting, Relaxed);
        }
        (run.count, None)
    }
}
