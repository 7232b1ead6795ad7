//! Decides, from rounds of sampled keys, when to repartition and how.
//!
//! A round is a run of consecutive keys, so that bursts and scans show in it. After a round the
//! planner rests, twice as long each time it has found nothing to change. Meanwhile it
//! only samples a key now and then, and ends the rest early if those crowd into one lane.
//!
//! `Adaptive` trusts ranges only once they have predicted keys that they were not drawn from.
//! Otherwise it deals stripes, as wide as balance allows. Each time ranges fail, they must
//! predict twice as many rounds in a row before they are used again.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::pd_partition::{Crowding, quantiles};
use super::sample::{HotKey, SAMPLES_MAX, hottest};
use super::{Lanes, Partition, Plan, Ranges, Scheduler};
use crate::Error;

/// During a rest, one key in this many is sampled.
pub(crate) const SPARSE_STRIDE: usize = 512;
const SPARSE_SAMPLES_JUDGED: usize = 16;
const REST_ROUNDS_MAX: usize = 255;
const PROOF_ROUNDS_MAX: u32 = 64;
/// How far a lane's load may exceed its fair share, beyond chance, as a fraction of that share.
const DRIFT: f64 = 0.25;
/// The share of the best balance below which stripes are redrawn.
const BALANCE_KEPT: f64 = 0.93;

/// A user's choices about partitioning.
#[derive(Clone, Debug)]
pub(crate) struct Policy {
    pub(crate) scheduler: Scheduler,
    pub(crate) key_range: Option<RangeInclusive<u64>>,
    pub(crate) ranges: Option<Ranges>,
    pub(crate) samples: usize,
    /// Repartition after every round, for tests.
    pub(crate) repartitions_constantly: bool,
    /// Try no other mode where a loop can be routed by pairs, for benchmarks.
    pub(crate) prefers_pairs: bool,
}

impl Policy {
    pub(crate) fn new(scheduler: Scheduler) -> Self {
        Self {
            scheduler,
            key_range: None,
            ranges: None,
            samples: 10_000,
            repartitions_constantly: false,
            prefers_pairs: false,
        }
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        if let Some(range) = self.key_range.as_ref().filter(|range| range.is_empty()) {
            return Err(Error::Invalid(format!("key_range {range:?} holds no key")));
        }
        if !(1..=SAMPLES_MAX).contains(&self.samples) {
            return Err(Error::Invalid(format!(
                "samples must be from 1 to {SAMPLES_MAX}"
            )));
        }
        Ok(())
    }

