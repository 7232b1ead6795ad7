//! Finds the fastest [`Mode`] for some traffic, by trying the others now and then.
//!
//! The chosen mode runs for a *rest*, and is timed in windows. Then comes a *round*, in which each
//! mode that might be faster gets a short *trial*. The fastest is chosen, and in a tie the one with
//! fewer workers. The next rest is a multiple of the time that the round lost, which bounds what
//! trials cost. That multiple grows while the choice stays the same. A rest ends early if a
//! transaction's cost changes much, since the traffic is then no longer what was tried. If bodies
//! turn heavy, it starts afresh with all the workers.
//!
//! It is told counts and times, and knows no clock or thread.

use super::parallelism::{Measurement, Mode, Parallelism};
use crate::sync::unless_modelled;

const WINDOW_NANOS: u64 = 1_000_000;
/// The chosen mode is judged by the median of this many windows, so that one in which a worker
/// lost its core decides nothing.
const WINDOWS: usize = 5;
const TRIAL_NANOS: u64 = 2_000_000;
/// Fewer transactions than this, for each worker, say too little.
const TRIAL_TRANSACTIONS_MIN: u64 = 64;
/// Nor do fewer than this say anything, however long they take.
const TRIAL_BODIES_MIN: f64 = 8.0;
/// A rest is this many times what the last round lost: at first, and at most.
const REST_FACTOR_MIN: u64 = 16;
const REST_FACTOR_MAX: u64 = 256;
const REST_NANOS_MAX: u64 = 250_000_000;
/// A trial must cost at most this share of the chosen mode, or noise would keep changing it. One
/// with fewer workers need only tie, since it leaves a core free and meets fewer conflicts.
const WINNING_SHARE: f64 = 0.93;
/// A change of cost by this factor means new traffic.
const COST_SHIFT: f64 = 2.0;
/// Beside a body that takes this long, routing and locking are too cheap to be worth saving.
const HEAVY_NANOS: f64 = 20_000.0;
/// Beside a body that is quicker than this, a release for each one is too dear.
const SHORT_REGION_NANOS_MIN: f64 = 150.0;
/// How many transactions each mode gets when switching is forced.
const FORCED_TRANSACTIONS: u64 = unless_modelled(40, 1) as u64;

/// What was achieved in some stretch of time.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sample {
    pub(crate) transactions: u64,
    pub(crate) nanos: u64,
    pub(crate) conflicts: u64,
}

impl Sample {
    fn add(&mut self, more: Self) {
        self.transactions += more.transactions;
        self.nanos += more.nanos;
        self.conflicts += more.conflicts;
    }

    /// Nanoseconds for each transaction.
    fn cost(&self) -> f64 {
        self.nanos.max(1) as f64 / self.transactions.max(1) as f64
    }

    fn of(&self, mode: Mode) -> Measurement {
        Measurement {
            mode,
            throughput: 1e9 / self.cost(),
            conflict_rate: self.conflicts as f64 / self.transactions.max(1) as f64,
        }
    }
}

#[derive(Clone, Debug)]
struct Trial {
    mode: Mode,
    /// It ends after this many transactions, or this long.
    quota: u64,
    nanos_max: u64,
    sample: Sample,
    /// The part of it after the first third.
    warm: Sample,
}

