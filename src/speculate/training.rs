//! Mines a sequential run for the pairs of sequences that a parallel one may meet.

use std::cell::Cell;
use std::collections::BTreeMap;

use foldhash::HashMap;

use super::{Detector, Rules};
use crate::operation::{Description, Sequence, Shape, Term};
use crate::tx::{Location, SpeculativeRun, Step};
use crate::{Error, Tx, TxResult, atomically};

/// What the tasks so far wrote to one place, from any one of them on: an example of each shape.
#[derive(Clone, Default)]
struct Histories(BTreeMap<Shape, Sequence>);

impl Histories {
    fn follow_with(&mut self, later: &Sequence, rules: &mut Rules) {
        let earlier = std::mem::take(&mut self.0);
        for shape in earlier.keys().filter(|_| !later.is_empty()) {
            rules.learn(&(shape.clone(), later.shape()));
        }
        for mut history in earlier.into_values().chain([Sequence::default()]) {
            history.add_writes(later);
            if !history.is_empty() {
                self.0.insert(history.shape(), history);
            }
        }
    }
}

#[derive(Default)]
struct Trace(HashMap<Location, HashMap<Term, Histories>>);

impl Trace {
    fn add(&mut self, location: &Location, description: &Description, rules: &mut Rules) {
        let places = self.0.entry(location.clone()).or_default();
        for (place, _) in description.places() {
            places.entry(place.clone()).or_default();
        }
        for (place, histories) in places {
            histories.follow_with(description.sequence(place), rules);
        }
    }
}

impl Rules {
    /// Runs `body` for each of `items` on this thread, one transaction after another, and adds a
    /// rule for each pair of sequences that met at some place. Returns the tasks' results.
    ///
    /// The run is real, so give it small input and data of its own.
    pub fn train<'scope, T, R>(
        &mut self,
        items: &'scope [T],
        body: impl Fn(&'scope T, &mut Tx<'scope>) -> TxResult<R>,
    ) -> Vec<Result<R, Error>> {
        self.train_for(Detector::Sequences, items, body)
    }

    /// Like [`train`](Self::train), for the sequences that `detector` looks up.
    pub fn train_for<'scope, T, R>(
        &mut self,
        detector: Detector,
        items: &'scope [T],
        body: impl Fn(&'scope T, &mut Tx<'scope>) -> TxResult<R>,
    ) -> Vec<Result<R, Error>> {
        let mut trace = Trace::default();
        let run = |item: &'scope T| {
            let task = |tx: &mut Tx<'scope>| body(item, tx);
            // Only the last attempt is learned from.
            let described = Cell::new(None);
            let outcome = atomically(|tx| {
                let mut run_ahead = tx.speculate(detector.detail(), task);
                described.set(run_ahead.as_mut().map(SpeculativeRun::take_described));
                let replayed = run_ahead.map_or(Ok(None), |run_ahead| tx.replay(run_ahead))?;
                match replayed.map_or_else(|| tx.step(task), Ok)? {
                    Step::Ended(result) => Ok(result),
                    Step::Retried => tx.retry(),
                }
            });
            for (location, described) in described.take().iter().flatten() {
                trace.add(location, &described.description, self);
            }
            outcome?
        };
        items.iter().map(run).collect()
    }
}
