//! Chooses the [`Mode`] for some traffic: which others are worth a trial, and when to start afresh.

use super::parallelism::{Measurement, Mode, Parallelism};
use super::trial::{Choice, Sample, Trials};
use super::tuning::{COST_SHIFT, HEAVY_NANOS, MODE_WINDOW_NANOS, SHORT_REGION_BODY_NANOS_MIN};
use crate::sync::unless_modelled;

/// How many transactions each mode gets when switching is forced.
const FORCED_TRANSACTIONS: u64 = unless_modelled(40, 1) as u64;

impl Choice for Mode {
    const WINDOW_NANOS: u64 = MODE_WINDOW_NANOS;

    fn threads(self) -> usize {
        self.workers
    }

    /// Nothing runs by pairs until a whole chunk has been routed, and small chunks run slowly.
    fn trial_factor(self) -> usize {
        if self.by_pairs { 4 } else { 1 }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct ModeChooser {
    workers: usize,
    /// The most workers that may route the present items by pairs. Under 2, none may.
    paired_workers_max: usize,
    prefers_pairs: bool,
    trials: Trials<Mode>,
    chosen: Parallelism,
    /// For tests, which go through all modes in turn: the transactions left before the next switch.
    forced_left: Option<u64>,
}

impl ModeChooser {
    pub(crate) fn new(workers: usize, is_forced: bool) -> Self {
        let mode = Mode::parallel(workers);
        Self {
            workers,
            paired_workers_max: 0,
            prefers_pairs: false,
            trials: Trials::new(mode),
            chosen: Parallelism {
                mode,
                ..Parallelism::default()
            },
            forced_left: is_forced.then_some(FORCED_TRANSACTIONS),
        }
    }

    pub(crate) fn preferring_pairs(self, prefers_pairs: bool) -> Self {
        Self {
            prefers_pairs,
            ..self
        }
    }

    /// Lets it route by pairs on up to this many workers, or with 0 not at all.
    pub(crate) fn offer_pairs(&mut self, workers_max: usize) {
        self.paired_workers_max = workers_max.min(self.workers);
    }

    pub(crate) fn is_forced(&self) -> bool {
        self.forced_left.is_some()
    }

    pub(crate) fn chosen(&self) -> &Parallelism {
        &self.chosen
    }

    /// How to run the next transactions, and how many more at most are to run that way.
    pub(crate) fn next(&self) -> (Mode, Option<u64>) {
        match self.forced_left {
            _ if self.prefers_pairs && self.paired_workers_max > 1 => {
                (Mode::paired(self.paired_workers_max), None)
            }
            None => self.trials.next(),
            left => (self.chosen.mode, left),
        }
    }

    /// Nanoseconds for each transaction in the chosen mode, once that is known.
    pub(crate) fn cost(&self) -> Option<f64> {
        self.trials.cost()
    }

    /// Takes what `mode` has just achieved. Returns whether `chosen` has been brought up to date.
    pub(crate) fn report(&mut self, mode: Mode, sample: Sample) -> bool {
        if let Some(left) = &mut self.forced_left {
            *left = left.saturating_sub(sample.items);
            return *left == 0 && self.force_switch();
        }
        let (workers, paired) = (self.workers, self.paired_workers_max);
        let has_chosen =
            (self.trials).report(mode, sample, |trials| worth_trying(trials, workers, paired));
        if self.has_turned_heavy() {
            self.trials = Trials::new(Mode::parallel(workers));
        } else if !has_chosen || workers == 1 {
            return false;
        }
        let measured = |&(mode, sample): &(Mode, Sample)| Measurement {
            mode,
            throughput: 1e9 / sample.cost(),
            conflict_rate: sample.conflicts as f64 / sample.items.max(1) as f64,
        };
        self.chosen.switches += u64::from(self.chosen.mode != self.trials.chosen());
        self.chosen.mode = self.trials.chosen();
        self.chosen.measurements = self.trials.results().iter().map(measured).collect();
        true
    }

    /// Whether workers were left out for bodies that were light, and are so no longer.
    fn has_turned_heavy(&self) -> bool {
        let before = self.chosen.measurements.first();
        let has_grown = |(before, cost): (&Measurement, f64)| {
            before.mode == self.trials.chosen() && cost * before.throughput > COST_SHIFT * 1e9
        };
        self.trials.chosen().workers < self.workers
            && self.trials.item_nanos() > HEAVY_NANOS
            && before.zip(self.cost()).is_some_and(has_grown)
    }

    fn force_switch(&mut self) -> bool {
        self.chosen.switches += 1;
        let (all, paired) = (self.workers, self.paired_workers_max);
        let modes = if paired > 1 { 7 } else { 5 };
        self.chosen.mode = match self.chosen.switches % modes {
            1 | 4 => Mode::parallel(1),
            2 if all > 1 => Mode::short(all),
            3 => Mode::parallel(all.div_ceil(2)),
            5 => Mode::paired(paired),
            6 => Mode::paired(2),
            _ => Mode::parallel(all),
        };
        // Several chunks of pairs have to be under way at once.
        let factor = if self.chosen.mode.by_pairs { 4 } else { 1 };
        self.forced_left = Some(factor * FORCED_TRANSACTIONS);
        true
    }
}

/// The modes with one worker, half as many, as many, twice as many and all, that could be faster.
fn worth_trying(trials: &Trials<Mode>, all: usize, paired_max: usize) -> Vec<Mode> {
    let (chosen, body_nanos) = (trials.chosen(), trials.item_nanos());
    let (now, has_conflicts) = (chosen.workers, trials.has_conflicts() || chosen.by_pairs);
    let is_promising = |mode: &Mode| match mode.short_regions {
        _ if mode.by_pairs => {
            (2..=paired_max).contains(&mode.workers) && (has_conflicts || mode.workers > now)
        }
        true if mode.is_serial() || body_nanos < SHORT_REGION_BODY_NANOS_MIN => false,
        true => has_conflicts || mode.workers > now,
        false => has_conflicts || mode.workers >= now || body_nanos < HEAVY_NANOS,
    };
    let mut counts = vec![1, (now / 2).max(1), now, (2 * now).min(all), all];
    counts.dedup();
    let all_kinds =
        |workers: usize| [Mode::short, Mode::parallel, Mode::paired].map(|kind| kind(workers));
    let modes = counts.into_iter().flat_map(all_kinds);
    modes.filter(is_promising).collect()
}

#[cfg(all(test, not(keylane_loom)))]
mod tests {
    use super::*;

    /// Runs modelled traffic for `nanos`, and returns the mean cost of a transaction.
    fn run(chooser: &mut ModeChooser, nanos: u64, cost_of: impl Fn(Mode) -> f64) -> f64 {
        let mut total = Sample::default();
        while total.nanos < nanos {
            let (mode, limit) = chooser.next();
            let cost = cost_of(mode);
            let transactions = ((200_000.0 / cost) as u64).clamp(1, limit.unwrap_or(u64::MAX));
            let sample = Sample {
                items: transactions,
                nanos: (transactions as f64 * cost) as u64,
                conflicts: u64::from(
                    !mode.is_serial()
                        && cost * mode.workers as f64 > 1.2 * cost_of(Mode::parallel(1)),
                ),
            };
            chooser.report(mode, sample);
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
            let mut chooser = ModeChooser::new(workers, false);
            run(&mut chooser, 50_000_000, contended);
            assert_eq!(chooser.chosen().mode, Mode::parallel(1));
            assert!(run(&mut chooser, 5_000_000_000, contended) < 11.0);
            assert_eq!(chooser.chosen().switches, 1);
        }
    }

    #[test]
    fn all_workers_return_when_traffic_becomes_parallel_or_bodies_heavy() {
        for (body_nanos, within_nanos) in [(10.0, 300_000_000), (50_000.0, 100_000_000)] {
            let mut chooser = ModeChooser::new(2, false);
            run(&mut chooser, 2_000_000_000, contended);
            run(&mut chooser, within_nanos, scaling(body_nanos));
            assert_eq!(chooser.chosen().mode, Mode::parallel(2));
        }
    }

    #[test]
    fn a_trial_that_was_sized_for_quick_bodies_ends_by_time_when_they_turn_slow() {
        let mut chooser = ModeChooser::new(32, false);
        run(&mut chooser, 1_000_000_000, contended);
        while chooser.next().0.workers != 2 {
            run(&mut chooser, 1, contended);
        }
        let slow = scaling(1_000_000.0);
        run(&mut chooser, 60_000_000, &slow);
        assert_eq!(chooser.next().0.workers, 32);
        assert!(run(&mut chooser, 250_000_000, &slow) < 1_000_000.0 / 30.0);
    }

    #[test]
    fn it_finds_a_best_number_of_workers_between_the_ends() {
        let mut chooser = ModeChooser::new(64, false);
        let best_at_8 = |mode: Mode| 64.0 / mode.workers as f64 + mode.workers as f64;
        run(&mut chooser, 1_000_000_000, best_at_8);
        assert_eq!(chooser.chosen().mode.workers, 8);
    }

    #[test]
    fn a_second_worker_that_gains_nothing_is_left_out() {
        let mut chooser = ModeChooser::new(2, false);
        let cost = |mode: Mode| if mode.is_serial() { 5_000.0 } else { 5_050.0 };
        run(&mut chooser, 1_000_000_000, cost);
        assert_eq!(chooser.chosen().mode, Mode::parallel(1));
        assert_eq!(chooser.chosen().switches, 1);
    }

    #[test]
    fn it_finds_short_regions_where_only_those_run_in_parallel() {
        let mut chooser = ModeChooser::new(4, false);
        let cost = |mode: Mode| match mode.short_regions || mode.is_serial() {
            true => 2_000.0 / mode.workers as f64,
            false => 3_000.0,
        };
        run(&mut chooser, 100_000_000, cost);
        assert_eq!(chooser.chosen().mode, Mode::short(4));
    }

    #[test]
    fn it_routes_by_pairs_only_where_items_name_two_keys_and_that_is_faster() {
        let cost = |mode: Mode| match mode.by_pairs {
            true => 16.0 / mode.workers as f64 + mode.workers as f64 / 4.0,
            false => contended(mode),
        };
        let mut chooser = ModeChooser::new(64, false);
        run(&mut chooser, 500_000_000, cost);
        assert_eq!(chooser.chosen().mode, Mode::parallel(1));
        chooser.offer_pairs(64);
        run(&mut chooser, 2_000_000_000, cost);
        assert_eq!(chooser.chosen().mode, Mode::paired(8));
        run(&mut chooser, 2_000_000_000, contended);
        assert_eq!(chooser.chosen().mode, Mode::parallel(1));
    }

    #[test]
    fn heavy_bodies_that_do_not_conflict_are_never_tried_on_fewer_workers() {
        let mut chooser = ModeChooser::new(4, false);
        run(&mut chooser, 1_000_000_000, scaling(100_000.0));
        assert_eq!(chooser.chosen().measurements.len(), 1);
        assert_eq!(chooser.chosen().mode, Mode::parallel(4));
    }
}
