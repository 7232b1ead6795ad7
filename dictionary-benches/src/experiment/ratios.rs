//! One point over another, with an interval that says whether the difference is more than noise.

use super::study::simulation_errors;
use super::{Figure, Interval, Point, Run};

/// Added to both conflict rates of a round, so that a run with no conflict still has a ratio.
const CONFLICT_RATE_FLOOR: f64 = 1e-6;

/// Round by round, the product of the rates in `of` over the product of those in `over`.
/// One round, or a rate of 0, says nothing of the error, so the interval is then unbounded.
pub(super) fn paired(of: &[Vec<f64>], over: &[Vec<f64>]) -> Interval {
    let rounds = of.iter().chain(over).map(Vec::len).min().unwrap_or(0);
    let products = |factors: &[Vec<f64>]| {
        let product = |round| factors.iter().map(|rates| rates[round]).product::<f64>();
        Vec::from_iter((0..rounds).map(product))
    };
    let ratio = Interval::of_ratio(&products(of), &products(over));
    match rounds > 1 && ratio.high.is_finite() {
        true => ratio,
        false => Interval::unbounded(ratio.value),
    }
}

impl Point {
    /// Its conflicts for each commit, over those of `baseline` in the same rounds. One conflict in
    /// a million commits is added to both. With fewer than two real runs, the interval is from 0
    /// to infinity.
    pub fn conflict_ratio(&self, baseline: &Self) -> Interval {
        let rate = |run: &Run| run.conflict_rate() + CONFLICT_RATE_FLOOR;
        let rates = |point: &Self| [Vec::from_iter(point.runs.iter().map(rate))];
        paired(&rates(self), &rates(baseline))
    }
}

impl Figure {
    /// The throughput of one of its points over that of another.
    ///
    /// Real runs are paired by round, and give a 95% interval. If either point is simulated, both
    /// figures come from the simulation, and the interval is as wide as its median error on this
    /// figure's real runs with the most workers. Where the error is unknown, the interval is from
    /// 0 to infinity: with one run, and for a structure that is not
    /// [modelled](super::Structure::is_modelled).
    pub fn throughput_ratio(&self, point: &Point, baseline: &Point) -> Interval {
        self.ratio_of_products(&[point], &[baseline])
    }

    pub(super) fn ratio_of_products(&self, of: &[&Point], over: &[&Point]) -> Interval {
        let is_simulated = of.iter().chain(over).any(|point| point.is_simulated());
        let rates_of = |point: &&Point| match is_simulated {
            true => Vec::from_iter(point.prediction.iter().map(|it| it.throughput)),
            false => Vec::from_iter(point.runs.iter().map(Run::throughput)),
        };
        let rates = |points: &[&Point]| Vec::from_iter(points.iter().map(rates_of));
        let ratio = paired(&rates(of), &rates(over));
        match simulation_errors(self.points.iter()).last() {
            Some((_, error, _)) if is_simulated && self.structure.is_modelled() => Interval {
                low: ratio.value / (1.0 + error),
                high: ratio.value * (1.0 + error),
                ..ratio
            },
            _ => ratio,
        }
    }
}
