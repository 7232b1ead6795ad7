//! Finds the fastest of a few ways to do the same work, by trying the others now and then.
//!
//! The chosen way runs for a *rest*, and is timed in *windows*. Then comes a *round*, in which each
//! way that might be faster gets a short *trial*. The fastest is chosen, and in a tie the one with
//! fewer threads. The next rest is a multiple of the time that the round lost, which bounds what
//! trials cost. That multiple grows while the choice stays the same. It falls back if the cost of
//! an item changes much, since the work is then no longer what was tried.
//!
//! It is told counts and times, and reads no clock. So its tests are exact.

use arrayvec::ArrayVec;

use super::tuning::{COST_SHIFT, REST_FACTORS, TRIAL_ITEMS_MIN, WINDOWS, WINNING_SHARE};

/// The most ways that one round can compare, with the chosen one.
const CHOICES_MAX: usize = 14;

/// One way to do some work.
pub trait Choice: Copy + PartialEq {
    /// How long it takes to see how fast a way is. A trial is sized for two of these.
    const WINDOW_NANOS: u64;

    /// How many threads it keeps busy.
    fn threads(self) -> usize;

    /// How many times the usual length its trial needs, if it is slow to reach its speed.
    fn trial_factor(self) -> usize {
        1
    }
}

/// What was done in some stretch of time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sample {
    pub(crate) items: u64,
    pub(crate) nanos: u64,
    pub(crate) conflicts: u64,
}

impl Sample {
    /// One with no conflicts.
    pub fn new(items: usize, nanos: u64) -> Self {
        Self {
            items: items as u64,
            nanos,
            conflicts: 0,
        }
    }

    pub(super) fn add(&mut self, more: Self) {
        self.items += more.items;
        self.nanos += more.nanos;
        self.conflicts += more.conflicts;
    }

    /// Nanoseconds for each item.
    pub(super) fn cost(&self) -> f64 {
        self.nanos.max(1) as f64 / self.items.max(1) as f64
    }
}

#[derive(Clone, Debug)]
struct Trial<C> {
    choice: C,
    /// How many items it gets, and how long it is meant to take.
    quota: u64,
    nanos: u64,
    sample: Sample,
    /// The part of `sample` after the first third of the quota.
    warm: Sample,
}

impl<C: Copy> Trial<C> {
    /// One that is clearly losing ends on time. Any other may take four times as long, since its
    /// threads may have been asleep, and since they report their work late.
    fn is_over(&self, cost_to_beat: f64) -> bool {
        let is_losing = self.sample.cost() > COST_SHIFT * cost_to_beat;
        let nanos_max = if is_losing {
            self.nanos
        } else {
            4 * self.nanos
        };
        self.sample.items >= self.quota || self.sample.nanos >= nanos_max
    }

    /// The whole trial includes waking threads and filling their caches, and the warm part leaves
    /// out work that was prepared in the cold part. So the cost is taken to be half way between.
    fn result(&self) -> (C, Sample) {
        let mut result = self.sample;
        if self.warm.items > self.sample.items / 3 {
            let cost = self.sample.cost().midpoint(self.warm.cost());
            result.nanos = (cost * result.items as f64) as u64;
        }
        (self.choice, result)
    }
}

/// The choice for one stream of work, and the measurements behind it.
#[derive(Clone, Debug)]
pub struct Trials<C> {
    chosen: C,
    /// The chosen way's latest windows, oldest first, their median, and the one being filled.
    windows: ArrayVec<Sample, WINDOWS>,
    typical: Option<Sample>,
    window: Sample,
    /// The round's trials that are still to come, with the current one last.
    to_try: ArrayVec<Trial<C>, CHOICES_MAX>,
    /// What the latest round has found. Once it is over, the chosen way is first.
    results: ArrayVec<(C, Sample), CHOICES_MAX>,
    /// How long this rest has lasted, what the round before it lost, and the multiple of that.
    rested_nanos: u64,
    lost_nanos: u64,
    rest_factor: u64,
}

impl<C: Choice> Trials<C> {
    /// It uses `first` for two windows, and then holds its first round.
    pub fn new(first: C) -> Self {
        Self {
            chosen: first,
            windows: ArrayVec::new(),
            typical: None,
            window: Sample::default(),
            to_try: ArrayVec::new(),
            results: ArrayVec::new(),
            rested_nanos: 0,
            lost_nanos: 0,
            rest_factor: *REST_FACTORS.start(),
        }
    }

    /// How to do the next items. During a trial, also how many more are to be done that way.
    pub fn next(&self) -> (C, Option<u64>) {
        match self.to_try.last() {
            Some(trial) => (trial.choice, Some(trial.quota - trial.sample.items)),
            None => (self.chosen, None),
        }
    }

    pub(crate) fn chosen(&self) -> C {
        self.chosen
    }

    /// Nanoseconds for each item in the chosen way, once that is known.
    pub(crate) fn cost(&self) -> Option<f64> {
        self.typical.map(|window| window.cost())
    }

