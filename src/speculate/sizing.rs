//! How many tasks go into a round, and whether speculating is worth it.
//!
//! A longer round spreads its fixed cost, but its later tasks are further ahead and conflict more.
//! When even the shortest rounds are mostly in vain, or rounds have fallen behind *plain* ones, which
//! run their tasks one by one, speculation pauses, for twice as long each time. It stays paused while
//! the tasks are too small to gain. So it costs little more than one transaction for each.
//!
//! It is told counts and times, and knows no clock.

use std::time::Duration;

const TASKS_FIRST: usize = 32;
const TASKS_MAX: usize = 4096;
/// A round holds all that it touches, so other transactions may wait about this long.
const DURATION_MAX: Duration = Duration::from_millis(8);
const PAUSE_ROUNDS_MAX: u32 = 256;
/// Making a view and replaying it take about as long as a task of this size.
const TASK_NANOS_MIN: f64 = 1_000.0;
/// A list begins with plain rounds, to time its tasks. They start at this many, and grow until one
/// is long enough that cold caches count for little.
const TIMED_TASKS: usize = 8;
const TIMED_DURATION_MIN: Duration = Duration::from_micros(200);
/// A shorter list for each worker does without, since those few might be much of its time.
const TIMED_LIST_MIN: usize = 16 * TIMED_TASKS;
/// A try can lose about this much before it is stopped, since waking the workers takes some of it.
const LAG_NANOS_MAX: f64 = 500_000.0;
/// A lead of this much is remembered, so that a round which loses its core starts no pause.
const LEAD_NANOS_MAX: f64 = 20_000_000.0;
/// The plain rounds around a try take at least this many times as long as it loses.
const PLAIN_PER_LAG: f64 = 20.0;
/// Tasks of this size are worth a try, however few are left.
const HEAVY_NANOS: f64 = 10_000.0;

/// What a round did.
#[derive(Clone, Copy)]
pub(super) struct Round {
    pub(super) tasks: usize,
    pub(super) guesses: usize,
    pub(super) retries: usize,
    pub(super) took: Duration,
}

impl Round {
    fn task_nanos(self) -> f64 {
        self.took.as_nanos() as f64 / self.tasks.max(1) as f64
    }

    /// The size of the next round of its kind, if this one's was `tasks`.
    fn resized(self, tasks: usize, shrinks: bool, growth: usize) -> usize {
        let fitting = (DURATION_MAX / 2).div_duration_f64(self.took) as usize;
        match shrinks || self.took > DURATION_MAX {
            true => (tasks / 2).max(1),
            false => (tasks * fitting.saturating_add(1).min(growth)).min(TASKS_MAX),
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct RoundSizing {
    workers: usize,
    may_pause: bool,
    is_timing: bool,
    speculative_tasks: usize,
    plain_tasks: usize,
    /// What a task took in the last plain round.
    plain_nanos: Option<f64>,
    /// The time that speculation has won over that since the last pause.
    lead_nanos: f64,
    /// Plain rounds still to go before the next try, and how many follow if that fails too.
    pause: u32,
    next_pause: u32,
}

impl RoundSizing {
    pub(super) fn new(length: usize, workers: usize, may_pause: bool) -> Self {
        let is_timing = may_pause && length >= TIMED_LIST_MIN * workers;
        Self {
            workers,
            may_pause,
            is_timing,
            speculative_tasks: TASKS_FIRST,
            plain_tasks: if is_timing { TIMED_TASKS } else { TASKS_FIRST },
            plain_nanos: None,
            lead_nanos: 0.0,
            pause: 0,
            next_pause: 1,
        }
    }

    /// Whether the next round is only there to time the tasks.
    pub(super) fn is_timing(self) -> bool {
        self.is_timing
    }

    /// Whether the next round speculates, and how many it has of the tasks that are `left`.
    pub(super) fn next_round(self, left: usize) -> (bool, usize) {
        let is_too_small = self.plain_nanos.is_some_and(|nanos| {
            let is_soon_over = nanos * (left as f64) < PLAIN_PER_LAG * LAG_NANOS_MAX;
            nanos < TASK_NANOS_MIN || nanos < HEAVY_NANOS && is_soon_over && self.lead_nanos <= 0.0
        });
        if self.workers == 1 || self.is_timing || self.may_pause && (self.pause > 0 || is_too_small)
        {
            (false, self.plain_tasks)
        } else {
            (true, self.speculative_tasks.max(self.workers))
        }
    }

    pub(super) fn after(mut self, round: Round) -> Self {
        let Round {
            guesses, retries, ..
        } = round;
        if guesses == 0 {
            self.is_timing &= round.took < TIMED_DURATION_MIN && round.tasks < TASKS_MAX;
            self.plain_tasks = round.resized(self.plain_tasks, false, 4);
            self.plain_nanos = Some(round.task_nanos());
            self.pause = self.pause.saturating_sub(1);
            return self;
        }
        let won = |plain: f64| (plain - round.task_nanos()) * round.tasks as f64;
        let won = self.plain_nanos.map_or(0.0, won);
        self.lead_nanos = (self.lead_nanos + won).min(LEAD_NANOS_MAX);
        let is_shortest = self.speculative_tasks <= TASKS_FIRST;
        if retries * 2 >= guesses && is_shortest || self.lead_nanos < -LAG_NANOS_MAX {
            let owed = -self.lead_nanos * PLAIN_PER_LAG / (DURATION_MAX / 2).as_nanos() as f64;
            self.pause = self.next_pause.max(owed as u32).min(PAUSE_ROUNDS_MAX);
            (self.next_pause, self.lead_nanos) = (2 * self.pause, 0.0);
        } else if self.lead_nanos >= 0.0 {
            self.next_pause = 1;
        }
        let growth = if retries * 32 < guesses && (self.pause == 0 || !self.may_pause) {
            2
        } else {
            1
        };
        let shrinks = retries * 8 > guesses && !is_shortest;
        self.speculative_tasks = round.resized(self.speculative_tasks, shrinks, growth);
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
        let (mut done, mut all_guesses, mut total) = (0, 0, Duration::ZERO);
        while done < length {
            let (speculates, tasks) = sizing.next_round(length - done);
            let tasks = tasks.min(length - done);
            let (guesses, waking) = if speculates { (tasks, 50_000) } else { (0, 0) };
            let took =
                Duration::from_nanos(waking + tasks as u64 * nanos(done)[usize::from(speculates)]);
            sizing = sizing.after(Round {
                tasks,
                guesses,
                retries: 0,
                took,
            });
            (done, all_guesses, total) = (done + tasks, all_guesses + guesses, total + took);
        }
        (
            total.as_nanos() as f64 / done as f64,
            all_guesses as f64 / done as f64,
        )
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
