//! How many tasks go into a round, and whether speculating is worth it.
//!
//! A longer round spreads its fixed cost, but its later tasks are further ahead and conflict more.
//! When even the shortest rounds are mostly in vain, or a long one is slower than a *plain* round,
//! which runs its tasks one by one, speculation pauses, for twice as long each time. It stays paused
//! while the tasks are too small to gain. So it costs little more than one transaction for each.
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
/// A list begins with a plain round of this many tasks, to time them.
const TIMED_TASKS: usize = 8;
/// A shorter list for each worker does without, since those few might be much of its time.
const TIMED_LIST_MIN: usize = 16 * TIMED_TASKS;
/// In a shorter speculative round, the time for waking the workers would hide any gain.
const JUDGED_DURATION_MIN: Duration = Duration::from_millis(1);
/// One slow round may only have lost its core.
const SLOW_ROUNDS_MAX: u32 = 2;
/// The pause after slow rounds is at least this many plain ones, which makes what they lost small.
const SLOW_PAUSE_MIN: u32 = 8;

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
    speculative_tasks: usize,
    plain_tasks: usize,
    /// What a task took in the last plain round.
    plain_nanos: Option<f64>,
    /// How many speculative rounds in a row have been slower than that.
    slow_rounds: u32,
    /// Plain rounds still to go before the next try, and how many follow if that fails too.
    pause: u32,
    next_pause: u32,
}

impl RoundSizing {
    pub(super) fn new(length: usize, workers: usize, may_pause: bool) -> Self {
        let is_timed = may_pause && length >= TIMED_LIST_MIN * workers;
        Self {
            workers,
            may_pause,
            speculative_tasks: TASKS_FIRST,
            plain_tasks: if is_timed { TIMED_TASKS } else { TASKS_FIRST },
            plain_nanos: None,
            slow_rounds: 0,
            pause: is_timed.into(),
            next_pause: 1,
        }
    }

    /// Whether the next round speculates, and how many tasks it has.
    pub(super) fn next_round(self) -> (bool, usize) {
        let is_too_small = self.plain_nanos.is_some_and(|nanos| nanos < TASK_NANOS_MIN);
        if self.workers == 1 || self.may_pause && (self.pause > 0 || is_too_small) {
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
            self.plain_tasks = round.resized(self.plain_tasks, false, 64);
            self.plain_nanos = Some(round.task_nanos());
            self.pause = self.pause.saturating_sub(1);
            return self;
        }
        let is_judged = round.took >= JUDGED_DURATION_MIN;
        let is_slow = self
            .plain_nanos
            .is_some_and(|nanos| round.task_nanos() > nanos);
        if is_judged {
            self.slow_rounds = if is_slow { self.slow_rounds + 1 } else { 0 };
        }
        let is_shortest = self.speculative_tasks <= TASKS_FIRST;
        if self.slow_rounds >= SLOW_ROUNDS_MAX {
            self.next_pause = self.next_pause.max(SLOW_PAUSE_MIN);
        }
        if retries * 2 >= guesses && is_shortest || self.slow_rounds >= SLOW_ROUNDS_MAX {
            (self.pause, self.slow_rounds) = (self.next_pause, 0);
            self.next_pause = (2 * self.next_pause).min(PAUSE_ROUNDS_MAX);
        } else if is_judged && !is_slow {
            self.next_pause = 1;
        }
        let grows = retries * 32 < guesses && !(self.may_pause && is_judged && is_slow);
        let growth = 1 + usize::from(grows);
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
    fn run(may_pause: bool, nanos: impl Fn(usize) -> [u64; 2]) -> (f64, f64) {
        let mut sizing = RoundSizing::new(TASKS, 2, may_pause);
        let (mut done, mut all_guesses, mut total) = (0, 0, Duration::ZERO);
        while done < TASKS {
            let (speculates, tasks) = sizing.next_round();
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
        assert_eq!(run(true, |_| [200, 900]), (200.0, 0.0));
        assert_eq!(run(false, |_| [200, 900]).1, 1.0);
    }

    #[test]
    fn tasks_that_are_slower_ahead_of_their_turn_seldom_run_so() {
        let (nanos, _) = run(true, |_| [2_000, 8_000]);
        assert!(nanos < 2_200.0, "{nanos}");
    }

    #[test]
    fn tasks_that_gain_run_ahead_even_after_smaller_ones() {
        assert!(run(true, |_| [4_000, 2_500]).1 > 0.99);
        let growing = |task| {
            if task < TASKS / 2 {
                [100, 800]
            } else {
                [4_000, 2_500]
            }
        };
        assert!(run(true, growing).1 > 0.49);
    }
}
