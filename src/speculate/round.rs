//! One round: a transaction that runs its tasks speculatively in nested children, settles them in
//! order, and spawns the next round.
//!
//! Nothing is written until all of those runs are over, and the round owns all that they read. So
//! each task sees the state after a whole number of tasks, which some serial run produces.

use std::sync::Arc;

use super::Speculation;
use super::history::{History, RuleCache};
use super::sizing::{Round, RoundSizing};
use crate::adapt::Clock;
use crate::adapt::tuning::{OVERRUN_NANOS, PARTS_PER_WORKER, STEPS_PER_LOOK};
use crate::lock::{RunPolicy, Sharing};
use crate::platform::Deadline;
use crate::sync::Mutex;
use crate::tx::{SpeculativeRun, Step};
use crate::{Error, Key, Tx, TxResult};

type Task<'scope, R> = dyn Fn(usize, &mut Tx<'scope>) -> TxResult<R> + Send + Sync + 'scope;
type Runs<'scope, R> = Vec<Option<SpeculativeRun<'scope, R>>>;

pub(super) struct Run<'scope, R> {
    pub(super) settings: Speculation,
    pub(super) workers: usize,
    pub(super) length: usize,
    pub(super) task: Box<Task<'scope, R>>,
    pub(super) results: Mutex<Vec<Option<Result<R, Error>>>>,
    /// Speculative runs and retries, of the rounds that have committed.
    pub(super) counts: Mutex<(u64, u64)>,
    pub(super) rule_cache: Mutex<RuleCache>,
}

/// The tasks still to do: those left over from earlier rounds, and all from `next` on.
pub(super) struct Remaining {
    left_over: Vec<usize>,
    next: usize,
    sizing: RoundSizing,
}

impl Remaining {
    pub(super) fn all(sizing: RoundSizing) -> Self {
        Self {
            left_over: Vec::new(),
            next: 0,
            sizing,
        }
    }
}

/// What became of a round's tasks.
struct Settled<R> {
    results: Vec<(usize, Result<R, Error>)>,
    left_over: Vec<usize>,
    retries: usize,
    /// How many tasks were not reached in time.
    unreached: usize,
}

