//! Each scheduler's throughput at several numbers of workers.

use anyhow::Result;
use keylane::tune::{ComparisonReport, Run};
use serde::Serialize;

use crate::flags::{SchedulerName, name_of};
use crate::interval::Interval;
use crate::output::{count, rate};
use crate::report::{Chart, Series};
use crate::table::Table;

#[derive(Debug, Serialize)]
struct Point {
    scheduler: SchedulerName,
    workers: usize,
    throughput: f64,
    throughput_low: f64,
    throughput_high: f64,
    /// Over the same scheduler on one worker.
    speedup: f64,
    run_throughputs: Vec<f64>,
}

/// In the order of the workers, and then of the schedulers.
#[derive(Debug, Default, Serialize)]
pub(super) struct Sweep(Vec<Point>);

impl Sweep {
    pub(super) fn counts_below(workers: usize) -> impl Iterator<Item = usize> {
        (0..)
            .map(|power| 1 << power)
            .take_while(move |&count| count < workers)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The first report is of one worker.
    pub(super) fn add(&mut self, report: &ComparisonReport) {
        for (index, row) in report.rows().iter().enumerate() {
            let alone = self.0.get(index).map_or(row.throughput, |it| it.throughput);
            self.0.push(Point {
                scheduler: SchedulerName::of(row.scheduler),
                workers: row.runs[0].worker_committed.len(),
                throughput: row.throughput,
                throughput_low: row.throughput_low,
                throughput_high: row.throughput_high,
                speedup: row.throughput / alone,
                run_throughputs: row.runs.iter().map(Run::throughput).collect(),
            });
        }
    }

    fn by_workers(&self) -> impl Iterator<Item = &[Point]> {
        self.0.chunk_by(|left, right| left.workers == right.workers)
    }

    fn schedulers(&self) -> impl Iterator<Item = SchedulerName> {
        self.by_workers()
            .take(1)
            .flatten()
            .map(|point| point.scheduler)
    }

    pub(super) fn table(&self) -> Table {
        let names = Vec::from_iter(self.schedulers().map(name_of));
        let headings = ["workers"]
            .into_iter()
            .chain(names.iter().map(String::as_str));
        let mut table = Table::new(&Vec::from_iter(headings));
        for points in self.by_workers() {
            let cell =
                |point: &Point| format!("{} ({:.2}x)", rate(point.throughput), point.speedup);
            table.row(
                [count(points[0].workers as u64)]
                    .into_iter()
                    .chain(points.iter().map(cell)),
            );
        }
        table
    }

    pub(super) fn chart(&self) -> Result<Chart> {
        let line = |scheduler: SchedulerName| {
            let own = self.0.iter().filter(|point| point.scheduler == scheduler);
            Series {
                name: name_of(scheduler),
                colour: scheduler as usize,
                dashed: false,
                points: own
                    .map(|it| (it.workers as f64, Interval::of_mean(&it.run_throughputs)))
                    .collect(),
            }
        };
        let lines = Vec::from_iter(self.schedulers().map(line));
        Chart::lines(
            "Mean, with its 95% interval",
            ("workers", "transactions a second"),
            &lines,
        )
    }
}
