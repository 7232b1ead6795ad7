//! `map` for owned items that come from an iterator, a *group* at a time.
#![allow(unsafe_code)]

mod group;
mod input;
mod jobs;
mod sequence;
mod sizing;

use std::ops::ControlFlow;
use std::panic::{Location, resume_unwind};

use self::group::Group;
use self::input::Input;
use self::jobs::Jobs;
use self::sequence::Sequence;
use self::sizing::GroupSizing;
use super::caller::CallerGuard;
use super::map::with_outcomes;
use super::work::Work;
use crate::adapt::Clock;
use crate::adapt::trial::Sample;
use crate::executor::loops::CallSite;
use crate::{Error, Executor, Key, Tx, TxResult};

/// Enough for the quickest items to make up for waking the workers.
const DEFAULT_WINDOW: usize = 32_768;

/// Builds the `Work` for some items, passes it to the last argument, and appends the outcomes.
/// Soundness rests on the last argument giving each item its one outcome.
type Lend<'a, T, R> =
    dyn Fn(&mut Vec<Result<R, Error>>, &[T], &mut dyn FnMut(&dyn Work) -> bool) -> bool + 'a;

impl Executor {
    /// Like [`map`](Self::map), for any number of owned items. It passes each to `receive` with its
    /// outcome, in order and on this thread.
    ///
    /// Items are run in groups. A group starts as one item, and grows while taking, running and
    /// receiving it last about 2 ms. So a slow input is answered item by item. Never more than
    /// 32,768 have been taken and not received. To choose that number, or to stop early, use
    /// [`map_stream_windowed`](Self::map_stream_windowed).
    ///
    /// Nothing is run while the iterator blocks. So if it falls silent after a burst, the burst's
    /// last items wait for the next one. To avoid that, stream each burst by itself, as
    /// `once(first).chain(receiver.try_iter())`, or set a window of 1.
    ///
    /// An item that [retries](Tx::retry) may be waiting for a later one. So after about 10 ms more
    /// are taken, up to the whole window however large they are, and it is tried again when the
    /// iterator has answered. A window of 1 avoids both.
    ///
    /// ```
    /// use keylane::{Executor, TxHashMap};
    ///
    /// let (counts, mut repeats) = (TxHashMap::<String, u32>::new(), Vec::new());
    /// Executor::new()?.map_stream(
    ///     "to be or not to be".split(' ').map(String::from),
    ///     |word| counts.key_of(word),
    ///     |word, tx| counts.upsert_ref(tx, word, || 0, |count| { *count += 1; *count }),
    ///     |word, count| if matches!(count, Ok(2)) { repeats.push(word) },
    /// )?;
    /// assert_eq!(repeats, ["to", "be"]);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for `map`. The items that had been taken are passed to `receive` with that error, and the
    /// rest stay in the iterator.
    ///
    /// # Panics
    /// If the iterator or `receive` does. No more items are taken then, but `receive` is first
    /// called for each one that has been. Those that only retry get [`Error::Cancelled`].
    #[track_caller]
    pub fn map_stream<'scope, T, K, R>(
        &self,
        items: impl IntoIterator<Item = T>,
        key: impl Fn(&T) -> K + Sync,
        body: impl Fn(&T, &mut Tx<'scope>) -> TxResult<R> + Sync,
        mut receive: impl FnMut(T, Result<R, Error>),
    ) -> Result<(), Error>
    where
        T: Sync,
        K: Into<Key>,
        R: Send + 'scope,
    {
        self.map_stream_windowed(items, DEFAULT_WINDOW, key, body, |item, outcome| {
            receive(item, outcome);
            ControlFlow::Continue(())
        })
    }