impl<'scope, R: Send + 'scope> Run<'scope, R> {
    /// Runs a round, and spawns the next. The short rounds that time the tasks share one
    /// transaction, so that a short list does not pay for a spawn after each.
    pub(super) fn round(
        self: &Arc<Self>,
        tx: &mut Tx<'scope>,
        remaining: &Remaining,
    ) -> TxResult<()> {
        let Some(mut rest) = self.advance(tx, remaining)? else {
            return tx.retry();
        };
        while rest.sizing.is_timing()
            && rest.left_over.is_empty()
            && rest.next < self.length
            && let Some(later) = self.advance(tx, &rest)?
        {
            rest = later;
        }
        if !rest.left_over.is_empty() || rest.next < self.length {
            let run = self.clone();
            tx.spawn(Key::CONSTANT, move |tx| run.round(tx, &rest));
        }
        Ok(())
    }

    /// Runs a round's tasks, and returns those that remain. `None` if all of them have to wait.
    fn advance(
        self: &Arc<Self>,
        tx: &mut Tx<'scope>,
        remaining: &Remaining,
    ) -> TxResult<Option<Remaining>> {
        let left = remaining.left_over.len() + self.length - remaining.next;
        let (speculates, size) = remaining.sizing.next_round();
        let (old, later) = remaining
            .left_over
            .split_at(size.min(remaining.left_over.len()));
        let mut next = self.length.min(remaining.next + size - old.len());
        let tasks: Vec<usize> = old.iter().copied().chain(remaining.next..next).collect();

        // An attempt that is finding out what to wait for needs its own record of accesses.
        let speculates = speculates && !tx.is_watching();
        let clock = Clock::default();
        let runs = if speculates {
            self.run_ahead(tx, &tasks)?
        } else {
            // The tasks are a long run of their own, and the region ends with them.
            tx.locker
                .follow(RunPolicy::new(Sharing::Alone, tasks.len()));
            tx.locker.assembly.request_release();
            Vec::new()
        };
        let run_count = runs.len();
        let (tasks, not_run) = tasks.split_at(if speculates { run_count } else { tasks.len() });
        let Settled {
            mut results,
            mut left_over,
            retries,
            unreached,
        } = if speculates {
            tx.recording(|tx| self.settle(tx, tasks, runs))?
        } else {
            self.settle(tx, tasks, runs)?
        };
        let round = Round {
            tasks: tasks.len() - unreached,
            guesses: run_count,
            retries,
            nanos: clock.now(),
            left: left - tasks.len(),
        };
        let later = not_run.iter().chain(later);
        left_over.extend(later.clone());
        if results.is_empty() && !tasks.is_empty() {
            // Every task called `retry`. Under `any_order`, a later task may wake them.
            if !self.settings.in_order {
                let rest: Vec<usize> = later.copied().chain(next..self.length).collect();
                let more = self.settle(tx, &rest, Vec::new())?;
                left_over.truncate(tasks.len());
                left_over.extend(more.left_over);
                (results, next) = (more.results, self.length);
            }
            if results.is_empty() {
                return Ok(None);
            }
        }
        let run = self.clone();
        tx.on_commit(move || {
            let (mut all, mut counts) = (run.results.lock(), run.counts.lock());
            results
                .into_iter()
                .for_each(|(index, result)| all[index] = Some(result));
            *counts = (counts.0 + run_count as u64, counts.1 + retries as u64);
        });
        Ok(Some(Remaining {
            left_over,
            next,
            sizing: remaining.sizing.clone().after(round),
        }))
    }

    /// Returns the runs of the first tasks: of all of them, unless the time ran out.
    fn run_ahead(&self, tx: &mut Tx<'scope>, tasks: &[usize]) -> TxResult<Runs<'scope, R>> {
        let detail = self.settings.detector.detail();
        let chunks = tasks.chunks((tasks.len() / self.workers / PARTS_PER_WORKER).max(1));
        let outputs: Vec<Mutex<Runs<'scope, R>>> =
            chunks.clone().map(|_| Mutex::default()).collect();
        // However late they start, the round has a task for each worker, and at least one guess
        // that can fail.
        let required = &tasks[..tasks.len().min(self.workers.max(2))];
        let deadline = Deadline::after(OVERRUN_NANOS);
        tx.finish(|children| {
            for (chunk, output) in chunks.clone().zip(&outputs) {
                children.start(move |tx, _| {
                    let mut deadline = deadline;
                    let is_due =
                        |index: &&usize| !deadline.has_passed() || required.contains(index);
                    let run_ahead =
                        |&index: &usize| tx.speculate(detail, |tx| (self.task)(index, tx));
                    *output.lock() = chunk.iter().take_while(is_due).map(run_ahead).collect();
                    Ok(())
                });
            }
        })?;
        let mut runs = Vec::with_capacity(tasks.len());
        for (chunk, output) in chunks.zip(&outputs) {
            let mut output = output.lock();
            let is_whole = output.len() == chunk.len();
            runs.append(&mut output);
            if !is_whole {
                break;
            }
        }
        Ok(runs)
    }

    /// `runs` has an entry for each task, or is empty.
    fn settle(
        &self,
        tx: &mut Tx<'scope>,
        tasks: &[usize],
        runs: Runs<'scope, R>,
    ) -> TxResult<Settled<R>> {
        let Speculation {
            in_order,
            harmless,
            detector,
            ..
        } = &self.settings;
        let mut settled = Settled {
            results: Vec::with_capacity(tasks.len()),
            left_over: Vec::new(),
            retries: 0,
            unreached: 0,
        };
        let mut history =
            History::new(runs.len(), harmless.iter().map(|(cell, _)| *cell).collect());
        let mut runs = runs.into_iter();
        let mut deadline = Deadline::after(OVERRUN_NANOS);
        for (position, &index) in tasks.iter().enumerate() {
            // Stop only once there is a result, since `advance` takes none to mean that all wait.
            if position % STEPS_PER_LOOK == 0
                && !settled.results.is_empty()
                && deadline.has_passed()
            {
                settled.left_over.extend(&tasks[position..]);
                settled.unreached = tasks.len() - position;
                break;
            }
            let task = |tx: &mut Tx<'scope>| (self.task)(index, tx);
            let step = match runs.next() {
                None => tx.step(task)?,
                Some(Some(run_ahead))
                    if history.admits(&run_ahead, &mut self.rule_cache.lock()) =>
                {
                    history.replay(tx, run_ahead, task)?
                }
                Some(Some(_)) if !in_order => {
                    settled.retries += 1;
                    settled.left_over.push(index);
                    continue;
                }
                Some(failed) => {
                    settled.retries += 1;
                    // Only a speculative run describes its operations, which later tasks may depend
                    // on.
                    let describes = failed.is_some_and(|run_ahead| run_ahead.described().len() > 0);
                    match describes
                        .then(|| tx.speculate(detector.detail(), task))
                        .flatten()
                    {
                        Some(run_ahead) => history.replay(tx, run_ahead, task)?,
                        None => history.run(tx, task)?,
                    }
                }
            };
            match step {
                Step::Ended(result) => settled.results.push((index, result)),
                // The round ends here. The next begins with this task, and parks if it must.
                Step::Retried if *in_order => {
                    settled.left_over.extend(&tasks[position..]);
                    break;
                }
                Step::Retried => settled.left_over.push(index),
            }
        }
        Ok(settled)
    }
}