impl Trial {
    /// The whole trial includes waking the workers and filling their caches, and the warm part
    /// leaves out routing that was done ahead. So the cost is taken to be half way between.
    fn result(&self) -> Sample {
        let mut result = self.sample;
        if self.warm.transactions > self.sample.transactions / 3 {
            let cost = self.sample.cost().midpoint(self.warm.cost());
            result.nanos = (cost * result.transactions as f64) as u64;
        }
        result
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Controller {
    workers: usize,
    /// Whether to go through all modes as fast as possible, for tests.
    is_forced: bool,
    chosen: Parallelism,
    /// The chosen mode's latest windows, oldest first, and the one being filled.
    windows: Vec<Sample>,
    window: Sample,
    /// The round under way: the trials that are over, and the rest with the current one last.
    tried: Vec<Trial>,
    to_try: Vec<Trial>,
    /// How long this rest has lasted, what the round before it lost, and the multiple of that.
    rested_nanos: u64,
    lost_nanos: u64,
    rest_factor: u64,
}

impl Controller {
    pub(crate) fn new(workers: usize, is_forced: bool) -> Self {
        Self {
            workers,
            is_forced,
            chosen: Parallelism {
                mode: Mode::parallel(workers),
                ..Parallelism::default()
            },
            windows: Vec::new(),
            window: Sample::default(),
            tried: Vec::new(),
            to_try: Vec::new(),
            rested_nanos: 0,
            lost_nanos: 0,
            rest_factor: REST_FACTOR_MIN,
        }
    }

    pub(crate) fn is_forced(&self) -> bool {
        self.is_forced
    }

    pub(crate) fn chosen(&self) -> &Parallelism {
        &self.chosen
    }

    /// How to run the next transactions, and how many more at most are to run that way.
    pub(crate) fn next(&self) -> (Mode, Option<u64>) {
        match self.to_try.last() {
            Some(trial) => (trial.mode, Some(trial.quota - trial.sample.transactions)),
            None if self.is_forced => {
                let left = FORCED_TRANSACTIONS - self.window.transactions;
                (self.chosen.mode, Some(left))
            }
            None => (self.chosen.mode, None),
        }
    }

    /// Nanoseconds for each transaction in the chosen mode, once that is known.
    pub(crate) fn cost(&self) -> Option<f64> {
        self.typical().map(|window| window.cost())
    }

    fn typical(&self) -> Option<Sample> {
        let mut windows = self.windows.clone();
        windows.sort_by(|left, right| left.cost().total_cmp(&right.cost()));
        windows.get(windows.len().checked_sub(1)? / 2).copied()
    }

    /// Takes what `mode` has just achieved. Returns whether `chosen` has been brought up to date.
    pub(crate) fn report(&mut self, mode: Mode, sample: Sample) -> bool {
        if let Some(trial) = self.to_try.last_mut() {
            // Work that was under way when the round began is of no interest.
            if trial.mode == mode {
                if trial.sample.transactions > trial.quota / 3 {
                    trial.warm.add(sample);
                }
                trial.sample.add(sample);
            }
            if trial.sample.transactions < trial.quota && trial.sample.nanos < trial.nanos_max {
                return false;
            }
            self.tried.extend(self.to_try.pop());
            return self.conclude_if_over();
        }
        // It is the rest of a trial that ended by time.
        if mode != self.chosen.mode && !self.is_forced {
            return false;
        }
        self.window.add(sample);
        if self.is_forced {
            return self.window.transactions >= FORCED_TRANSACTIONS && self.force_switch();
        }
        if self.window.nanos < WINDOW_NANOS || self.window.transactions == 0 {
            return false;
        }
        self.rested_nanos += self.window.nanos;
        if self.windows.len() == WINDOWS {
            self.windows.remove(0);
        }
        self.windows.push(std::mem::take(&mut self.window));
        if self.has_turned_heavy() {
            let switches = self.chosen.switches + 1;
            *self = Self::new(self.workers, self.is_forced);
            self.chosen.switches = switches;
            return true;
        }
        if self.workers == 1 || !self.has_rested() {
            return false;
        }
        self.begin_round();
        self.conclude_if_over()
    }

    /// Whether workers were left out for bodies that were light, and are so no longer.
    fn has_turned_heavy(&self) -> bool {
        let workers = self.chosen.mode.workers;
        let (Some(last), Some(cost)) = (self.chosen.measurements.first(), self.cost()) else {
            return false;
        };
        let (body_before, body) = (
            1e9 / last.throughput * workers as f64,
            cost * workers as f64,
        );
        workers < self.workers && body > HEAVY_NANOS.max(COST_SHIFT * body_before)
    }

    fn has_rested(&self) -> bool {
        let (Some(last), Some(cost)) = (self.chosen.measurements.first(), self.cost()) else {
            return self.windows.len() > 1;
        };
        let change = cost * last.throughput / 1e9;
        let factor = match (1.0 / COST_SHIFT..COST_SHIFT).contains(&change) {
            true => self.rest_factor,
            false => REST_FACTOR_MIN,
        };
        self.rested_nanos >= (factor * self.lost_nanos.max(WINDOW_NANOS)).min(REST_NANOS_MAX)
    }

    fn begin_round(&mut self) {
        let (chosen, cost) = (self.chosen.mode, self.cost().unwrap_or(1.0));
        let body_nanos = cost * chosen.workers as f64;
        let has_conflicts = self.windows.iter().any(|window| window.conflicts > 0);
        let is_promising = |mode: &Mode| match mode.short_regions {
            true if mode.is_serial() || body_nanos < SHORT_REGION_NANOS_MIN => false,
            true => has_conflicts || mode.workers > chosen.workers,
            false => has_conflicts || mode.workers >= chosen.workers || body_nanos < HEAVY_NANOS,
        };
        let mut counts = vec![1, chosen.workers / 2, chosen.workers, 2 * chosen.workers];
        counts.push(self.workers);
        counts.retain(|count| (1..=self.workers).contains(count));
        counts.sort_unstable();
        counts.dedup();
        let both_kinds = |workers: usize| {
            [true, false].map(|short_regions| Mode {
                workers,
                short_regions,
            })
        };
        let modes = counts.into_iter().flat_map(both_kinds);
        let trial = |mode: Mode| {
            // A mode with many more workers needs more work to show what it can do.
            let nanos = TRIAL_NANOS * (mode.workers / chosen.workers / 2).clamp(1, 4) as u64;
            // Routed work cannot be called back. So a mode that was slow last time gets less of it.
            let speed = |measured: &Measurement| measured.throughput;
            let mut measurements = self.chosen.measurements.iter();
            let then = measurements.clone().next().map_or(1.0, speed);
            let share = measurements
                .find(|measured| measured.mode == mode)
                .map_or(1.0, |measured| speed(measured) / then);
            let quota = (nanos as f64 / cost * share.clamp(0.25, 1.0)) as u64;
            // Routed work is reported late, so it is given longer.
            let nanos_max = match mode.is_serial() {
                true => TRIAL_NANOS,
                false => (4 * nanos).max((TRIAL_BODIES_MIN * body_nanos) as u64),
            };
            Trial {
                mode,
                nanos_max,
                quota: quota.max(TRIAL_TRANSACTIONS_MIN * mode.workers as u64),
                sample: Sample::default(),
                warm: Sample::default(),
            }
        };
        let modes = modes.filter(|&mode| mode != chosen).filter(is_promising);
        self.to_try = modes.map(trial).collect();
    }

    /// Chooses a mode, if no trial is left.
    fn conclude_if_over(&mut self) -> bool {
        let Some(incumbent) = self.typical().filter(|_| self.to_try.is_empty()) else {
            return false;
        };
        let mut results = vec![(self.chosen.mode, incumbent)];
        results.extend(
            self.tried
                .drain(..)
                .map(|trial| (trial.mode, trial.result())),
        );
        results[1..].sort_by(|(_, left), (_, right)| left.cost().total_cmp(&right.cost()));
        let wins = |(mode, sample): &(Mode, Sample)| match mode.workers < self.chosen.mode.workers {
            true => sample.cost() <= incumbent.cost(),
            false => sample.cost() < WINNING_SHARE * incumbent.cost(),
        };
        if let Some(winner) = results[1..].iter().position(wins) {
            results[..=winner + 1].rotate_right(1);
            self.chosen.switches += 1;
            (self.windows, self.rest_factor) = (vec![results[0].1], REST_FACTOR_MIN);
        } else {
            self.rest_factor = (3 * self.rest_factor).min(REST_FACTOR_MAX);
        }
        let (mode, best) = results[0];
        let lost = |(_, sample): &(Mode, Sample)| {
            let at_best = sample.transactions as f64 * best.cost();
            sample.nanos.saturating_sub(at_best as u64)
        };
        (self.lost_nanos, self.rested_nanos) = (results.iter().map(lost).sum(), 0);
        self.chosen.mode = mode;
        self.chosen.measurements = results
            .iter()
            .map(|(mode, sample)| sample.of(*mode))
            .collect();
        true
    }

    fn force_switch(&mut self) -> bool {
        self.window = Sample::default();
        self.chosen.switches += 1;
        let (workers, short_regions) = match self.chosen.switches % 5 {
            1 | 4 => (1, false),
            2 => (self.workers, self.workers > 1),
            3 => (self.workers.div_ceil(2), false),
            _ => (self.workers, false),
        };
        self.chosen.mode = Mode {
            workers,
            short_regions,
        };
        true
    }
}

#[cfg(all(test, not(keylane_loom)))]
mod tests {
    use super::*;

    /// Runs modelled traffic for `nanos`, and returns the mean cost of a transaction.
    fn run(controller: &mut Controller, nanos: u64, cost_of: impl Fn(Mode) -> f64) -> f64 {
        let mut total = Sample::default();
        while total.nanos < nanos {
            let (mode, limit) = controller.next();
            let cost = cost_of(mode);
            let transactions = ((200_000.0 / cost) as u64).clamp(1, limit.unwrap_or(u64::MAX));
            let sample = Sample {
                transactions,
                nanos: (transactions as f64 * cost) as u64,
                conflicts: u64::from(
                    !mode.is_serial()
                        && cost * mode.workers as f64 > 1.2 * cost_of(Mode::parallel(1)),
                ),
            };
            controller.report(mode, sample);
            total.add(sample);
        }
        total.cost()
    }

    fn contended(mode: Mode) -> f64 {
        if mode.is_serial() { 10.0 } else { 30.0 }
    }

    fn scaling(body_nanos: f64) -> impl Fn(Mode) -> f64 {
        move |mode| body_nanos / mode.workers as f64 + if mode.short_regions { 50.0 } else { 0.0 }
    }

    #[test]
    fn contended_traffic_ends_on_one_worker_and_trials_cost_little() {
        for workers in [2, 16, 64] {
            let mut controller = Controller::new(workers, false);
            run(&mut controller, 50_000_000, contended);
            assert_eq!(controller.chosen().mode, Mode::parallel(1));
            assert!(run(&mut controller, 5_000_000_000, contended) < 11.0);
            assert_eq!(controller.chosen().switches, 1);
        }
    }

    #[test]
    fn all_workers_return_when_traffic_becomes_parallel_or_bodies_heavy() {
        for (body_nanos, within_nanos) in [(10.0, 300_000_000), (50_000.0, 100_000_000)] {
            let mut controller = Controller::new(2, false);
            run(&mut controller, 2_000_000_000, contended);
            run(&mut controller, within_nanos, scaling(body_nanos));
            assert_eq!(controller.chosen().mode, Mode::parallel(2));
        }
    }

    #[test]
    fn a_trial_that_was_sized_for_quick_bodies_ends_by_time_when_they_turn_slow() {
        let mut controller = Controller::new(32, false);
        run(&mut controller, 1_000_000_000, contended);
        while controller.next().0.workers != 2 {
            run(&mut controller, 1, contended);
        }
        let slow = scaling(1_000_000.0);
        run(&mut controller, 60_000_000, &slow);
        assert_eq!(controller.next().0.workers, 32);
        assert!(run(&mut controller, 250_000_000, &slow) < 1_000_000.0 / 30.0);
    }

    #[test]
    fn it_finds_a_best_number_of_workers_between_the_ends() {
        let mut controller = Controller::new(64, false);
        let best_at_8 = |mode: Mode| 64.0 / mode.workers as f64 + mode.workers as f64;
        run(&mut controller, 1_000_000_000, best_at_8);
        assert_eq!(controller.chosen().mode.workers, 8);
    }

    #[test]
    fn a_second_worker_that_gains_nothing_is_left_out() {
        let mut controller = Controller::new(2, false);
        let cost = |mode: Mode| if mode.is_serial() { 5_000.0 } else { 5_050.0 };
        run(&mut controller, 1_000_000_000, cost);
        assert_eq!(controller.chosen().mode, Mode::parallel(1));
        assert_eq!(controller.chosen().switches, 1);
    }

    #[test]
    fn it_finds_short_regions_where_only_those_run_in_parallel() {
        let mut controller = Controller::new(4, false);
        let cost = |mode: Mode| match mode.short_regions || mode.is_serial() {
            true => 2_000.0 / mode.workers as f64,
            false => 3_000.0,
        };
        run(&mut controller, 100_000_000, cost);
        let Mode {
            workers,
            short_regions,
        } = controller.chosen().mode;
        assert_eq!((workers, short_regions), (4, true));
    }

    #[test]
    fn heavy_bodies_that_do_not_conflict_are_never_tried_on_fewer_workers() {
        let mut controller = Controller::new(4, false);
        run(&mut controller, 1_000_000_000, scaling(100_000.0));
        assert_eq!(controller.chosen().measurements.len(), 1);
        assert_eq!(controller.chosen().mode, Mode::parallel(4));
    }
}
