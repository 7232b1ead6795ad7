//! How many tasks go into a round, and whether speculating is worth it.
//!
//! A longer round spreads its fixed cost, but its later tasks are further ahead and conflict more.
//! When even the shortest rounds are mostly in vain, tasks run one by one for twice as long each
//! time, so that a chain of dependent tasks costs little more than the loop.

use std::time::Duration;

const TASKS_FIRST: usize = 32;
const TASKS_MAX: usize = 4096;
/// A round holds all that it touches, so other transactions may wait about this long.
const DURATION_MAX: Duration = Duration::from_millis(8);
const PAUSE_ROUNDS_MAX: u32 = 256;

#[derive(Clone, Copy)]
pub(super) struct RoundSizing {
    speculative_tasks: usize,
    plain_tasks: usize,
    /// Plain rounds still to go before the next try, and how many follow if that fails too.
    pause: u32,
    next_pause: u32,
}

impl Default for RoundSizing {
    fn default() -> Self {
        Self {
            speculative_tasks: TASKS_FIRST,
            plain_tasks: TASKS_FIRST,
            pause: 0,
            next_pause: 1,
        }
    }
}

impl RoundSizing {
    /// Whether the next round speculates, and how many tasks it has.
    pub(super) fn next_round(self, workers: usize) -> (bool, usize) {
        if workers > 1 && self.pause == 0 {
            (true, self.speculative_tasks.max(workers))
        } else {
            (false, self.plain_tasks)
        }
    }

    pub(super) fn after(mut self, runs: usize, retries: usize, took: Duration) -> Self {
        let resized = |tasks: usize, shrinks: bool, grows: bool| match took {
            _ if shrinks || took > DURATION_MAX => (tasks / 2).max(1),
            _ if grows && took < DURATION_MAX / 2 => (tasks * 2).min(TASKS_MAX),
            _ => tasks,
        };
        if runs == 0 {
            self.plain_tasks = resized(self.plain_tasks, false, true);
            self.pause = self.pause.saturating_sub(1);
        } else if retries * 2 >= runs && self.speculative_tasks <= TASKS_FIRST {
            self.pause = self.next_pause;
            self.next_pause = (2 * self.next_pause).min(PAUSE_ROUNDS_MAX);
        } else {
            let shrinks = retries * 8 > runs && self.speculative_tasks > TASKS_FIRST;
            self.speculative_tasks = resized(self.speculative_tasks, shrinks, retries * 32 < runs);
            self.next_pause = 1;
        }
        self
    }
}
