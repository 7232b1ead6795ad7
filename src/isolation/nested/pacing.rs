//! Keeps helpers away from children that run faster without them.
//!
//! A helper has to take its parent's locks over, and the queue is shared. So small children, or ones
//! that keep conflicting, are quicker in the parent's own region. The parent runs them there for a
//! *pause*, which also times them, and helpers then go on for as long as they keep up with that.

use std::time::{Duration, Instant};

use super::whole_reads::MARKS_FIRST;

/// Children that take this long gain from helpers, whatever those cost.
const HEAVY_NANOS: f64 = 20_000.0;
/// Helpers stop after this many lighter children, so that the first pause can time them.
const UNTIMED_MAX: usize = 256;
/// How far helpers may fall behind, since they start asleep and with cold caches. It grows with the
/// time that the children have taken so far. After a conflict it is the least.
const LAGS: [Duration; 2] = [Duration::from_micros(200), Duration::from_millis(1)];
/// How much of a lead counts.
const LEAD_NANOS_MAX: f64 = 2_000_000.0;
const PAUSE_FIRST: Duration = Duration::from_micros(250);
const PAUSES: [Duration; 2] = [Duration::from_millis(2), Duration::from_millis(32)];
/// A pause is this many times what helpers have just lost, so that they cost a few percent at most.
const PAUSE_PER_LAG: u32 = 24;
const CHILDREN_PER_LOOK_MAX: usize = 32;
/// An assembly that conflicts sooner than this has cost more than it gained.
const LIFE_MIN: Duration = Duration::from_micros(100);
/// After this many of those in a row, one thread fewer helps for a while.
const SHORT_LIVES_MAX: usize = 8;
/// That while is counted in children. It starts at this, and doubles each time.
const LIMITED_CHILDREN_FIRST: usize = 64;

pub(super) struct Stopwatch(Instant);

impl Default for Stopwatch {
    fn default() -> Self {
        Self(Instant::now())
    }
}

impl Stopwatch {
    /// Under loom no time passes, since a model has to take the same steps each time.
    pub(super) fn elapsed(&self) -> Duration {
        match cfg!(keylane_loom) {
            true => Duration::ZERO,
            false => self.0.elapsed(),
        }
    }
}

/// The parent's side, for one `finish`.
#[derive(Default)]
pub(super) struct Pauses {
    /// The time since this pause began, and how long it is to last.
    current: Option<Stopwatch>,
    length: Duration,
    /// The time before it, in pauses and with helpers.
    total: Duration,
    /// How many children it has run, and at how many it next looks at the clock.
    children: usize,
    next_look: usize,
    /// What a child took in the last pause.
    child_nanos: Option<f64>,
}

impl Pauses {
    /// Begins a pause, after helpers that have given up.
    pub(super) fn begin(&mut self, helpers: &Pacing) {
        let lost = Duration::from_nanos(-helpers.lead_nanos as u64).min(helpers.lag_max);
        self.total += self.length + helpers.counted_at;
        self.length = match self.child_nanos {
            None => PAUSE_FIRST,
            Some(_) => (lost * PAUSE_PER_LAG)
                .max(self.total / 8)
                .clamp(PAUSES[0], PAUSES[1]),
        };
        (self.current, self.children, self.next_look) = (Some(Stopwatch::default()), 0, 1);
    }

    #[inline]
    pub(super) fn is_on(&self) -> bool {
        self.current.is_some()
    }

    #[inline]
    pub(super) fn count_child(&mut self) {
        self.children += 1;
        if self.children == self.next_look
            && let Some(elapsed) = self.current.as_ref().map(Stopwatch::elapsed)
        {
            self.next_look += self.children.min(CHILDREN_PER_LOOK_MAX);
            if elapsed >= self.length {
                self.child_nanos = Some(elapsed.as_nanos() as f64 / self.children as f64);
                self.current = None;
            }
        }
    }

    pub(super) fn pacing(&self) -> Pacing {
        Pacing {
            alone_nanos: self.child_nanos,
            lag_max: (self.total / PAUSE_PER_LAG).clamp(LAGS[0], LAGS[1]),
            ..Pacing::default()
        }
    }
}

/// The helpers' side, from one pause to the next.
#[derive(Default)]
pub(super) struct Pacing {
    /// What a child takes in the parent's region.
    alone_nanos: Option<f64>,
    stopwatch: Stopwatch,
    /// How many children have run, when the last were counted, and the time that helpers have won.
    children: usize,
    counted_at: Duration,
    lead_nanos: f64,
    lag_max: Duration,
    should_pause: bool,
    short_lives: usize,
    /// How many assemblies there may be, how many children run before that limit is lifted, and how
    /// many limits there have been.
    limit: Option<(usize, usize)>,
    limits: u32,
    /// How many assemblies have lost a long child.
    long_losses: u32,
}

impl Pacing {
    pub(super) fn should_pause(&self) -> bool {
        self.should_pause
    }

    pub(super) fn admits(&self, assemblies: usize) -> bool {
        self.limit.is_none_or(|(most, _)| assemblies < most)
    }

    /// See `whole_reads`. Long children that conflict may be doing so only through those.
    pub(super) fn marks_max(&self) -> usize {
        MARKS_FIRST << (3 * self.long_losses.min(6))
    }

    /// Counts children that have run. Returns whether more threads may now help again.
    pub(super) fn count_children(&mut self, children: usize) -> bool {
        let now = self.stopwatch.elapsed();
        let took = now - std::mem::replace(&mut self.counted_at, now);
        self.children += children;
        self.should_pause |= match self.alone_nanos {
            None => {
                self.children >= UNTIMED_MAX
                    && (now.as_nanos() as f64) < HEAVY_NANOS * self.children as f64
            }
            Some(alone) => {
                let won = alone * children as f64 - took.as_nanos() as f64;
                self.lead_nanos = (self.lead_nanos + won).min(LEAD_NANOS_MAX);
                alone < HEAVY_NANOS && -self.lead_nanos > self.lag_max.as_nanos() as f64
            }
        };
        let is_over = |(_, left): &mut (usize, usize)| {
            *left = left.saturating_sub(children);
            *left == 0
        };
        self.limit.take_if(is_over).is_some()
    }

    /// Counts an assembly that has conflicted, after `life` and so many `children`, and has left
    /// `others` running.
    pub(super) fn count_conflict(&mut self, life: Duration, children: usize, others: usize) {
        self.lag_max = LAGS[0];
        if life >= LIFE_MIN {
            self.short_lives = 0;
            self.long_losses += u32::from(life >= LIFE_MIN * children.min(1 << 16) as u32);
            return;
        }
        self.short_lives += 1;
        if self.short_lives >= SHORT_LIVES_MAX {
            self.should_pause |= others < 2;
            self.limit = Some((others, LIMITED_CHILDREN_FIRST << self.limits.min(24)));
            self.limits += 1;
        }
    }
}
