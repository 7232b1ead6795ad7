//! Times the schedulers, a run of each in every round.
//!
//! All runs share one dictionary. It starts half full, and equal numbers of
//! inserts and deletes keep it so. Every run has a new executor, and starts
//! from the first operation.

use std::hint::black_box;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use clap::ValueEnum;
use keylane::{Executor, Parallelism, Partition, Tx, atomically};

use super::Args;
use super::subject::Subject;
use super::work::{Operation, Work};
use crate::flags::{ExecutorFlags, SchedulerName, name_of};
use crate::{output, routing};

/// Operations are handed over in slices of about this long, so that a run ends
/// on time however slow they are, and starting a slice costs next to nothing.
const SLICE_TIME: Duration = Duration::from_millis(20);
const SLICE_MIN: usize = 64;
/// Untimed, as a part of the run's length: caches fill and ranges are drawn.
pub(super) const WARM_UP_SHARE: f64 = 0.2;
const POINTS_SAMPLED: usize = 200_000;

/// What one timed run did.
#[derive(Debug)]
pub(super) struct Run {
    pub(super) seconds: f64,
    pub(super) conflicts: u64,
    pub(super) worker_committed: Vec<u64>,
    /// As it stood at the end.
    pub(super) partition: Partition,
    /// As it stood at the end.
    pub(super) parallelism: Parallelism,
}

impl Run {
    pub(super) fn throughput(&self) -> f64 {
        self.worker_committed.iter().sum::<u64>() as f64 / self.seconds
    }
}

#[derive(Debug)]
pub(super) struct Measured {
    /// Round-robin first.
    pub(super) runs: Vec<(SchedulerName, Vec<Run>)>,
    /// The routing keys of an even sample of the operations.
    pub(super) points: Vec<u64>,
    /// Whether the dictionary routes by its keys as they are.
    pub(super) is_ordered: bool,
}

pub(super) fn all(args: &Args, work: &Work, subject: &impl Subject) -> Result<Measured> {
    let is_wanted = |&name: &SchedulerName| {
        name == SchedulerName::RoundRobin || args.scheduler.is_none_or(|only| only == name)
    };
    let schedulers = SchedulerName::value_variants().iter().copied();
    let mut runs = Vec::from_iter(schedulers.filter(is_wanted).map(|name| (name, Vec::new())));
    let bar = output::progress(Some((args.runs * runs.len()) as u64));

    // From the top down, so that a sorted list is never walked.
    for &key in work.keys.iter().rev().step_by(2) {
        atomically(|tx| subject.apply(tx, Operation { key, insert: true }))?;
    }
    let point_of = |key: u64| subject.route(key).point();
    let key_range = routing::span(work.keys.iter().copied().map(point_of));

    for round in 0..args.runs {
        // Each round starts with another scheduler, so that none is always first.
        for turn in round..round + runs.len() {
            let place = turn % runs.len();
            let (scheduler, done) = &mut runs[place];
            bar.set_message(name_of(*scheduler));
            let flags = ExecutorFlags {
                workers: args.workers,
                scheduler: *scheduler,
                pinning: args.pinning,
            };
            let feed = Feed {
                args,
                subject,
                executor: flags.build(key_range.clone())?,
                operations: &work.operations,
                next: 0,
                slice: SLICE_MIN,
            };
            done.push(feed.timed_run()?);
            bar.inc(1);
        }
    }
    let every = work.operations.len().div_ceil(POINTS_SAMPLED);
    let sampled = work.operations.iter().step_by(every);
    Ok(Measured {
        runs,
        points: sampled.map(|operation| point_of(operation.key)).collect(),
        is_ordered: work.keys.iter().all(|&key| point_of(key) == key),
    })
}

/// Feeds one executor.
struct Feed<'a, S> {
    args: &'a Args,
    subject: &'a S,
    executor: Executor,
    operations: &'a [Operation],
    next: usize,
    slice: usize,
}

impl<S: Subject> Feed<'_, S> {
    fn timed_run(mut self) -> Result<Run> {
        let length = Duration::from_secs_f64(self.args.seconds);
        self.run_for(length.mul_f64(WARM_UP_SHARE))?;
        let before = self.executor.stats();
        let seconds = self.run_for(length)?.as_secs_f64();
        let after = self.executor.stats();
        let workers = after.workers.iter().zip(&before.workers);
        Ok(Run {
            seconds,
            conflicts: after.conflicts - before.conflicts,
            worker_committed: workers.map(|(a, b)| a.committed - b.committed).collect(),
            partition: self.executor.partition(),
            parallelism: after.parallelism,
        })
    }

    fn run_for(&mut self, length: Duration) -> Result<Duration> {
        let start = Instant::now();
        loop {
            let slice_start = Instant::now();
            let end = self.operations.len().min(self.next + self.slice);
            self.run_slice(&self.operations[self.next..end])?;
            if end - self.next == self.slice {
                self.slice = match slice_start.elapsed() {
                    taken if taken < SLICE_TIME / 2 => 2 * self.slice,
                    taken if taken > SLICE_TIME * 2 => SLICE_MIN.max(self.slice / 2),
                    _ => self.slice,
                };
            }
            self.next = end % self.operations.len();
            if start.elapsed() >= length {
                return Ok(start.elapsed());
            }
        }
    }

    fn run_slice(&self, slice: &[Operation]) -> Result<()> {
        let (subject, steps) = (self.subject, self.args.work.unwrap_or(0));
        let body = move |operation: Operation, tx: &mut Tx| {
            compute(operation.key, steps);
            subject.apply(tx, operation)
        };
        let Some(producers) = self.args.producers else {
            let key_of = |operation: &Operation| subject.route(operation.key);
            return Ok(self
                .executor
                .for_each(slice, key_of, |&operation, tx| body(operation, tx))?);
        };
        let started = self.executor.scope(|scope| {
            thread::scope(|threads| {
                slice
                    .chunks(slice.len().div_ceil(producers))
                    .try_for_each(|share| {
                        let produce = move || {
                            for &operation in share {
                                scope.execute(subject.route(operation.key), move |tx| {
                                    body(operation, tx)
                                });
                            }
                        };
                        thread::Builder::new()
                            .spawn_scoped(threads, produce)
                            .map(drop)
                    })
            })
        })?;
        started.context("cannot start the producers; try fewer with --producers")
    }
}

/// A chain of dependent multiplications that the compiler cannot remove.
#[inline]
fn compute(mut value: u64, steps: usize) {
    for _ in 0..steps {
        value = black_box(value.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(23));
    }
}
