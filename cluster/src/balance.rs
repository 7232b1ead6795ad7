//! Which process owns which positions, and when that should change.
//!
//! Every process samples the keys that it submits, at one agreed rate. At a review all get all
//! samples, so all reach the same decision. A move costs a pass over the data, and real keys often
//! drift too fast for yesterday's ranges to be of use. So ranges move only if those drawn at the
//! previous review would have done clearly better than the present ones on the samples since.

use std::mem;

use keylane::Ranges;

use crate::equal_keys::KeyCheck;
use crate::net::{Network, Purpose};
use crate::store::Store;
use crate::{Command, Error};

/// Bounds each boundary's share of the load to 1% at 95% confidence.
const SAMPLES_WANTED: usize = 10_000;
/// New ranges must cut the busiest process's load to this share of what it is.
const LOAD_TO_BEAT: f64 = 0.9;

/// Process `p` owns range `p`. There are none on a single process, or before the first key is seen.
pub(crate) struct Owners(pub(crate) Option<Ranges>);

impl Owners {
    pub(crate) fn of<C: Command>(&self, key: &C::Key) -> usize {
        self.0
            .as_ref()
            .map_or(0, |ranges| ranges.index_of(C::position(key)))
    }
}

pub(crate) struct Balancer {
    pub(crate) owners: Owners,
    pub(crate) key_check: KeyCheck,
    /// Commands between reviews, over all processes.
    review_period: Option<u64>,
    commands_since_review: u64,
    /// The ranges drawn at the previous review.
    candidate: Option<Ranges>,
    samples: Vec<u64>,
    /// The mean number of keys from one sample to the next.
    sample_gap: u64,
    keys_to_skip: u64,
    samples_taken: u64,
}

impl Balancer {
    pub(crate) fn new(review_period: Option<u64>) -> Self {
        Self {
            owners: Owners(None),
            key_check: KeyCheck::default(),
            review_period,
            commands_since_review: 0,
            candidate: None,
            samples: Vec::new(),
            sample_gap: sample_gap(review_period.unwrap_or(0)),
            keys_to_skip: 0,
            samples_taken: 0,
        }
    }

    /// The owner of a key that this process submits.
    pub(crate) fn route<C: Command>(&mut self, key: &C::Key) -> usize {
        let Some(ranges) = &self.owners.0 else {
            return 0;
        };
        let position = C::position(key);
        self.key_check.observe(key, position);
        if let Some(fewer) = self.keys_to_skip.checked_sub(1) {
            self.keys_to_skip = fewer;
        } else if self.review_period.is_some() {
            self.samples.push(position);
            self.samples_taken += 1;
            self.keys_to_skip = scatter(self.samples_taken, 2 * self.sample_gap - 1);
        }
        ranges.index_of(position)
    }

    /// Notes an epoch of this many commands over all processes.
    pub(crate) fn count(&mut self, commands: u64) {
        self.commands_since_review += commands;
    }

    /// Called after a checkpoint is loaded. Returns ranges to move to if any entry is not with its
    /// owner, because the build that saved it gave keys other positions.
    pub(crate) fn review_restored<C: Command>(
        &mut self,
        network: &mut Network,
        store: &Store<C>,
    ) -> Result<Option<Ranges>, Error> {
        let Some(saved) = &self.owners.0 else {
            return Ok(None);
        };
        let (positions, key_check) =
            store.fold(|(positions, check): &mut (Vec<u64>, KeyCheck), key, _| {
                let position = C::position(key);
                check.observe(key, position);
                positions.push(position);
            })?;
        self.key_check = key_check;
        let misplaced = positions
            .iter()
            .any(|&position| saved.index_of(position) != network.process());
        let all = network.gather(Purpose::Restore, &(misplaced, positions.len() as u64))?;
        if !all.iter().any(|&(misplaced, _)| misplaced) {
            return Ok(None);
        }
        if self.review_period.is_none() {
            return Ok(Some(saved.clone()));
        }
        // Ranges drawn for the old positions could give one process all the entries.
        let gap = sample_gap(all.iter().map(|&(_, entries)| entries).sum());
        let samples = positions.into_iter().step_by(gap as usize).collect();
        Ok(draw(&pool(network, &samples)?, network.processes()))
    }

    /// Called before each epoch. Returns ranges to move to.
    pub(crate) fn review<C: Command>(
        &mut self,
        network: &mut Network,
        batch: &[C],
    ) -> Result<Option<Ranges>, Error> {
        let processes = network.processes();
        if processes == 1 {
            return Ok(None);
        }
        let Some(present) = &self.owners.0 else {
            let samples = pool(network, &first_samples(batch, processes))?;
            // Nothing is stored yet, so nothing has to move.
            self.owners.0 = draw(&samples, processes);
            return Ok(None);
        };
        if self
            .review_period
            .is_none_or(|period| self.commands_since_review < period)
        {
            return Ok(None);
        }
        self.sample_gap = sample_gap(mem::take(&mut self.commands_since_review));
        let samples = pool(network, &mem::take(&mut self.samples))?;
        let tested = mem::replace(&mut self.candidate, draw(&samples, processes));
        let worthwhile = tested.is_some_and(|tested| {
            busiest_load(&tested, &samples) < LOAD_TO_BEAT * busiest_load(present, &samples)
        });
        Ok(self.candidate.clone().filter(|_| worthwhile))
    }
}

fn sample_gap(commands: u64) -> u64 {
    (commands / SAMPLES_WANTED as u64).max(1)
}

/// A number below `bound` with no pattern, since a fixed gap is blind to periodic input.
fn scatter(count: u64, bound: u64) -> u64 {
    xxhash_rust::xxh3::xxh3_64(&count.to_le_bytes()) % bound
}

fn first_samples<C: Command>(batch: &[C], processes: usize) -> Vec<u64> {
    let keys = batch
        .iter()
        .flat_map(|command| command.keys().into_iter().take(crate::command::KEYS_MAX));
    let positions: Vec<u64> = keys.map(C::position).collect();
    let gap = positions.len().div_ceil(SAMPLES_WANTED / processes).max(1);
    let chunks = (0..).zip(positions.chunks(gap));
    chunks
        .map(|(count, chunk)| chunk[scatter(count, chunk.len() as u64) as usize])
        .collect()
}

fn pool(network: &mut Network, samples: &Vec<u64>) -> Result<Vec<u64>, Error> {
    Ok(network.gather(Purpose::Samples, samples)?.concat())
}

fn draw(samples: &[u64], processes: usize) -> Option<Ranges> {
    (!samples.is_empty()).then(|| Ranges::from_samples(samples, processes))
}

fn busiest_load(ranges: &Ranges, samples: &[u64]) -> f64 {
    let mut loads = vec![0_u32; ranges.starts().len()];
    for &sample in samples {
        loads[ranges.index_of(sample)] += 1;
    }
    loads.into_iter().max().map_or(0.0, f64::from)
}
