//! Lloyd's k-means, from Aggro.
//!
//! An iteration is two waves. The first is a loop that adds each point to the total of its nearest
//! centre. The second moves the centres to the means, and schedules another iteration if any
//! moved. All transactions of the loop update the same few totals, which an aggregator makes free
//! of conflicts.

mod points;

use std::sync::Arc;

use keylane::aggregate::Combine;
use keylane::{Executor, Key, Tx, TxAggregator, TxArray, TxCell, TxResult, Waves, atomically};
pub use points::Points;
use points::Total;

use crate::Error;
use crate::error::require;

/// STAMP's limit.
const ITERATIONS_MAX: usize = 500;
const POINTS_PER_TRANSACTION: usize = 128;

/// The centres after some iterations.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Clustering {
    /// One for each cluster.
    pub centres: Vec<Vec<f64>>,
    /// Passes over the points, including the last, in which nothing moved. At most 500.
    pub iterations: usize,
    /// The centres before the last iteration.
    previous: Vec<Vec<f64>>,
}

impl Clustering {
    /// The first points are the first centres.
    fn start(points: &Points, clusters: usize) -> Result<Self, Error> {
        let count = points.count();
        if !(1..=count).contains(&clusters) {
            return Err(Error::Invalid(format!(
                "{count} points make from 1 to {count} clusters, not {clusters}"
            )));
        }
        let centres = (0..clusters)
            .map(|point| points.get(point).to_vec())
            .collect();
        Ok(Self {
            centres,
            iterations: 0,
            previous: Vec::new(),
        })
    }

    fn nearest(&self, point: &[f64]) -> usize {
        let mut best = (f64::INFINITY, 0);
        for (cluster, centre) in self.centres.iter().enumerate() {
            let distance = centre
                .iter()
                .zip(point)
                .map(|(a, b)| (a - b) * (a - b))
                .sum();
            if distance < best.0 {
                best = (distance, cluster);
            }
        }
        best.1
    }

    /// Moves the centres to the means. One with no points stays where it is.
    fn advance(&mut self, totals: &[Total]) {
        let means = totals.iter().zip(&self.centres);
        let means = means.map(|(total, centre)| total.mean().unwrap_or_else(|| centre.clone()));
        let means = means.collect();
        self.previous = std::mem::replace(&mut self.centres, means);
        self.iterations += 1;
    }

    fn is_final(&self) -> bool {
        self.centres == self.previous || self.iterations == ITERATIONS_MAX
    }
}

/// Adds points to clusters. An update is just their two numbers, so it needs no allocation.
struct AddPoint {
    points: Arc<Points>,
    clusters: usize,
}

impl Combine for AddPoint {
    type Value = Vec<Total>;
    type Update = (usize, usize);

    fn identity(&self) -> Vec<Total> {
        Total::zeros(&self.points, self.clusters)
    }

    fn apply(&self, totals: &mut Vec<Total>, &(cluster, point): &(usize, usize)) {
        totals[cluster].add(&self.points, point);
    }

    fn merge(&self, totals: &mut Vec<Total>, part: &Vec<Total>) {
        totals
            .iter_mut()
            .zip(part)
            .for_each(|(total, other)| total.merge(other));
    }
}

/// Where the totals are kept.
enum Totals {
    Aggregated(TxAggregator<AddPoint>),
    Plain(TxArray<Total>),
}

struct Run<'a> {
    points: &'a Points,
    state: TxCell<Clustering>,
    totals: Totals,
}

