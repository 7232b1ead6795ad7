//! Whether a lane gains by fetching ahead.
//!
//! For data that is in cache anyway it costs a tenth of a small transaction, and otherwise it can
//! halve the time. Now and then a lane tries the other way for one region, and keeps the faster.

/// A shorter region says too little.
const TRANSACTIONS_MIN: usize = 32;
const NANOS_MIN: u64 = 5_000;
const REGIONS_PER_TRIAL: u32 = 32;

#[derive(Default)]
pub(crate) struct PrefetchTrial {
    regions: u32,
    /// Recent nanoseconds for a transaction, without and with. 0 before the first region.
    costs: [f32; 2],
}

impl PrefetchTrial {
    pub(crate) fn is_on(&self) -> bool {
        let [without, with] = self.costs;
        let pays = without == 0.0 || with <= without;
        pays != (self.regions % REGIONS_PER_TRIAL == REGIONS_PER_TRIAL - 1)
    }

    /// Takes the time of a region that did as `is_on` said.
    pub(crate) fn note(&mut self, transactions: usize, nanos: u64) {
        if transactions < TRANSACTIONS_MIN || nanos < NANOS_MIN {
            if !self.is_on() {
                // Short regions cannot tell if it still holds, so go back to the safer way.
                *self = Self::default();
            }
            return;
        }
        let cost = &mut self.costs[usize::from(self.is_on())];
        let sample = nanos as f32 / transactions as f32;
        // The cap keeps a region that lost its core from deciding.
        *cost = if *cost == 0.0 {
            sample
        } else {
            0.75 * *cost + 0.25 * sample.min(2.0 * *cost)
        };
        self.regions = self.regions.wrapping_add(1);
    }
}
