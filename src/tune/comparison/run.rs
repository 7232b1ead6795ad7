//! One timed run: a warm-up, then slices of the items until the time is over.

use std::ops::Range;
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use crate::{Error, Executor, Parallelism, Partition, Shutdown};

/// Untimed, as a share of the run's length: caches fill and ranges are drawn.
const WARM_UP_SHARE: f64 = 0.2;
/// Items are handed over in slices of at most about this long, so that a run ends on time however
/// slow they are, and starting a slice costs next to nothing.
const SLICE_TIME: Duration = Duration::from_millis(20);
/// A run is stuck if items are parked and none has ended for this long.
const STUCK_TIME: Duration = Duration::from_millis(500);
const FIRST_SLICE_PER_WORKER: usize = 4;

/// One timed run of a [`Comparison`](super::Comparison). The counts leave out the warm-up.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Run {
    /// How many items ended, by a commit or an abort.
    pub items: u64,
    /// How long those took.
    pub seconds: f64,
    /// How many items ran before the timing began.
    pub warm_up_items: u64,
    /// As in [`Stats`](crate::Stats).
    pub aborted: u64,
    /// As in [`Stats`](crate::Stats).
    pub conflicts: u64,
    /// As in [`Stats`](crate::Stats).
    pub delegations: u64,
    /// How many transactions each worker committed.
    pub worker_committed: Vec<u64>,
    /// As it stood at the end.
    pub partition: Partition,
    /// As it stood at the end.
    pub parallelism: Parallelism,
}

impl Run {
    /// Items a second.
    pub fn throughput(&self) -> f64 {
        self.items as f64 / self.seconds
    }

    /// Like `measure`, and ends with an error if all that is left of a slice is parked.
    pub(super) fn measure_unless_stuck(
        executor: &Executor,
        items: usize,
        length: Duration,
        feed: &dyn Fn(Range<usize>) -> Result<(), Error>,
    ) -> Result<Self, Error> {
        thread::scope(|threads| {
            let (running, ended) = mpsc::channel::<()>();
            let watch = move || stop_if_stuck(executor, &ended);
            let watcher =
                (thread::Builder::new().spawn_scoped(threads, watch)).map_err(Error::Io)?;
            let run = Self::measure(executor, items, length, feed);
            drop(running);
            match watcher.join() {
                Ok(true) => Err(Error::Invalid(
                    "a comparison cannot run items that wait by `retry` for later ones".into(),
                )),
                _ => run,
            }
        })
    }

    /// Has `feed` run slices of `0..items` on `executor`, in order and over and over.
    fn measure(
        executor: &Executor,
        items: usize,
        length: Duration,
        feed: &dyn Fn(Range<usize>) -> Result<(), Error>,
    ) -> Result<Self, Error> {
        let slice_time = SLICE_TIME.min(length / 2);
        let slice_min = FIRST_SLICE_PER_WORKER * executor.workers();
        let (mut next, mut slice) = (0, slice_min);
        let mut run_for = |length: Duration| -> Result<(u64, Duration), Error> {
            let (start, mut ended) = (Instant::now(), 0);
            loop {
                let (slice_start, end) = (Instant::now(), items.min(next + slice));
                feed(next..end)?;
                if end - next == slice {
                    slice = match slice_start.elapsed() {
                        taken if taken < slice_time / 2 => 2 * slice,
                        taken if taken > slice_time * 2 => slice_min.max(slice / 2),
                        _ => slice,
                    };
                }
                ended += (end - next) as u64;
                next = end % items;
                if start.elapsed() > length {
                    return Ok((ended, start.elapsed()));
                }
            }
        };
        let (warm_up_items, _) = run_for(length.mul_f64(WARM_UP_SHARE))?;
        let before = executor.stats();
        let (items, taken) = run_for(length)?;
        let after = executor.stats();
        let workers = after.workers.iter().zip(&before.workers);
        Ok(Self {
            items,
            seconds: taken.as_secs_f64(),
            warm_up_items,
            aborted: after.aborted - before.aborted,
            conflicts: after.conflicts - before.conflicts,
            delegations: after.delegations - before.delegations,
            worker_committed: workers.map(|(a, b)| a.committed - b.committed).collect(),
            partition: executor.partition(),
            parallelism: after.parallelism,
        })
    }
}

/// Watches `executor` until `ended` is disconnected. Returns whether it had to shut it down.
fn stop_if_stuck(executor: &Executor, ended: &mpsc::Receiver<()>) -> bool {
    let mut finished_before = None;
    while ended.recv_timeout(STUCK_TIME) == Err(mpsc::RecvTimeoutError::Timeout) {
        if executor.stats().parked > 0 {
            executor.wait_idle();
        }
        let stats = executor.stats();
        let finished = (stats.parked > 0).then_some(stats.committed + stats.aborted);
        if finished.is_some() && finished == finished_before {
            let _ = executor.shutdown(Shutdown::Cancel, Duration::ZERO);
            return true;
        }
        finished_before = finished;
    }
    false
}
