//! The ways in which `Adaptive` can run transactions, and its report on the one that it chose.

use std::fmt;

/// One way of running transactions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Mode {
    /// How many workers take part. A lone one runs a slice in order with no routing, and may lock
    /// whole collections.
    pub workers: usize,
    /// Whether a worker releases its locks after each transaction, and not after a batch. That
    /// takes more locking, and meets fewer conflicts.
    pub short_regions: bool,
    /// Whether a loop's items are routed by their key and by its [`also`](crate::Key::also). They
    /// are then sorted by the pair of key ranges that they touch, and pairs that share no range run
    /// at the same time.
    #[cfg_attr(feature = "serde", serde(default))]
    pub by_pairs: bool,
}

impl Mode {
    pub(crate) const fn parallel(workers: usize) -> Self {
        Self {
            workers,
            short_regions: false,
            by_pairs: false,
        }
    }

    pub(crate) const fn short(workers: usize) -> Self {
        Self {
            short_regions: true,
            ..Self::parallel(workers)
        }
    }

    pub(crate) const fn paired(workers: usize) -> Self {
        Self {
            by_pairs: true,
            ..Self::parallel(workers)
        }
    }

    pub(crate) fn is_serial(self) -> bool {
        self.workers == 1
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.workers, self.short_regions) {
            (1, _) => f.write_str("1 worker"),
            (workers, _) if self.by_pairs => write!(f, "{workers} workers routing by both keys"),
            (workers, false) => write!(f, "{workers} workers"),
            (workers, true) => write!(f, "{workers} workers with short regions"),
        }
    }
}

/// How fast one [`Mode`] was.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Measurement {
    /// How the transactions were run.
    pub mode: Mode,
    /// Transactions a second.
    pub throughput: f64,
    /// Conflicts for each transaction.
    pub conflict_rate: f64,
}

/// How [`Scheduler::Adaptive`](crate::Scheduler::Adaptive) has chosen to run the latest work, and
/// why. Printing it gives both in one line.
///
/// Where transactions keep meeting, or are so small that routing them costs as much as running
/// them, fewer workers are faster. So the scheduler now and then tries other modes for about two
/// milliseconds each, and keeps the fastest. More workers have to be clearly faster. Each call of
/// `for_each` in a program has a choice of its own, which it keeps from one slice to the next.
/// Calls through `execute` and `submit` share one, which applies only while they conflict often and
/// keep the workers busy.
///
/// This is the latest choice that was measured, and not a count of the workers that are running. It
/// can say "1 worker" while a slice of under 256 items, other calls, or a trial use them all. And
/// it can say more while a short loop runs on its caller, or a few workers keep up with `execute`.
/// [`Stats::workers`](crate::Stats::workers) shows what each has done.
///
/// ```
/// use keylane::{Executor, TxCell};
///
/// let (executor, total) = (Executor::new()?, TxCell::new(0));
/// let items = Vec::from_iter(0..100_000);
/// executor.for_each(&items, |&n| n, |&n, tx| total.modify(tx, |total| *total += n))?;
/// println!("{}", executor.stats().parallelism);
/// # Ok::<(), keylane::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Parallelism {
    /// The chosen mode.
    pub mode: Mode,
    /// The latest comparison, with the chosen mode first. It is empty until there has been one,
    /// and has one entry if no other mode could have been faster.
    pub measurements: Vec<Measurement>,
    /// How often the choice has changed.
    pub switches: u64,
}

impl fmt::Display for Parallelism {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some((chosen, others)) = self.measurements.split_first() else {
            return write!(f, "{}: nothing else has been tried", self.mode);
        };
        let millions = |measured: &Measurement| measured.throughput / 1e6;
        write!(f, "{}: {:.3} M/s", self.mode, millions(chosen))?;
        if others.is_empty() {
            return f.write_str(", with too few conflicts for fewer workers to be faster");
        }
        for (index, other) in others.iter().enumerate() {
            let word = if index == 0 { ", against" } else { " and" };
            write!(f, "{word} {:.3} for {}", millions(other), other.mode)?;
        }
        Ok(())
    }
}
