//! The histogram and CDF of a trace's keys, with range boundaries drawn on them.

use anyhow::Result;

use super::Chart;
use super::charts::{Axis, INK, Plot, bar, colour, dashes, from_zero, percent};
use plotters::prelude::{Color, PathElement};

const BINS: u64 = 100;
/// More lines than this would hide the picture under them.
const BOUNDARIES_MAX: usize = 16;

/// Where a sample of keys lies on the line that transactions are routed by.
#[derive(Debug)]
pub(crate) struct KeySpread {
    sorted: Vec<u64>,
    /// The point of the number 0, if the keys are numbers in their own order.
    pub(super) zero: Option<u64>,
}

impl KeySpread {
    pub(crate) fn new(mut points: Vec<u64>, zero: Option<u64>) -> Self {
        points.sort_unstable();
        Self {
            sorted: points,
            zero,
        }
    }

    /// The histogram and the CDF. `boundaries` are the first points of ranges.
    pub(super) fn charts(&self, boundaries: &[u64], owner: &str) -> Result<Vec<Chart>> {
        if self.sorted.is_empty() {
            return Ok(Vec::new());
        }
        let (first, last) = self.shown();
        let bin_width = (last - first) / BINS + 1;
        let bins = (last - first) / bin_width + 1;
        let span = bins as f64 * bin_width as f64;
        let x_of = |offset: f64| match self.zero {
            Some(zero) => (i128::from(first) - i128::from(zero)) as f64 + offset,
            None => offset / span,
        };
        // Far from zero, a float cannot tell neighbouring keys apart.
        if x_of(span) - x_of(0.0) <= x_of(0.0).abs() * 1e-6 {
            return Self::new(self.sorted.clone(), None).charts(boundaries, owner);
        }
        let edge = |bin: u64| x_of(bin as f64 * bin_width as f64);
        let below = |bin: u64| {
            let limit = u128::from(first) + u128::from(bin) * u128::from(bin_width);
            let keys = self
                .sorted
                .partition_point(|&point| u128::from(point) < limit);
            keys as f64 / self.sorted.len() as f64
        };
        let share_in = |bin: u64| below(bin + 1) - below(bin);

        let inside = boundaries.iter().filter(|&&at| first < at && at <= last);
        let inside: Vec<f64> = inside.map(|&at| x_of((at - first) as f64)).collect();
        let every = inside.len().div_ceil(BOUNDARIES_MAX).max(1);
        let draw = |title, y: Axis<'_>, marks: &dyn Fn(&mut Plot<'_, '_>) -> Result<()>| {
            let (top, label) = (y.range.end, &percent);
            let x = self.axis(edge(0)..edge(bins));
            let chart = Chart::draw(title, (x, Axis { label, ..y }), |plot| {
                marks(plot)?;
                let mut drawn = inside.iter().skip(every - 1).step_by(every);
                drawn.try_for_each(|&x| dashes(plot, vec![(x, 0.0), (x, top)], INK.mix(0.7).into()))
            })?;
            anyhow::Ok(match (inside.len(), every) {
                (0, _) => chart,
                (_, 1) => chart.with_legend(&format!("boundaries of {owner}"), INK, true),
                _ => chart.with_legend(&format!("one in {every} boundaries of {owner}"), INK, true),
            })
        };

        let shares = from_zero("share of the transactions", (0..bins).map(share_in));
        let histogram = draw("Key histogram", shares, &|plot| {
            let bars = (0..bins).map(|at| bar(edge(at)..edge(at + 1), share_in(at), colour(3)));
            plot.draw_series(bars)?;
            Ok(())
        })?;
        let cumulative = draw("Key CDF", from_zero("share below", [1.0]), &|plot| {
            let curve: Vec<_> = (0..=bins).map(|at| (edge(at), below(at))).collect();
            plot.draw_series([PathElement::new(curve, colour(3).stroke_width(2))])?;
            Ok(())
        })?;
        Ok(vec![histogram, cumulative])
    }

    /// All the keys, unless a few outliers would squeeze the rest into a corner.
    fn shown(&self) -> (u64, u64) {
        let without = |each_end: usize| {
            let last = self.sorted.len() - 1 - each_end;
            (self.sorted[each_end], self.sorted[last])
        };
        let (all, most) = (without(0), without(self.sorted.len() / 200));
        if (all.1 - all.0) / 10 > most.1 - most.0 {
            most
        } else {
            all
        }
    }

    fn axis(&self, range: std::ops::Range<f64>) -> Axis<'static> {
        fn number(key: &f64) -> String {
            match key.abs() {
                1e12.. => format!("{:e}", *key as f32),
                1e9.. => format!("{}G", key / 1e9),
                1e6.. => format!("{}M", key / 1e6),
                _ => format!("{key}"),
            }
        }
        let trimmed = self.shown() != (self.sorted[0], self.sorted[self.sorted.len() - 1]);
        // Keys that differ only in their late digits have long labels.
        let is_narrow = range.end - range.start < range.start.abs() / 100.0;
        Axis {
            name: match (self.zero, trimmed) {
                (Some(_), false) => "key",
                (Some(_), true) => "key (the middle 99%)",
                (None, false) => "place between the lowest and the highest routing key",
                (None, true) => "place among the middle 99% of routing keys",
            },
            range,
            ticks: if is_narrow { 4 } else { 7 },
            label: if self.zero.is_some() {
                &number
            } else {
                &percent
            },
        }
    }
}
