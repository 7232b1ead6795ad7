//! The findings as a page: the verdicts, and under them the paper's figures, redrawn.

use std::slice;

use anyhow::Result;
use keylane::Scheduler;
use keylane_dictionary_benches::experiment::{ExecutorModel, Figure, Point, Structure};

use super::claims;
use super::results::{Results, throughput};
use super::tables::{self, NOISE_NOTE, UNRELIABLE_NOTE};
use crate::interval::Interval;
use crate::report::{Chart, KeySpread, Page, Series};

const SPEED_AXES: (&str, &str) = ("workers", "transactions a second");

fn colour(scheduler: Scheduler) -> usize {
    let mut all = Scheduler::ALL.iter();
    all.position(|&known| known == scheduler).unwrap_or(0)
}

/// A line for each scheduler, through the points that `value` gives a height.
fn lines(
    results: &Results,
    figure: &Figure,
    is_simulated: bool,
    value: impl Fn(&Point) -> Option<Interval>,
) -> Vec<Series> {
    let kind = if is_simulated { ", simulated" } else { "" };
    let line = |&scheduler: &Scheduler| {
        let points = figure.points.iter().filter(|at| at.scheduler == scheduler);
        let points = points.filter_map(|at| Some((at.workers as f64, value(at)?)));
        Series {
            name: format!("{scheduler}{kind}"),
            colour: colour(scheduler),
            dashed: is_simulated,
            points: points.collect(),
        }
    };
    results.study.schedulers.iter().map(line).collect()
}

/// Real and simulated curves stand apart: the first share cores, and the second do not.
fn curves(results: &Results, figure: &Figure) -> Result<Vec<Chart>> {
    let unit = format!("{} for 1,000 commits", results.contention_unit());
    let speeds = lines(results, figure, false, |at| {
        (!at.is_simulated()).then(|| throughput(at))
    });
    let conflicts = lines(results, figure, false, |at| {
        (!at.is_simulated()).then(|| Interval::exact(1e3 * at.conflict_rate()))
    });
    let mut charts = vec![
        Chart::lines("Throughput, with its 95% interval", SPEED_AXES, &speeds)?,
        Chart::lines("Contention", ("workers", &unit), &conflicts)?,
    ];
    if figure.points.iter().any(Point::is_simulated) {
        let speeds = lines(results, figure, true, |at| {
            Some(Interval::exact(at.prediction.as_ref()?.throughput))
        });
        let conflicts = lines(results, figure, true, |at| {
            Some(Interval::exact(1e3 * at.prediction.as_ref()?.conflict_rate))
        });
        let axes = ("workers", "for 1,000 transactions");
        let title = match figure.structure.is_modelled() {
            true => "Simulated throughput",
            false => "Simulated throughput (unreliable)",
        };
        charts.extend([
            Chart::lines(title, SPEED_AXES, &speeds)?,
            Chart::lines(
                "Simulated meetings with another worker's object",
                axes,
                &conflicts,
            )?,
        ]);
    }
    Ok(charts)
}

/// The ranges and the loads at the greatest number of workers.
fn balance(page: &mut Page, results: &Results, figure: &Figure) -> Result<()> {
    let last = &figure.points[figure.points.len() - results.study.schedulers.len()..];
    let kind = if last[0].is_simulated() {
        "simulated "
    } else {
        ""
    };
    let plural = if last[0].workers == 1 { "" } else { "s" };
    let workers = format!("{} {kind}worker{plural}", last[0].workers);
    page.subheading(&format!("Ranges and loads on {workers}"));
    if figure.structure == Structure::HashTable {
        page.paragraph(
            "Transactions are routed by bucket, so these keys are bucket numbers: \
             the remainders of the keys that were drawn.",
        );
    }
    let names = Vec::from_iter(last.iter().map(|at| at.scheduler.to_string()));
    let named = || names.iter().map(String::as_str).zip(last);
    let partitions = named().filter_map(|(name, at)| Some((name, at.partition()?)));
    let keys = KeySpread::new(figure.keys.clone(), Some(0));
    page.ranges(&keys, &Vec::from_iter(partitions))?;
    let loads = Vec::from_iter(last.iter().map(Point::worker_loads));
    let titles = Vec::from_iter(names.iter().map(|name| format!("{name} on {workers}")));
    let loads = titles.iter().zip(last).zip(&loads);
    let loads = loads.map(|((title, at), loads)| (&title[..], colour(at.scheduler), &loads[..]));
    page.charts(Chart::loads(&Vec::from_iter(loads))?);
    Ok(())
}

fn overhead(results: &Results) -> Result<Chart> {
    let line = |(&model, colour): (&ExecutorModel, usize)| {
        let points = results
            .findings
            .overhead
            .iter()
            .filter(|at| at.model == model);
        let points = points.map(|at| (at.workers as f64, Interval::of_mean(&at.throughputs)));
        Series {
            name: model.name().into(),
            colour,
            dashed: false,
            points: points.collect(),
        }
    };
    let lines = Vec::from_iter(ExecutorModel::ALL.iter().zip([4, 5, 3]).map(line));
    Chart::lines("Throughput, with its 95% interval", SPEED_AXES, &lines)
}

fn panel(page: &mut Page, results: &Results, figure: &Figure) -> Result<()> {
    let schedulers = &results.study.schedulers;
    page.paragraph("Transactions a second:")
        .table(&tables::throughput(schedulers, slice::from_ref(figure)));
    if schedulers.len() > 1 {
        page.paragraph(NOISE_NOTE);
    }
    if tables::has_unreliable_points(figure) {
        page.paragraph(UNRELIABLE_NOTE);
    }
    page.charts(curves(results, figure)?);
    balance(page, results, figure)
}

pub(super) fn of(results: &Results) -> Result<Page> {
    let mut page = Page::new("The key-based executor's experiments, rerun");
    page.paragraph(&results.method());
    claims::add_to(&mut page, &results.findings.claims(), &results.notes());
    page.heading("The figures behind them");
    for figure in &results.findings.figures {
        let summary = format!("{}, {} keys", figure.structure.name(), figure.distribution);
        page.folded(&summary, |page| panel(page, results, figure))?;
    }
    page.folded("Empty transactions", |page| {
        page.paragraph(
            "What the executor itself costs. With no-executor, each thread runs its own \
             transactions. With central, one thread routes for all producers. With per-producer, \
             each producer routes its own, as keylane does.",
        )
        .table(&tables::overhead(&results.findings.overhead))
        .charts([overhead(results)?]);
        Ok(())
    })?;
    Ok(page)
}