    /// Like [`map_stream`](Self::map_stream), with at most `window` items taken and not yet
    /// received. So an item that [retries](Tx::retry) waits for ever if it needs one that does not
    /// fit in.
    ///
    /// Once `receive` returns `Break`, no more items are taken or run. It is still called for each
    /// that has been taken: with its outcome if it has run, and otherwise with
    /// [`Error::Cancelled`]. The stream still waits for all that has been spawned, as a scope does.
    /// So do not stop it while a spawn waits for a later item.
    ///
    /// ```
    /// use std::ops::ControlFlow::{Break, Continue};
    /// use keylane::{atomically, Executor, TxCell};
    ///
    /// let (total, mut numbers) = (TxCell::new(0), 1..);
    /// Executor::new()?.map_stream_windowed(
    ///     &mut numbers,
    ///     1,
    ///     |_| total.key(),
    ///     |number, tx| total.modify(tx, |total| { *total += number; *total }),
    ///     |_, total| if matches!(total, Ok(..10)) { Continue(()) } else { Break(()) },
    /// )?;
    /// assert_eq!((atomically(|tx| total.get(tx))?, numbers.next()), (10, Some(5)));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for `map_stream`, and [`Error::Invalid`] for a window of 0.
    ///
    /// # Panics
    /// As for `map_stream`.
    #[track_caller]
    pub fn map_stream_windowed<'scope, T, K, R>(
        &self,
        items: impl IntoIterator<Item = T>,
        window: usize,
        key: impl Fn(&T) -> K + Sync,
        body: impl Fn(&T, &mut Tx<'scope>) -> TxResult<R> + Sync,
        mut receive: impl FnMut(T, Result<R, Error>) -> ControlFlow<()>,
    ) -> Result<(), Error>
    where
        T: Sync,
        K: Into<Key>,
        R: Send + 'scope,
    {
        let site = (Location::caller(), std::any::type_name_of_val(&body));
        let lend: &Lend<'_, T, R> = &|outcomes, items, run| {
            // SAFETY: `stream` passes a `run` that gives each item an outcome, and it waits for all
            // spawns before it returns, which is within `'scope`.
            unsafe { with_outcomes(outcomes, items, &key, &body, run) }
        };
        self.stream(site, &mut items.into_iter(), window, lend, &mut receive)
    }

    /// The closures' types are hidden, so that this is not compiled again for each body.
    fn stream<T, R>(
        &self,
        site: CallSite,
        items: &mut dyn Iterator<Item = T>,
        window: usize,
        lend: &Lend<'_, T, R>,
        receive: &mut dyn FnMut(T, Result<R, Error>) -> ControlFlow<()>,
    ) -> Result<(), Error> {
        if window == 0 {
            return Err(Error::Invalid(
                "a stream's window must be at least 1".into(),
            ));
        }
        drop(CallerGuard::admit(&self.shared)?);
        let mut jobs = Jobs::new(&self.shared, site);
        let item_bytes = size_of::<(T, Result<R, Error>)>();
        let mut sizing = GroupSizing::new(window, item_bytes, self.workers());
        let (mut input, mut sequence) = (Input::new(items), Sequence::new(receive));
        let (mut group, mut outcomes, mut ended) = (Group::default(), Vec::new(), Ok(()));
        let mut had_parked = false;

        while !sequence.is_stopped {
            let room = |input: &Input<_>| window - (input.taken - sequence.received()) as usize;
            group.take_left_over(sizing.size());
            // The input may block, so items that are left over run before more are taken. But a
            // parked one may be waiting for an item that is still in the input.
            let wanted = match group.items.is_empty() || had_parked {
                true => room(&input).min(sizing.size() - group.items.len()),
                false => 0,
            };
            let (first_new, gathering) = (input.taken, input.take(wanted, &mut group.items));
            if group.items.is_empty() {
                break;
            }
            let clock = Clock::default();
            let can_widen = !group.left_over.is_empty() || !input.is_over && room(&input) > 0;
            // This thread has been admitted before, so only a shutdown can refuse it.
            let Ok(caller) = CallerGuard::admit(&self.shared) else {
                ended = Err(Error::ShutDown);
                outcomes.resize_with(group.items.len(), || Err(Error::ShutDown));
                group.end(first_new, &mut outcomes, &mut sequence);
                break;
            };
            // With no more items to add, only another thread can wake those that are parked. After
            // the iterator panics, they may be waiting for an item that never comes.
            let waits_for_parked = !can_widen && input.panic.is_none();
            let mut caller = Some(caller);
            had_parked = lend(&mut outcomes, &group.items, &mut |work| {
                let caller = caller.take().expect("a group runs once");
                // SAFETY: `jobs` is dropped before this function returns, so within `'scope`.
                unsafe { jobs.run(caller, work, input.taken, waits_for_parked) }
            });
            let items = group.end(first_new, &mut outcomes, &mut sequence);
            match had_parked {
                true => sizing.widen(),
                false => sizing.after(gathering, Sample::new(items, clock.now())),
            }
            if items == 0 && !can_widen && !waits_for_parked {
                break;
            }
            jobs.wait_for_spawns_before(sequence.received().saturating_sub(window as u64));
        }

        for (number, item) in group.left_over {
            let error = ended
                .as_ref()
                .map_or(Error::ShutDown, |()| Error::Cancelled);
            sequence.end(number, item, Err(error));
        }
        drop(jobs);
        match input.panic.or(sequence.panic) {
            Some(panic) => resume_unwind(panic),
            None => ended,
        }
    }
}