    /// Nanoseconds that an item keeps one thread busy in the chosen way, or 0 until that is known.
    pub(crate) fn item_nanos(&self) -> f64 {
        self.cost().unwrap_or(0.0) * self.chosen.threads() as f64
    }

    /// How many times its cost in the latest round an item costs now.
    pub(crate) fn cost_shift(&self) -> Option<f64> {
        Some(self.cost()? / self.results.first()?.1.cost())
    }

    pub(crate) fn has_conflicts(&self) -> bool {
        self.windows.iter().any(|window| window.conflicts > 0)
    }

    pub(crate) fn results(&self) -> &[(C, Sample)] {
        &self.results
    }

    /// Takes what `choice` has just achieved. If a round is due, `worth_trying` names its ways.
    /// Returns whether a round has just ended.
    pub fn report<I: IntoIterator<Item = C>>(
        &mut self,
        choice: C,
        sample: Sample,
        worth_trying: impl FnOnce(&Self) -> I,
    ) -> bool {
        // Work that was under way before the last change of way says nothing about the new one.
        if choice != self.next().0 {
            return false;
        }
        if let Some(trial) = self.to_try.last_mut() {
            if trial.sample.items > trial.quota / 3 {
                trial.warm.add(sample);
            }
            trial.sample.add(sample);
            if trial.is_over(self.results[0].1.cost()) {
                self.results.push(trial.result());
                self.to_try.pop();
            }
        } else if let Some(typical) = self.rest(sample) {
            let others = worth_trying(self).into_iter();
            let others = others.filter(|&other| other != self.chosen);
            self.to_try = others.map(|other| self.trial_of(other, typical)).collect();
            self.results = [(self.chosen, typical)].into_iter().collect();
        } else {
            return false;
        }
        let is_over = self.to_try.is_empty();
        if is_over {
            self.choose();
        }
        is_over
    }

    /// Adds to the rest. If that is over, returns the chosen way's typical window.
    fn rest(&mut self, sample: Sample) -> Option<Sample> {
        self.window.add(sample);
        if self.window.nanos < C::WINDOW_NANOS || self.window.items == 0 {
            return None;
        }
        self.rested_nanos += self.window.nanos;
        if self.windows.is_full() {
            self.windows.remove(0);
        }
        self.windows.push(std::mem::take(&mut self.window));
        let mut sorted = self.windows.clone();
        sorted.sort_unstable_by(|left, right| left.cost().total_cmp(&right.cost()));
        self.typical = Some(sorted[(sorted.len() - 1) / 2]);
        let factor = match self.cost_shift() {
            None => return self.typical.filter(|_| self.windows.len() > 1),
            Some(shift) if (1.0 / COST_SHIFT..COST_SHIFT).contains(&shift) => self.rest_factor,
            Some(_) => *REST_FACTORS.start(),
        };
        let rest_nanos = factor * self.lost_nanos.max(C::WINDOW_NANOS);
        let rest_nanos = rest_nanos.min(REST_FACTORS.end() * C::WINDOW_NANOS);
        self.typical.filter(|_| self.rested_nanos >= rest_nanos)
    }

    fn trial_of(&self, choice: C, typical: Sample) -> Trial<C> {
        // A way with many more threads needs more work to show what it can do.
        let scale = (choice.threads() / self.chosen.threads() / 2).clamp(choice.trial_factor(), 4);
        let nanos = 2 * C::WINDOW_NANOS * scale as u64;
        // Work that has been handed out cannot be called back. So a way that was slow gets less.
        let last_time = self.results.iter().find(|(other, _)| *other == choice);
        let share = last_time.map_or(1.0, |(_, then)| self.results[0].1.cost() / then.cost());
        let quota = (nanos as f64 / typical.cost() * share.clamp(0.25, 1.0)) as u64;
        Trial {
            choice,
            quota: quota.max(TRIAL_ITEMS_MIN * choice.threads() as u64),
            nanos: nanos.max(2 * self.item_nanos() as u64),
            sample: Sample::default(),
            warm: Sample::default(),
        }
    }

    fn choose(&mut self) {
        let (incumbent, results) = (self.results[0].1.cost(), &mut self.results);
        results[1..].sort_unstable_by(|(_, left), (_, right)| left.cost().total_cmp(&right.cost()));
        let wins = |(choice, sample): &(C, Sample)| match choice.threads() < self.chosen.threads() {
            true => sample.cost() <= incumbent,
            false => sample.cost() < WINNING_SHARE * incumbent,
        };
        if let Some(winner) = results[1..].iter().position(wins) {
            results[..=winner + 1].rotate_right(1);
            self.windows = [results[0].1].into_iter().collect();
            (self.typical, self.rest_factor) = (Some(results[0].1), *REST_FACTORS.start());
        } else {
            self.rest_factor = (3 * self.rest_factor).min(*REST_FACTORS.end());
        }
        let (chosen, best) = results[0];
        let lost = |(_, sample): &(C, Sample)| {
            (sample.nanos).saturating_sub((sample.items as f64 * best.cost()) as u64)
        };
        self.lost_nanos = results.iter().map(lost).sum();
        (self.chosen, self.rested_nanos) = (chosen, 0);
    }
}
