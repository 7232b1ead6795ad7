//! Times the schedulers with the library's `Comparison`.
//!
//! All runs share one dictionary, since a long sorted list is slow to make. It starts half full,
//! and equal numbers of inserts and deletes keep it so.

use std::hint::black_box;
use std::time::Duration;

use anyhow::Result;
use keylane::tune::{Comparison, ComparisonReport};
use keylane::{Error, Scheduler};

use super::Args;
use super::subject::Subject;
use super::work::Work;
use crate::flags::{ExecutorFlags, SchedulerName};
use crate::{output, routing};

const POINTS_SAMPLED: usize = 200_000;

#[derive(Debug)]
pub(super) struct Measured {
    pub(super) report: ComparisonReport,
    /// The routing keys of an even sample of the operations.
    pub(super) points: Vec<u64>,
    /// Whether the dictionary routes by its keys as they are.
    pub(super) is_ordered: bool,
}

pub(super) fn all(
    args: &Args,
    workers: Option<usize>,
    work: &Work,
    subject: &impl Subject,
) -> Result<Measured> {
    let is_wanted = |&scheduler: &Scheduler| {
        scheduler == Scheduler::RoundRobin
            || (args.scheduler).is_none_or(|only| only.scheduler() == scheduler)
    };
    let schedulers = Vec::from_iter(Scheduler::ALL.iter().copied().filter(is_wanted));
    let runs = args.runs * schedulers.len();
    let bar = output::progress(Some(runs as u64));

    subject.fill(&work.keys)?;
    let point_of = |key: u64| subject.route(key).point();
    let flags = ExecutorFlags {
        workers,
        scheduler: SchedulerName::Adaptive,
        pinning: args.pinning,
    };
    let steps = args.work.unwrap_or(0);
    let mut comparison = Comparison::new(
        &work.operations,
        || (),
        move |(), &operation, tx| {
            compute(operation.key, steps);
            subject.apply(tx, operation)
        },
    )
    .key_function("key", |(), operation| subject.key(operation))
    .builder(flags.builder())
    .key_range(routing::span(work.keys.iter().copied().map(point_of)))
    .schedulers(schedulers)
    .runs(args.runs)
    .time(Duration::from_secs_f64(args.seconds * runs as f64))
    .on_run(|_, scheduler| {
        bar.set_message(scheduler.to_string());
        bar.inc(1);
    });
    if let Some(count) = args.producers {
        comparison = comparison.producers(count);
    }
    let report = comparison.run().map_err(|error| match error {
        Error::Io(_) => anyhow::Error::new(error)
            .context("cannot start the threads; try fewer with --workers or --producers"),
        other => other.into(),
    })?;

    let every = work.operations.len().div_ceil(POINTS_SAMPLED);
    let sampled = work.operations.iter().step_by(every);
    Ok(Measured {
        report,
        points: sampled.map(|operation| point_of(operation.key)).collect(),
        is_ordered: work.keys.iter().all(|&key| point_of(key) == key),
    })
}

/// A chain of dependent multiplications that the compiler cannot remove.
#[inline]
fn compute(mut value: u64, steps: usize) {
    for _ in 0..steps {
        value = black_box(value.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(23));
    }
}
