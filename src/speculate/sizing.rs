//! How many tasks go into a round, and whether speculating is worth it.
//!
//! A round either runs its tasks ahead, or is *plain* and runs them one by one. Trials choose between
//! the two. A long list begins with a few plain tasks, which say whether a trial could be won.
//!
//! It is told counts and times, and knows no clock.

use crate::adapt::trial::{Choice, Sample, Trials};
use crate::adapt::tuning::{
    HEAVY_NANOS, HOLD_UP_NANOS, LEASE_NANOS, PARTS_PER_WORKER, ROUND_TASKS, SPECULATED_NANOS_MIN,
};

/// A list's first plain round is this small, since its tasks may be slow.
const TIMED_TASKS: usize = *ROUND_TASKS.start() / 4;

/// How many threads a round uses. With one it is plain.
#[derive(Clone, Copy, PartialEq)]
struct Threads(usize);

const PLAIN: Threads = Threads(1);

impl Choice for Threads {
    const WINDOW_NANOS: u64 = LEASE_NANOS;

    fn threads(self) -> usize {
        self.0
    }
}

/// What a round did.
#[derive(Clone, Copy)]
pub(super) struct Round {
    pub(super) tasks: usize,
    /// How many tasks ran ahead, and how many of those had to run again.
    pub(super) guesses: usize,
    pub(super) retries: usize,
    pub(super) nanos: u64,
    /// How many tasks of the list remain.
    pub(super) left: usize,
}

impl Round {
    /// The size of the next round of its kind, if this one's was `tasks`.
    fn resized(self, tasks: usize, shrinks: bool, growth: usize) -> usize {
        let fitting = (self.tasks as u64 * HOLD_UP_NANOS / 2 / self.nanos.max(1)) as usize;
        let wanted = if shrinks { tasks / 2 } else { tasks * growth };
        wanted.min(fitting).clamp(1, *ROUND_TASKS.end())
    }
}

#[derive(Clone)]
pub(super) struct RoundSizing {
    workers: usize,
    may_pause: bool,
    is_timing: bool,
    speculative_tasks: usize,
    plain_tasks: usize,
    trials: Trials<Threads>,
}

impl RoundSizing {
    pub(super) fn new(length: usize, workers: usize, may_pause: bool) -> Self {
        // In a short list, the tasks that are timed might be much of the work.
        let is_timing = may_pause && length >= TIMED_TASKS * PARTS_PER_WORKER * workers;
        Self {
            workers,
            may_pause,
            is_timing,
            speculative_tasks: *ROUND_TASKS.start(),
            plain_tasks: TIMED_TASKS,
            trials: Trials::new(if is_timing { PLAIN } else { Threads(workers) }),
        }
    }

    /// Whether the next round is only there to time the tasks.
    pub(super) fn is_timing(&self) -> bool {
        self.is_timing
    }

    /// Whether the next round speculates, and how many tasks it has at most.
    pub(super) fn next_round(&self) -> (bool, usize) {
        match self.trials.next() {
            (PLAIN, None) => (false, self.plain_tasks),
            (PLAIN, Some(quota)) => (false, self.plain_tasks.min(quota as usize)),
            _ => (true, self.speculative_tasks.max(self.workers)),
        }
    }

    pub(super) fn after(mut self, round: Round) -> Self {
        let (
            all,
            Round {
                guesses, retries, ..
            },
        ) = (Threads(self.workers), round);
        if guesses == 0 {
            self.plain_tasks = round.resized(self.plain_tasks, false, 4);
        } else {
            let shrinks = retries * 8 > guesses && self.speculative_tasks > *ROUND_TASKS.start();
            let growth = if retries * 32 < guesses { 2 } else { 1 };
            self.speculative_tasks = round.resized(self.speculative_tasks, shrinks, growth);
        }
        // A short round's time is mostly that of cold caches.
        if self.is_timing && (round.nanos >= LEASE_NANOS || round.tasks == *ROUND_TASKS.end()) {
            self.is_timing = false;
            if 2.0 * round.nanos as f64 >= HEAVY_NANOS * round.tasks as f64 {
                self.trials = Trials::new(all);
            }
        }
        let worth_trying = |trials: &Trials<Threads>| {
            let nanos = trials.item_nanos();
            if trials.chosen() != PLAIN {
                return (nanos < HEAVY_NANOS || trials.has_conflicts()).then_some(PLAIN);
            }
            // A trial that fails must be a small part of what remains.
            let is_long = nanos * round.left as f64 >= HOLD_UP_NANOS as f64;
            (nanos >= SPECULATED_NANOS_MIN && is_long).then_some(all)
        };
        let sample = Sample {
            conflicts: retries as u64,
            ..Sample::new(round.tasks, round.nanos)
        };
        if self.may_pause && !self.is_timing {
            let threads = if guesses == 0 { PLAIN } else { all };
            self.trials.report(threads, sample, worth_trying);
        }
        self
    }
}

#[cfg(all(test, not(keylane_loom)))]
mod tests {
    use super::*;

    const TASKS: usize = 1_000_000;

    /// Runs modelled tasks on 2 workers. Returns the mean nanoseconds for one, and the share that
    /// ran ahead. `nanos` gives a task's time, plain and speculative, by its index.
    fn run(length: usize, may_pause: bool, nanos: impl Fn(usize) -> [u64; 2]) -> (f64, f64) {
        let mut sizing = RoundSizing::new(length, 2, may_pause);
        let (mut done, mut all_guesses, mut total) = (0, 0, 0);
        while done < length {
            let (speculates, tasks) = sizing.next_round();
            let tasks = tasks.min(length - done);
            let (guesses, waking) = if speculates { (tasks, 50_000) } else { (0, 0) };
            let took = waking + tasks as u64 * nanos(done)[usize::from(speculates)];
            sizing = sizing.after(Round {
                tasks,
                guesses,
                retries: 0,
                nanos: took,
                left: length - done - tasks,
            });
            (done, all_guesses, total) = (done + tasks, all_guesses + guesses, total + took);
        }
        (total as f64 / done as f64, all_guesses as f64 / done as f64)
    }

    #[test]
    fn small_tasks_never_run_ahead_unless_pauses_are_off() {
        assert_eq!(run(TASKS, true, |_| [200, 900]), (200.0, 0.0));
        assert_eq!(run(TASKS, false, |_| [200, 900]).1, 1.0);
    }

    #[test]
    fn the_first_tasks_cold_caches_do_not_make_them_look_large() {
        let cold = |task| {
            if task < 8 {
                [9_000, 9_000]
            } else {
                [700, 1_400]
            }
        };
        assert_eq!(run(TASKS, true, cold).1, 0.0);
    }

    #[test]
    fn tasks_that_are_slower_ahead_of_their_turn_seldom_run_so() {
        for length in [1_000, 10_000, TASKS] {
            for ahead in [2_500, 8_000, 60_000] {
                let (nanos, _) = run(length, true, |_| [2_000, ahead]);
                assert!(nanos < 2_400.0, "{length}, {ahead}: {nanos}");
            }
        }
    }

    #[test]
    fn tasks_that_gain_run_ahead_even_after_smaller_ones() {
        assert!(run(TASKS, true, |_| [4_000, 2_500]).1 > 0.99);
        let growing = |task| {
            if task < TASKS / 2 {
                [100, 800]
            } else {
                [4_000, 2_500]
            }
        };
        assert!(run(TASKS, true, growing).1 > 0.49);
    }
}
