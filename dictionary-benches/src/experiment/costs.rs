//! What routing, a cache miss and a conflict cost on this machine.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use keylane::{Contention, Error, Executor, Scheduler, TxCell};

use super::run::spawn;
use super::{Setup, Workload};

const TRIALS: usize = 5;
const TRIAL_LENGTH: Duration = Duration::from_millis(20);
const HOT_TRANSACTIONS: usize = 100_000;
const RALLY_LOOKS: usize = 20_000;
/// With fewer, the other thread was not running.
const RALLY_TRANSFERS_MIN: u64 = 16;

/// The costs that a [`Simulation`](super::Simulation) charges, in seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Costs {
    /// A producer's time for one `execute`.
    pub dispatch: f64,
    /// Moving one cache line between cores. It is 0 if two threads could not run at once.
    pub cache_miss: f64,
    /// The workers' time that is lost when a transaction meets another worker's object.
    pub conflict: f64,
}

/// The median of a few trials.
pub(super) fn typical(mut trial: impl FnMut() -> Result<f64, Error>) -> Result<f64, Error> {
    let mut samples = (0..TRIALS)
        .map(|_| trial())
        .collect::<Result<Vec<_>, _>>()?;
    samples.sort_by(f64::total_cmp);
    Ok(samples[TRIALS / 2])
}

impl Costs {
    /// Measures them, in about half a second.
    ///
    /// # Errors
    /// If threads cannot be started.
    pub fn measure(contention: Contention) -> Result<Self, Error> {
        let (empty, alone) = (Workload::empty(), Setup::new(1, 1, TRIAL_LENGTH));
        let dispatch = typical(|| Ok(empty.run(&alone)?.throughput().max(1.0).recip()))?;
        let hot = |workers| typical(|| time_on_one_cell(workers, contention));
        Ok(Self {
            dispatch,
            cache_miss: typical(line_transfer)?,
            conflict: (hot(2)? - hot(1)?).max(0.0),
        })
    }
}

/// The workers' time for each transaction, when all of them write one cell.
fn time_on_one_cell(workers: usize, contention: Contention) -> Result<f64, Error> {
    let builder = Executor::builder().workers(workers).contention(contention);
    let executor = builder.scheduler(Scheduler::RoundRobin).build()?;
    let (cell, items) = (TxCell::new(0), vec![0_u64; HOT_TRANSACTIONS]);
    let start = Instant::now();
    executor.for_each(&items, |&key| key, |_, tx| cell.modify(tx, |n| *n += 1))?;
    Ok(start.elapsed().as_secs_f64() * workers as f64 / HOT_TRANSACTIONS as f64)
}

/// Two threads on different cores take turns to raise a counter. `Relaxed`: nothing else is shared.
fn line_transfer() -> Result<f64, Error> {
    let cores = core_affinity::get_core_ids().unwrap_or_default();
    let [first, .., last] = cores[..] else {
        return Ok(0.0);
    };
    let (counter, start) = (&AtomicU64::new(0), Instant::now());
    // Times each rally. Either side stops by the clock, so neither waits for one that is gone.
    let play = move |core, parity| {
        core_affinity::set_for_current(core);
        let mut rallies = Vec::new();
        while start.elapsed() < TRIAL_LENGTH {
            let (began, before) = (Instant::now(), counter.load(Relaxed));
            for _ in 0..RALLY_LOOKS {
                let seen = counter.load(Relaxed);
                if seen % 2 == parity {
                    counter.store(seen + 1, Relaxed);
                }
            }
            let transfers = counter.load(Relaxed) - before;
            if transfers >= RALLY_TRANSFERS_MIN {
                rallies.push(began.elapsed().as_secs_f64() / transfers as f64);
            }
        }
        rallies
    };
    let mut rallies = thread::scope(|threads| {
        spawn(threads, move || play(first, 0))?;
        let other = spawn(threads, move || play(last, 1))?;
        Ok::<_, Error>(other.join().expect("counting does not panic"))
    })?;
    rallies.sort_by(f64::total_cmp);
    Ok(rallies.get(rallies.len() / 2).copied().unwrap_or(0.0))
}
