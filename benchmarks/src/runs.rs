//! The stored runs of one row, taken together.

use crate::row::{Ratio, Row, quantile};

/// The contender that has no synchronization.
pub const PLAIN_THREAD: &str = "one plain thread";

/// One row, as separate runs of its program measured it. There is at least one.
#[derive(Debug)]
pub struct Runs<'a>(Vec<&'a Row>);

/// One comparison, as each run found it.
#[derive(Debug)]
pub struct RatioOverRuns<'a> {
    /// The contender in the numerator.
    pub of: &'a str,
    /// Those in the denominator. The fastest rival need not be the same in every run.
    pub over: Vec<&'a str>,
    /// One for each run.
    pub ratios: Vec<f64>,
}

impl<'a> RatioOverRuns<'a> {
    fn new(of: &'a str, runs: impl Iterator<Item = (&'a str, f64)>) -> Self {
        let (mut over, ratios): (Vec<_>, Vec<_>) = runs.unzip();
        over.sort_unstable();
        over.dedup();
        Self { of, over, ratios }
    }

    /// The median over the runs.
    pub fn median(&self) -> f64 {
        quantile(&self.ratios, 0.5)
    }
}

impl<'a> Runs<'a> {
    /// Groups runs by their row's name, in the order in which the names first appear.
    pub fn of_each_row(stored: impl IntoIterator<Item = &'a Row>) -> Vec<Self> {
        let mut rows: Vec<Self> = Vec::new();
        for run in stored {
            match rows.iter_mut().find(|row| row.latest().name == run.name) {
                Some(row) => row.0.push(run),
                None => rows.push(Self(vec![run])),
            }
        }
        rows
    }

    /// The last run, for what all have in common.
    pub fn latest(&self) -> &'a Row {
        self.0[self.0.len() - 1]
    }

    /// How many runs there are.
    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// The median speed of the contender `name`, if it ran.
    pub fn speed(&self, name: &str) -> Option<f64> {
        let speeds = self.0.iter().filter_map(|run| run.speed(name));
        let speeds = Vec::from_iter(speeds.map(|speed| speed.median));
        (!speeds.is_empty()).then(|| quantile(&speeds, 0.5))
    }

    /// `of` over the contender that `choose` names in each run, if both ran.
    pub fn ratio(
        &self,
        of: &'a str,
        choose: impl Fn(&'a Row) -> Option<&'a str>,
    ) -> Option<RatioOverRuns<'a>> {
        let runs = self.0.iter().filter_map(|run| {
            let over = choose(run)?;
            Some((over, run.speed(of)?.over(run.speed(over)?)))
        });
        Some(RatioOverRuns::new(of, runs)).filter(|found| !found.ratios.is_empty())
    }

    /// The comparisons that the program reported. Since a rival's name can change between runs,
    /// they are matched by their place among those with the same numerator and target.
    pub fn reported(&self) -> Vec<RatioOverRuns<'a>> {
        let latest = &self.latest().ratios;
        let gather = |(index, ratio): (usize, &'a Ratio)| {
            let is_alike = |other: &&Ratio| other.of == ratio.of && other.target == ratio.target;
            let place = latest[..index].iter().filter(is_alike).count();
            let runs = self.0.iter();
            let runs = runs.filter_map(|run| run.ratios.iter().filter(is_alike).nth(place));
            RatioOverRuns::new(&ratio.of, runs.map(|one| (&*one.over, one.ratio)))
        };
        latest.iter().enumerate().map(gather).collect()
    }
}