    fn first_partition(&self, lanes: Lanes) -> Partition {
        let even = |span| Partition::Ranges(Ranges::even(span, lanes.count()));
        match (self.scheduler, &self.ranges, &self.key_range) {
            (Scheduler::RoundRobin, ..) => Partition::RoundRobin,
            (_, Some(ranges), _) => Partition::Ranges(ranges.clone()),
            (_, None, Some(span)) => even(span.clone()),
            // Equal ranges over the whole line would give all small keys to one worker.
            (Scheduler::Adaptive, ..) => Partition::Stripes {
                width: 1,
                isolated: Vec::new(),
            },
            _ => even(0..=u64::MAX),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Planner {
    policy: Policy,
    lanes: Lanes,
    plan: Arc<Plan>,
    repartitions: u64,
    rounds: u64,
    round: Vec<u64>,
    last_round: Vec<u64>,
    /// Keys to let pass before the next round. `None` if no round will follow.
    rest_keys: Option<usize>,
    rest_rounds: usize,
    /// The lanes of the latest sparse samples, and how many in one lane are more than chance.
    sparse_lanes: Vec<usize>,
    crowd: usize,
    /// Ranges on trial while stripes are in use, and how many rounds they have predicted.
    trial: Option<(Plan, u32)>,
    proof_rounds: u32,
}

impl Planner {
    pub(crate) fn new(policy: Policy, lanes: Lanes) -> Self {
        let adapts = matches!(
            policy.scheduler,
            Scheduler::Adaptive | Scheduler::AdaptiveOnce
        );
        Self {
            plan: Arc::new(Plan::new(policy.first_partition(lanes), lanes)),
            policy,
            lanes,
            repartitions: 0,
            rounds: 0,
            round: Vec::new(),
            last_round: Vec::new(),
            rest_keys: adapts.then_some(0),
            rest_rounds: 0,
            sparse_lanes: Vec::new(),
            crowd: SPARSE_SAMPLES_JUDGED,
            trial: None,
            proof_rounds: 2,
        }
    }

    pub(crate) fn plan(&self) -> &Arc<Plan> {
        &self.plan
    }

    pub(crate) fn repartitions(&self) -> u64 {
        self.repartitions
    }

    /// How many more keys the round under way needs, or 0 during a rest.
    pub(crate) fn wanted(&self) -> usize {
        match self.rest_keys {
            Some(0) => self.policy.samples - self.round.len(),
            _ => 0,
        }
    }

    /// Takes one key that stands for `SPARSE_STRIDE` of them.
    pub(crate) fn observe_sparse(&mut self, key: u64) {
        self.skip(SPARSE_STRIDE);
        self.sparse_lanes.push(self.plan.lane_of(key));
        if self.sparse_lanes.len() == SPARSE_SAMPLES_JUDGED {
            self.sparse_lanes.sort_unstable();
            if self
                .sparse_lanes
                .chunk_by(usize::eq)
                .any(|lane| lane.len() > self.crowd)
            {
                self.end_rest();
            }
            self.sparse_lanes.clear();
        }
    }

    fn skip(&mut self, keys: usize) {
        self.rest_keys = self.rest_keys.map(|rest| rest.saturating_sub(keys));
    }

    pub(crate) fn end_rest(&mut self) {
        self.skip(usize::MAX);
    }

    /// Takes consecutive keys, and may repartition.
    pub(crate) fn observe(&mut self, keys: &[u64]) {
        let (taken, passed) = keys.split_at(self.wanted().min(keys.len()));
        self.round.extend_from_slice(taken);
        if self.round.len() == self.policy.samples {
            let round = std::mem::take(&mut self.round);
            self.conclude(&round);
            self.round = std::mem::replace(&mut self.last_round, round);
            self.round.clear();
        }
        self.skip(passed.len());
    }

    /// The latest sample, in no order.
    pub(crate) fn sample(&self) -> &[u64] {
        if self.rounds == 0 {
            &self.round
        } else {
            &self.last_round
        }
    }

    pub(crate) fn hot_keys(mut sample: Vec<u64>, count: usize) -> Vec<HotKey> {
        sample.sort_unstable();
        hottest(&sample, count)
    }

    fn conclude(&mut self, round: &[u64]) {
        self.rounds += 1;
        if self.policy.scheduler == Scheduler::AdaptiveOnce {
            let cuts = quantiles(round, self.lanes.count(), Crowding::Interpolate);
            self.adopt(self.compile(Partition::Ranges(Ranges::from_cuts(cuts))));
            self.rest_keys = None;
            return;
        }
        let change = if self.policy.repartitions_constantly {
            Some(self.something_else(round))
        } else if self.lanes.workers == 1 && self.rounds > 1 {
            None
        } else {
            self.review(round)
        };
        match change.filter(|plan| plan.partition() != self.plan.partition()) {
            Some(plan) => {
                self.adopt(plan);
                self.rest_rounds = 0;
            }
            None if self.policy.repartitions_constantly => {}
            None => self.rest_rounds = (2 * self.rest_rounds + 1).min(REST_ROUNDS_MAX),
        }
        self.rest_keys = Some(self.rest_rounds * self.policy.samples);
        let busiest = self.plan.lengths(round).into_iter().max().unwrap_or(0) as usize;
        self.crowd = SPARSE_SAMPLES_JUDGED * busiest / round.len() + SPARSE_SAMPLES_JUDGED * 2 / 5;
    }

    fn adopt(&mut self, plan: Plan) {
        #[cfg(feature = "tracing")]
        tracing::debug!(partition = ?plan.partition(), "repartitioned");
        self.plan = Arc::new(plan);
        self.repartitions += 1;
    }

    fn compile(&self, partition: Partition) -> Plan {
        Plan::new(partition, self.lanes)
    }

    /// A better plan than the present one, if this round shows that there is one.
    fn review(&mut self, round: &[u64]) -> Option<Plan> {
        let uses_ranges = matches!(self.plan.partition(), Partition::Ranges(_));
        if uses_ranges && self.predicts(&self.plan, round) {
            return None;
        }
        if uses_ranges || self.rounds == 1 {
            // The traffic has moved, or is new. It may be steady where it is now.
            let (earlier, later) = round.split_at(round.len() / 2);
            let moved_before = self.rounds > 1 && self.rest_rounds < 7;
            if !moved_before && self.predicts(&self.ranges(earlier), later) {
                return Some(self.ranges(round));
            }
            self.proof_rounds = (2 * self.proof_rounds).min(PROOF_ROUNDS_MAX);
            return Some(self.stripes(round));
        }
        match self.trial.take() {
            Some((ranges, proved)) if self.predicts(&ranges, round) => {
                if proved + 1 >= self.proof_rounds {
                    return Some(ranges);
                }
                self.trial = Some((ranges, proved + 1));
            }
            _ => self.trial = Some((self.ranges(round), 0)),
        }
        self.better_stripes(round)
    }

    /// Whether no lane and no worker gets more of `keys` than chance and a little drift explain.
    fn predicts(&self, plan: &Plan, keys: &[u64]) -> bool {
        let Partition::Ranges(ranges) = plan.partition() else {
            return false;
        };
        let fits = |load: u64, parts: usize, drift: f64| {
            let due = keys.len() as f64 / parts as f64;
            // The ranges came from a sample too, which doubles the variance.
            load as f64 <= due * (1.0 + drift) + 3.5 * (2.0 * due).sqrt()
        };
        let lengths = plan.lengths(keys);
        let workers = self.lanes.workers;
        let parts = ranges.starts().len().clamp(workers, self.lanes.count());
        let load_of = |worker: usize| lengths[self.lanes.of(worker)].iter().sum::<u64>();
        lengths.iter().all(|&length| fits(length, parts, DRIFT))
            && (0..workers).all(|worker| fits(load_of(worker), workers, DRIFT / 8.0))
    }

    fn ranges(&self, keys: &[u64]) -> Plan {
        let (low, high) = (keys.iter().min(), keys.iter().max());
        let span = *low.unwrap_or(&0)..=*high.unwrap_or(&0);
        self.compile(Partition::Ranges(
            Ranges::from_samples(keys, self.lanes.count()).rounded(span, 16),
        ))
    }

    /// Isolates the keys that each fill a lane's fair share. The rest get the widest stripes in
    /// which no stripe outweighs their heaviest key by more than half a share.
    fn stripes(&self, keys: &[u64]) -> Plan {
        let lane_count = self.lanes.count();
        let mut sorted = keys.to_vec();
        sorted.sort_unstable();
        let mut hot = hottest(&sorted, lane_count / 4);
        hot.retain(|hot| hot.share * lane_count as f64 >= 1.0);
        let isolated: Vec<u64> = hot.iter().map(|hot| hot.key).collect();
        sorted.retain(|key| !isolated.contains(key));

        let heaviest = |shift: u32| {
            let stripes = sorted.chunk_by(|left, right| left >> shift == right >> shift);
            stripes.map(<[u64]>::len).max().unwrap_or(0)
        };
        let limit = sorted.len() / lane_count / 2 + heaviest(0);
        let shifts: Vec<u32> = (1..u64::BITS).collect();
        let shift = shifts.partition_point(|&shift| heaviest(shift) <= limit);
        let width = if sorted.is_empty() { 1 } else { 1 << shift };
        self.compile(Partition::Stripes { width, isolated })
    }

    /// New stripes, if the present ones are unbalanced or crowd a lane and the new do better.
    fn better_stripes(&self, round: &[u64]) -> Option<Plan> {
        let judge = |plan: &Plan| {
            let lengths = plan.lengths(round);
            let mut shared = lengths.clone();
            if let Partition::Stripes { isolated, .. } = plan.partition() {
                isolated
                    .iter()
                    .for_each(|&key| shared[plan.lane_of(key)] = 0);
            }
            let busiest = shared.into_iter().max().unwrap_or(0) as f64;
            let due = (round.len() as f64 / lengths.len() as f64).max(16.0);
            (self.lanes.balance(&lengths), (busiest / due).max(1.0))
        };
        let (balance, crowding) = judge(&self.plan);
        if balance >= BALANCE_KEPT && crowding < 3.0 {
            return None;
        }
        let mut plan = self.stripes(round);
        if let (Partition::Stripes { width: old, .. }, Partition::Stripes { width, isolated }) =
            (self.plan.partition(), plan.partition())
        {
            // Stripes never widen here, since traffic that needed narrow ones is likely to return.
            let (width, isolated) = (*old.min(width), isolated.clone());
            plan = self.compile(Partition::Stripes { width, isolated });
        }
        let (new_balance, new_crowding) = judge(&plan);
        (balance < BALANCE_KEPT * new_balance || crowding > 1.5 * new_crowding).then_some(plan)
    }

    fn something_else(&self, round: &[u64]) -> Plan {
        match self.rounds % 3 {
            0 => self.ranges(round),
            1 => self.stripes(round),
            _ => self.compile(Partition::Stripes {
                width: 2,
                isolated: vec![round[0]],
            }),
        }
    }
}