impl Run<'_> {
    fn assign(&self, tx: &mut Tx<'_>, point: usize) -> TxResult<()> {
        let cluster = self.state.get_ref(tx)?.nearest(self.points.get(point));
        match &self.totals {
            Totals::Aggregated(totals) => totals.update(tx, (cluster, point)),
            Totals::Plain(totals) => {
                totals.modify(tx, cluster, |total| total.add(self.points, point))
            }
        }
    }

    fn move_centres(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        let totals = match &self.totals {
            Totals::Aggregated(totals) => totals.take(tx)?,
            Totals::Plain(totals) => {
                let zeros = Total::zeros(self.points, totals.len())
                    .into_iter()
                    .enumerate();
                zeros
                    .map(|(cluster, zero)| totals.replace(tx, cluster, zero))
                    .collect::<TxResult<_>>()?
            }
        };
        self.state.modify(tx, |state| state.advance(&totals))
    }

    fn iterate<'scope>(&'scope self, tx: &mut Tx<'scope>) -> TxResult<()> {
        if !self.state.get_ref(tx)?.is_final() {
            let all = 0..self.points.count();
            let waves = Waves::new()
                .then_loop(all, POINTS_PER_TRANSACTION, |tx, point| {
                    self.assign(tx, point)
                })
                .then(Key::CONSTANT, |tx| {
                    self.move_centres(tx).and_then(|()| self.iterate(tx))
                });
            tx.schedule(waves);
        }
        Ok(())
    }
}

fn run(
    executor: &Executor,
    points: &Points,
    start: Clustering,
    totals: Totals,
) -> Result<Clustering, Error> {
    let run = &Run {
        points,
        state: TxCell::new(start),
        totals,
    };
    executor.scope(|scope| scope.execute(Key::CONSTANT, |tx| run.iterate(tx)))?;
    Ok(atomically(|tx| run.state.get(tx))?)
}

/// Clusters the points, starting from the first `clusters` of them, until no centre moves. The
/// result equals [`sequential`]'s to the last bit.
///
/// # Errors
/// [`Error::Invalid`] for no clusters or more than there are points, or if the executor fails.
pub fn parallel(
    executor: &Executor,
    points: &Arc<Points>,
    clusters: usize,
) -> Result<Clustering, Error> {
    let start = Clustering::start(points, clusters)?;
    let totals = TxAggregator::new(AddPoint {
        points: points.clone(),
        clusters,
    });
    run(executor, points, start, Totals::Aggregated(totals))
}

/// Keeps the totals in a transactional array, to show the conflicts that the aggregator avoids.
///
/// # Errors
/// As for [`parallel`].
pub fn parallel_without_aggregators(
    executor: &Executor,
    points: &Points,
    clusters: usize,
) -> Result<Clustering, Error> {
    let start = Clustering::start(points, clusters)?;
    let totals = Total::zeros(points, clusters).into_iter().collect();
    run(executor, points, start, Totals::Plain(totals))
}

/// The same on one thread.
///
/// # Errors
/// [`Error::Invalid`] for no clusters or more than there are points.
pub fn sequential(points: &Points, clusters: usize) -> Result<Clustering, Error> {
    let mut state = Clustering::start(points, clusters)?;
    while !state.is_final() {
        let mut totals = Total::zeros(points, clusters);
        for point in 0..points.count() {
            totals[state.nearest(points.get(point))].add(points, point);
        }
        state.advance(&totals);
    }
    Ok(state)
}

/// Checks, with plain sums, that each centre is the mean of the points that were nearest to it,
/// and that the run did not stop early.
///
/// # Errors
/// [`Error::Wrong`] with the first fault.
pub fn check(points: &Points, result: &Clustering) -> Result<(), Error> {
    let mut members = vec![Vec::new(); result.previous.len()];
    for point in (0..points.count()).map(|point| points.get(point)) {
        let distance = |cluster: &usize| -> f64 {
            let gaps = point
                .iter()
                .zip(&result.previous[*cluster])
                .map(|(a, b)| a - b);
            gaps.map(|gap| gap * gap).sum()
        };
        let nearest = (0..members.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)));
        nearest.inspect(|&cluster| members[cluster].push(point));
    }
    for (cluster, (centre, members)) in result.centres.iter().zip(&members).enumerate() {
        for (dimension, coordinate) in centre.iter().enumerate() {
            let sum: f64 = members.iter().map(|point| point[dimension]).sum();
            let mean = sum / members.len() as f64;
            require!(
                members.is_empty() || (mean - coordinate).abs() <= points.tolerance(dimension),
                "centre {cluster} has {coordinate} where its points' mean has {mean}"
            );
        }
    }
    require!(result.is_final(), "the centres were still moving");
    Ok(())
}
