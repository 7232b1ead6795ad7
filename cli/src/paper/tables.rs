//! The points as tables, for the terminal and the page.

use keylane::Scheduler;
use keylane_dictionary_benches::experiment::{Figure, Overhead, Point};

use crate::interval::Interval;
use crate::output::rate;
use crate::table::{NOISE_MARK, Table};

pub(super) const NOISE_NOTE: &str =
    "~ marks a figure whose difference from round-robin's is within the noise.";
pub(super) const UNRELIABLE_NOTE: &str = "The list's simulated points are unreliable, and no verdict rests on them: real walks wait \
     for one another at the first links, and the simulation has no waiting.";

pub(super) fn is_unreliable(figure: &Figure, point: &Point) -> bool {
    point.is_simulated() && !figure.structure.is_modelled()
}

pub(super) fn has_unreliable_points(figure: &Figure) -> bool {
    figure.points.iter().any(|at| is_unreliable(figure, at))
}

fn workers_label(figure: &Figure, point: &Point) -> String {
    let kind = match (point.is_simulated(), is_unreliable(figure, point)) {
        (false, _) => "",
        (true, false) => " (simulated)",
        (true, true) => " (simulated; unreliable)",
    };
    format!("{}{kind}", point.workers)
}

/// A row for each number of workers that `shows` admits, and a column for each scheduler. A cell
/// is marked if its `ratio` to round-robin's point may be 1.
fn by_scheduler(
    (schedulers, figures): (&[Scheduler], &[Figure]),
    shows: impl Fn(&Point) -> bool,
    value: impl Fn(&Point) -> String,
    ratio: impl Fn(&Figure, &Point, &Point) -> Interval,
) -> Table {
    let mut table = Table::new(&["structure", "keys", "workers"]);
    table
        .headings
        .extend(schedulers.iter().map(ToString::to_string));
    let is_baseline = |point: &Point| point.scheduler == Scheduler::RoundRobin;
    for figure in figures {
        let rows = figure.points.chunks(schedulers.len());
        for points in rows.filter(|points| shows(&points[0])) {
            let baseline = points.iter().find(|point| is_baseline(point));
            let cell = |point: &Point| {
                let baseline = baseline.filter(|_| !is_baseline(point));
                let is_noise = baseline.is_some_and(|it| ratio(figure, point, it).contains(1.0));
                format!("{}{}", if is_noise { NOISE_MARK } else { "" }, value(point))
            };
            let names = [figure.structure.name(), figure.distribution.name()].map(String::from);
            let names = names.into_iter().chain([workers_label(figure, &points[0])]);
            table.row(names.chain(points.iter().map(cell)));
        }
    }
    table
}

pub(super) fn throughput(schedulers: &[Scheduler], figures: &[Figure]) -> Table {
    let value = |point: &Point| rate(point.throughput());
    by_scheduler(
        (schedulers, figures),
        |_| true,
        value,
        Figure::throughput_ratio,
    )
}

pub(super) fn contention(schedulers: &[Scheduler], figures: &[Figure]) -> Table {
    by_scheduler(
        (schedulers, figures),
        |point| !point.is_simulated() && point.workers > 1,
        |point| format!("{:.2}", 1e3 * point.conflict_rate()),
        |_, point, baseline| point.conflict_ratio(baseline),
    )
}

pub(super) fn overhead(points: &[Overhead]) -> Table {
    let mut table = Table::new(&["model", "workers", "tx/s"]);
    for point in points {
        let speed = rate(Interval::of_mean(&point.throughputs).value);
        table.row([point.model.name().into(), point.workers.to_string(), speed]);
    }
    table
}
