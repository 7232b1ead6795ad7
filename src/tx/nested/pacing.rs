//! Keeps helpers away from children that run faster without them.
//!
//! A helper has to take its parent's locks over, and the queue is shared. So small children, or ones
//! that keep conflicting, are quicker in the parent's own region. Trials choose between the two.

use crate::adapt::Clock;
use crate::adapt::trial::{Choice, Sample, Trials};
use crate::adapt::tuning::{
    CHILDREN_AT_ONCE, HEAVY_NANOS, HELPER_LIFE_NANOS_MIN, LEASE_NANOS, MARKS_FIRST,
    SHORT_LIVES_MAX, STEPS_PER_LOOK, TRIAL_ITEMS_MIN,
};
use crate::platform::Tick;

#[derive(Clone, Copy, PartialEq)]
enum Children {
    InParent,
    WithHelpers,
}

impl Choice for Children {
    const WINDOW_NANOS: u64 = LEASE_NANOS;

    fn threads(self) -> usize {
        1 + self as usize
    }
}

/// How the children of one `finish` are run, from the time that it first has helpers.
pub(super) struct Pacing {
    trials: Trials<Children>,
    /// When children were last reported to the trials, and how many the parent has run since.
    clock: Clock,
    reported_at: u64,
    unreported: usize,
    looked_at: Tick,
    /// How many helpers in a row have conflicted too soon.
    short_lives: usize,
    /// How many helpers there may be, and how many children run before that limit is lifted.
    limit: Option<(usize, u64)>,
    /// How many limits there have been. Each lasts twice as long as the one before.
    limits: u32,
    /// How many helpers have conflicted in a long child.
    long_losses: u32,
}

impl Default for Pacing {
    fn default() -> Self {
        Self {
            trials: Trials::new(Children::WithHelpers),
            clock: Clock::default(),
            reported_at: 0,
            unreported: 0,
            looked_at: Tick::now(),
            short_lives: 0,
            limit: None,
            limits: 0,
            long_losses: 0,
        }
    }
}

impl Pacing {
    /// Whether the parent should run the next children alone.
    pub(super) fn should_pause(&self) -> bool {
        self.trials.next().0 == Children::InParent
    }

    pub(super) fn admits(&self, helpers: usize) -> bool {
        self.limit.is_none_or(|(most, _)| helpers < most)
    }

    /// After how many marks a helper becomes a whole reader. That grows when long children conflict,
    /// since they may be meeting only because they read wholly.
    pub(super) fn marks_max(&self) -> usize {
        MARKS_FIRST << (3 * self.long_losses.min(6))
    }

    fn report(&mut self, how: Children, children: usize) {
        let now = self.clock.now();
        let sample = Sample::new(
            children,
            now - std::mem::replace(&mut self.reported_at, now),
        );
        let is_limited = self.limit.is_some();
        self.trials.report(how, sample, |trials| match how {
            Children::InParent => Some(Children::WithHelpers),
            _ => (is_limited || trials.item_nanos() < 2.0 * HEAVY_NANOS)
                .then_some(Children::InParent),
        });
    }

    /// Counts a child that the parent has run. The time of one that it ran for want of an idle thread,
    /// or because it was delegated, belongs to the way with helpers.
    pub(super) fn count_child(&mut self) {
        self.unreported += 1;
        let is_late = self.unreported.is_multiple_of(STEPS_PER_LOOK) && {
            let now = Tick::now();
            std::mem::replace(&mut self.looked_at, now) != now
        };
        if self.unreported == CHILDREN_AT_ONCE || is_late {
            let children = std::mem::take(&mut self.unreported);
            self.report(self.trials.next().0, children);
        }
    }

    /// Counts children that a helper has run. Returns whether more threads may now help again.
    pub(super) fn count_helpers_children(&mut self, children: usize) -> bool {
        self.report(Children::WithHelpers, children);
        let is_over = |(_, left): &mut (usize, u64)| {
            *left = left.saturating_sub(children as u64);
            *left == 0
        };
        self.limit.take_if(is_over).is_some()
    }

    /// Counts a helper that has conflicted, after `life_nanos` and so many `children`, and has left
    /// `others` running.
    pub(super) fn count_conflict(&mut self, life_nanos: u64, children: usize, others: usize) {
        if life_nanos >= HELPER_LIFE_NANOS_MIN {
            self.short_lives = 0;
            self.long_losses += u32::from(life_nanos / HELPER_LIFE_NANOS_MIN >= children as u64);
            return;
        }
        self.short_lives += 1;
        if self.short_lives >= SHORT_LIVES_MAX {
            self.limit = Some((others.max(1), TRIAL_ITEMS_MIN << self.limits.min(24)));
            self.limits += 1;
        }
    }
}
