//! Tries each key function under each scheduler on a recording.

use std::fmt;

use super::{Candidate, LearnedKeys, Model, Recording, Report};
use crate::hot::{Identity, REPORTED, hottest};
use crate::{Error, HotObject, Key, Scheduler};

struct Entry<'a, T> {
    name: String,
    key: Box<dyn Fn(&T) -> Key + 'a>,
    learns: bool,
}

/// Compares key functions on a recorded sample. See the [module](super) for an example.
///
/// ```
/// # use keylane::{TxArray, tune::{Recording, Tuner}};
/// let stock = TxArray::from_fn(64, |_| 0);
/// let shelves = Vec::from_iter((0..2_000).map(|n| n * 7 % 64));
/// let recording = Recording::of(&shelves, |&shelf, tx| stock.modify(tx, shelf, |n| *n += 1))?;
/// let tuner = Tuner::new(&shelves, &recording).key_function("shelf", |&it| stock.key_of(it));
/// println!("{}", tuner.run(8)?);
/// # Ok::<(), keylane::Error>(())
/// ```
#[must_use = "call `run` for the report"]
pub struct Tuner<'a, T> {
    items: &'a [T],
    recording: &'a Recording,
    entries: Vec<Entry<'a, T>>,
}

impl<'a, T> Tuner<'a, T> {
    /// A tuner for `items` and the `recording` of their transactions.
    pub fn new(items: &'a [T], recording: &'a Recording) -> Self {
        Self {
            items,
            recording,
            entries: Vec::new(),
        }
    }

    /// Adds a candidate. Add the simplest first, since a tie goes to the earliest.
    pub fn key_function<K: Into<Key>>(
        self,
        name: impl Into<String>,
        key: impl Fn(&T) -> K + 'a,
    ) -> Self {
        self.add(name.into(), Box::new(move |item| key(item).into()), false)
    }

    /// Adds [`LearnedKeys`] over `base` as a candidate. It learns from the first half of the
    /// sample, and all candidates are then judged on the second half alone.
    pub fn learned<K: Into<Key>>(
        self,
        name: impl Into<String>,
        base: impl Fn(&T) -> K + 'a,
    ) -> Self {
        self.add(name.into(), Box::new(move |item| base(item).into()), true)
    }

    fn add(mut self, name: String, key: Box<dyn Fn(&T) -> Key + 'a>, learns: bool) -> Self {
        self.entries.push(Entry { name, key, learns });
        self
    }

    /// Models every candidate under every scheduler. `Fixed` and `AdaptiveOnce` are given the
    /// span of the keys as their `key_range`.
    ///
    /// # Errors
    /// [`Error::Invalid`] if there is no candidate or no item, the recording is of other items,
    /// or `workers` is not from 1 to 256.
    pub fn run(&self, workers: usize) -> Result<Report, Error> {
        let (items, recorded) = (self.items.len(), self.recording.len());
        if items != recorded || items == 0 {
            let why =
                format!("tuning needs a footprint for each item, but has {recorded} for {items}");
            return Err(Error::Invalid(why));
        }
        let training = if self.entries.iter().any(|entry| entry.learns) {
            items / 2
        } else {
            0
        };
        let (mut candidates, mut hot_objects) = (Vec::new(), Vec::new());
        for entry in &self.entries {
            let keys = self.judged_keys(entry, training);
            let (low, high) = (keys.iter().min(), keys.iter().max());
            let span = *low.unwrap_or(&0)..=*high.unwrap_or(&0);
            for &scheduler in Scheduler::ALL {
                let mut model = match scheduler {
                    Scheduler::Adaptive => Model::new(scheduler, workers)?,
                    _ => Model::with_key_range(scheduler, workers, span.clone())?,
                };
                for (&key, footprint) in keys.iter().zip(self.recording.iter().skip(training)) {
                    model.push(key, footprint);
                }
                candidates.push(Candidate::new(&entry.name, scheduler, model.score()));
                hot_objects.push(self.hot_objects(&model));
            }
        }
        let report = Report::new(candidates)
            .ok_or(Error::Invalid("tuning needs a key function to try".into()))?;
        Ok(report.with_findings(hot_objects, self.recording.has_accesses()))
    }

    fn hot_objects(&self, model: &Model) -> Vec<HotObject> {
        let mut sums = foldhash::HashMap::<&Identity, u64>::default();
        for (object, count) in model.conflicts() {
            if let Some(identity) = self.recording.identity(object) {
                *sums.entry(identity).or_default() += count;
            }
        }
        let objects = sums
            .into_iter()
            .map(|(it, count)| HotObject::new(it, count));
        hottest(objects, REPORTED)
    }

    fn judged_keys(&self, entry: &Entry<'_, T>, training: usize) -> Vec<u64> {
        let (seen, unseen) = self.items.split_at(training);
        let learned = entry
            .learns
            .then(|| LearnedKeys::learn(self.recording, seen.iter().map(&entry.key)));
        let refine = |key: Key| learned.as_ref().map_or(key, |learned| learned.key_of(key));
        unseen
            .iter()
            .map(&entry.key)
            .map(refine)
            .map(Key::point)
            .collect()
    }
}

impl<T> fmt::Debug for Tuner<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<&str> = self.entries.iter().map(|entry| &*entry.name).collect();
        f.debug_struct("Tuner")
            .field("key_functions", &names)
            .finish_non_exhaustive()
    }
}
