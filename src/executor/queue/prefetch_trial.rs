//! Whether a lane gains by fetching ahead.
//!
//! For data that is in cache anyway it costs a tenth of a small transaction, and otherwise it can
//! halve the time. Now and then a lane tries the other way for one region, and keeps the faster.
//! A trial is compared only with the regions just before it, since a change of mode or of the
//! machine's load changes the cost of both ways.

/// A shorter region says too little.
const TRANSACTIONS_MIN: usize = 32;
const NANOS_MIN: u64 = 5_000;
/// Most leases end with one such region. This many in a row mean that there are no others.
const SHORT_REGIONS_MAX: u32 = 8;
const REGIONS_PER_TRIAL: u32 = 32;
/// Doing without can gain little and lose much, so it has to be this much faster.
const SAVING_MIN: f32 = 0.04;
/// What one trial can say for doing without, and against it.
const SAVING_LIMITS: (f32, f32) = (-1.0, 0.15);

#[derive(Default)]
pub(crate) struct PrefetchTrial {
    regions: u32,
    /// How many short regions there have been since the last that was long enough.
    short_regions: u32,
    /// Recent nanoseconds for a transaction, in the way that is in use.
    usual_cost: f32,
    /// The share of the time that recent trials have saved by not fetching ahead.
    saving: f32,
}

impl PrefetchTrial {
    fn is_trial(&self) -> bool {
        self.regions % REGIONS_PER_TRIAL == REGIONS_PER_TRIAL - 1
    }

    pub(crate) fn is_on(&self) -> bool {
        (self.saving < SAVING_MIN) != self.is_trial()
    }

    /// Takes the time of a region that did as `is_on` said.
    pub(crate) fn note(&mut self, transactions: usize, nanos: u64) {
        if transactions < TRANSACTIONS_MIN || nanos < NANOS_MIN {
            self.short_regions += 1;
            if self.short_regions == SHORT_REGIONS_MAX {
                // Short regions cannot tell if it still holds, so go back to the safer way.
                *self = Self::default();
            }
            return;
        }
        self.short_regions = 0;
        let (cost, usual) = (nanos as f32 / transactions as f32, self.usual_cost);
        if self.is_trial() {
            let without_over_with = if self.is_on() {
                usual / cost
            } else {
                cost / usual
            };
            let saving = (1.0 - without_over_with).clamp(SAVING_LIMITS.0, SAVING_LIMITS.1);
            self.saving = 0.75 * self.saving + 0.25 * saving;
        } else {
            self.usual_cost = if usual == 0.0 {
                cost
            } else {
                usual.midpoint(cost)
            };
        }
        self.regions = self.regions.wrapping_add(1);
    }
}

#[cfg(all(test, not(keylane_loom)))]
mod tests {
    use super::*;

    /// Runs modelled regions, and returns how many of them fetched ahead.
    fn run(trial: &mut PrefetchTrial, regions: u32, with: u64, without: u64) -> usize {
        let region = |_: &u32| {
            let is_on = trial.is_on();
            trial.note(1_000, 1_000 * if is_on { with } else { without });
            // A lone worker finds its lane empty after each region.
            trial.note(0, 50);
            is_on
        };
        (0..regions).filter(region).count()
    }

    #[test]
    fn it_stops_for_data_in_cache_and_starts_again_after_one_trial() {
        let mut trial = PrefetchTrial::default();
        run(&mut trial, 320, 22, 20);
        assert_eq!(run(&mut trial, 320, 22, 20), 10);
        assert_eq!(run(&mut trial, 64, 50, 100), 32);
    }

    #[test]
    fn it_starts_again_when_all_regions_are_short() {
        let mut trial = PrefetchTrial::default();
        run(&mut trial, 320, 22, 20);
        assert!(!trial.is_on());
        (0..SHORT_REGIONS_MAX).for_each(|_| trial.note(2, 100));
        assert!(trial.is_on());
    }

    #[test]
    fn a_mode_in_which_all_is_slower_does_not_stop_it() {
        let mut trial = PrefetchTrial::default();
        for _ in 0..10 {
            assert_eq!(run(&mut trial, 320, 100, 200), 310);
            assert_eq!(run(&mut trial, 32, 500, 700), 31);
        }
    }
}
