//! Times a user's own work under each scheduler and key function, in turns.

pub mod interval;
pub(super) mod report;
pub(super) mod run;

use std::ops::RangeInclusive;
use std::sync::mpsc;
use std::time::Duration;
use std::{fmt, thread};

use self::report::{ComparisonReport, Row};
use self::run::Run;
use crate::hot::REPORTED;
use crate::{Builder, Error, Executor, HotObject, Key, Scheduler, Tx, TxResult};

const PRODUCERS_MAX: usize = 1024;

/// Runs some items with the body, from the given number of producers.
type Feed<'a, T, S, B> =
    Box<dyn Fn(&Executor, &S, &[T], &B, Option<usize>) -> Result<(), Error> + 'a>;
type Point<'a, T, S> = Box<dyn Fn(&S, &T) -> u64 + 'a>;
type Observer<'a> = Box<dyn Fn(&str, Scheduler) + 'a>;

struct KeyFunction<'a, T, S, B> {
    name: String,
    point: Point<'a, T, S>,
    /// Compiled for this key function, so that the loop is as quick as the user's own.
    feed: Feed<'a, T, S, B>,
}

/// Measures your own items, state and body under each scheduler and each key function.
///
/// ```
/// use std::time::Duration;
/// use keylane::{Scheduler, TxArray, tune::Comparison};
///
/// let deliveries: Vec<(u64, usize)> = (0..30_000).map(|id| (id, id as usize * 7 % 499)).collect();
/// let report = Comparison::new(
///     &deliveries,
///     || TxArray::from_fn(499, |_| 0_u64),
///     |stock, &(_, shelf), tx| stock.modify(tx, shelf, |count| *count += 1),
/// )
/// .key_function("delivery", |_, &(id, _)| id)
/// .key_function("shelf", |stock, &(_, shelf)| stock.key_of(shelf))
/// .time(Duration::from_millis(200))
/// .run()?;
///
/// println!("{report}");
/// let best = report.recommended();
/// println!("{} under {:?}, at {:.1} times round-robin", best.key_function, best.scheduler, best.ratio);
/// assert!(report.row("shelf", Scheduler::Adaptive).is_some_and(|row| row.throughput > 0.0));
/// # Ok::<(), keylane::Error>(())
/// ```
///
/// # Method
/// Each pair of a key function and a scheduler has one run in every round, and each round starts
/// with another pair. A run has a fresh state and a new executor. It warms up for a fifth of its
/// length, and is then timed. It takes the items in order, and starts again at the first when they
/// are used up, with the state as it is. So give items that can be repeated, or enough of them.
///
/// A ratio is the geometric mean of the ratios within each round, with a 95% interval by Student's
/// t. Measure a release build, on the machine that matters. [`Tuner`](super::Tuner) models a larger
/// machine than you have.
#[must_use = "call `run` for the report"]
pub struct Comparison<'a, T, S, B> {
    items: &'a [T],
    make_state: Box<dyn Fn() -> S + 'a>,
    body: B,
    key_functions: Vec<KeyFunction<'a, T, S, B>>,
    plan: Plan<'a>,
}

/// The settings, which are the same for all types of work.
struct Plan<'a> {
    builder: Builder,
    workers: Option<usize>,
    /// Round-robin first.
    schedulers: Vec<Scheduler>,
    key_range: Option<RangeInclusive<u64>>,
    producers: Option<usize>,
    time: Duration,
    runs: usize,
    on_run: Observer<'a>,
}

impl<'a, T, S, B, R> Comparison<'a, T, S, B>
where
    T: Sync,
    S: Sync,
    B: for<'run> Fn(&'run S, &'run T, &mut Tx<'run>) -> TxResult<R> + Sync,
    R: Send + 'static,
{
    /// A comparison in which `body` is one transaction for each of `items`, on a state from
    /// `make_state`. Making and dropping a state is not timed.
    pub fn new(items: &'a [T], make_state: impl Fn() -> S + 'a, body: B) -> Self {
        Self {
            items,
            make_state: Box::new(make_state),
            body,
            key_functions: Vec::new(),
            plan: Plan {
                builder: Builder::default(),
                workers: None,
                schedulers: Scheduler::ALL.to_vec(),
                key_range: None,
                producers: None,
                time: Duration::from_secs(5),
                runs: 8,
                on_run: Box::new(|_, _| ()),
            },
        }
    }

    /// Adds a key function to try. There must be at least one, and their names must differ.
    pub fn key_function<K: Into<Key>>(
        mut self,
        name: impl Into<String>,
        key: impl Fn(&S, &T) -> K + Send + Sync + 'a,
    ) -> Self {
        let key = std::sync::Arc::new(key);
        let same = key.clone();
        self.key_functions.push(KeyFunction {
            name: name.into(),
            point: Box::new(move |state, item| same(state, item).into().point()),
            feed: Box::new(move |executor, state, items, body, producers| {
                let key = &*key;
                let key = move |item: &T| -> Key { key(state, item).into() };
                match producers {
                    None => executor.for_each(items, key, move |item, tx| body(state, item, tx)),
                    Some(count) => executor.scope(|scope| {
                        on_threads(count, items.len(), &|share| {
                            for item in &items[share] {
                                scope.execute(key(item), move |tx| body(state, item, tx));
                            }
                        })
                    })?,
                }
            }),
        });
        self
    }

    /// The default is one for each core.
    pub fn workers(mut self, count: usize) -> Self {
        self.plan.workers = Some(count);
        self
    }

    /// How long to measure, in all runs together. Warm-ups add a fifth. The default is 5 seconds.
    pub fn time(mut self, total: Duration) -> Self {
        self.plan.time = total;
        self
    }

    /// How many runs each pair has. The default is 8.
    pub fn runs(mut self, count: usize) -> Self {
        self.plan.runs = count;
        self
    }

    /// Compares only these with round-robin. The default is all.
    pub fn schedulers(mut self, schedulers: impl IntoIterator<Item = Scheduler>) -> Self {
        let wanted = Vec::from_iter(schedulers.into_iter().chain([Scheduler::RoundRobin]));
        let all = Scheduler::ALL.iter().copied();
        self.plan.schedulers = all.filter(|it| wanted.contains(it)).collect();
        self
    }

    /// Hands the items over by `execute`, from `count` threads, and not by `for_each`. The threads
    /// share each slice of the items, so equal keys keep their order only if there is one.
    pub fn producers(mut self, count: usize) -> Self {
        self.plan.producers = Some(count);
        self
    }

    /// What `Fixed` and `AdaptiveOnce` first divide. The default is the span of the items' keys.
    pub fn key_range(mut self, range: RangeInclusive<u64>) -> Self {
        self.plan.key_range = Some(range);
        self
    }

    /// The executors' other settings, such as pinning. Its scheduler and failure hook are replaced.
    pub fn builder(mut self, builder: Builder) -> Self {
        self.plan.builder = builder;
        self
    }

    /// Is told of each run before it starts, to show progress.
    pub fn on_run(mut self, observer: impl Fn(&str, Scheduler) + 'a) -> Self {
        self.plan.on_run = Box::new(observer);
        self
    }

    /// Measures. An item that aborts counts as done, and the report says how many did.
    ///
    /// # Errors
    /// [`Error::Invalid`] for a bad setting, if there is no item or no key function, or if an
    /// item waits by `retry` for a later one, since items are handed over a slice at a time.
    /// [`Error::Panicked`] if a body panics, or a key function does inside a loop. Also those of
    /// [`Builder::build`] and [`Executor::for_each`].
    pub fn run(&self) -> Result<ComparisonReport, Error> {
        let names = Vec::from_iter(self.key_functions.iter().map(|it| &*it.name));
        let (items, plan) = (self.items, &self.plan);
        plan.take_turns(items.len(), &names, &|function, scheduler, length| {
            let KeyFunction { point, feed, .. } = &self.key_functions[function];
            let state = (self.make_state)();
            let span = || {
                let points = items.iter().map(|item| point(&state, item));
                let (low, high) =
                    points.fold((u64::MAX, 0), |(low, high), it| (it.min(low), it.max(high)));
                low..=high
            };
            let (executor, panics) = plan.start(scheduler, &span)?;
            let run = Run::measure_unless_stuck(
                &executor,
                items.len(),
                length,
                &|slice| match feed(&executor, &state, &items[slice], &self.body, plan.producers) {
                    Ok(()) | Err(Error::Aborted(_)) => panics.try_recv().map_or(Ok(()), Err),
                    Err(error) => Err(error),
                },
            )?;
            Ok((run, executor.hot_objects(REPORTED)))
        })
    }
}

/// Makes one run of the given length, for a key function's index and a scheduler.
type RunOnce<'a> = dyn Fn(usize, Scheduler, Duration) -> Result<(Run, Vec<HotObject>), Error> + 'a;

impl Plan<'_> {
    fn check(&self, items: usize, names: &[&str]) -> Result<(), String> {
        let require = |holds: bool, need: &str| holds.then_some(()).ok_or(need.to_owned());
        require(items > 0, "an item")?;
        require(!names.is_empty(), "a key function")?;
        require(self.runs > 0, "at least one run")?;
        require(!self.time.is_zero(), "some time")?;
        require(
            (self.producers).is_none_or(|count| (1..=PRODUCERS_MAX).contains(&count)),
            &format!("from 1 to {PRODUCERS_MAX} producers"),
        )?;
        match (1..names.len()).find(|&index| names[..index].contains(&names[index])) {
            Some(index) => Err(format!("different names, but has {:?} twice", names[index])),
            None => Ok(()),
        }
    }

    fn take_turns(
        &self,
        items: usize,
        names: &[&str],
        run_once: &RunOnce<'_>,
    ) -> Result<ComparisonReport, Error> {
        (self.check(items, names))
            .map_err(|need| Error::Invalid(format!("a comparison needs {need}")))?;
        let schedulers = self.schedulers.len();
        let pairs = names.len() * schedulers;
        let length = self.time.div_f64(pairs as f64 * self.runs as f64);
        let mut measured = vec![(Vec::new(), Vec::new()); pairs];
        for round in 0..self.runs {
            for pair in (round..round + pairs).map(|turn| turn % pairs) {
                let (function, scheduler) = (pair / schedulers, self.schedulers[pair % schedulers]);
                (self.on_run)(names[function], scheduler);
                let (run, hot_objects) = run_once(function, scheduler, length)?;
                measured[pair].0.push(run);
                measured[pair].1.extend(hot_objects);
            }
        }
        let mut rows: Vec<Row> = Vec::new();
        for (pair, (runs, hot_objects)) in measured.into_iter().enumerate() {
            let (name, scheduler) = (names[pair / schedulers], self.schedulers[pair % schedulers]);
            let baseline = rows.get(pair - pair % schedulers);
            rows.push(Row::new(name, scheduler, runs, baseline, hot_objects));
        }
        Ok(ComparisonReport::new(rows, items, self.producers))
    }

    /// Also returns the receiver of the panics that a loop does not report, having had an abort.
    fn start(
        &self,
        scheduler: Scheduler,
        span: &dyn Fn() -> RangeInclusive<u64>,
    ) -> Result<(Executor, mpsc::Receiver<Error>), Error> {
        let (sender, panics) = mpsc::sync_channel(1);
        let mut builder = (self.builder.clone().scheduler(scheduler)).on_failure(move |error| {
            if matches!(error, Error::Panicked(_)) {
                let _ = sender.try_send(error);
            }
        });
        if let Some(count) = self.workers {
            builder = builder.workers(count);
        }
        if matches!(scheduler, Scheduler::Fixed | Scheduler::AdaptiveOnce) {
            builder = builder.key_range(self.key_range.clone().unwrap_or_else(span));
        }
        Ok((builder.build()?, panics))
    }
}

/// Gives each of `count` threads an equal share of `0..items`.
fn on_threads(
    count: usize,
    items: usize,
    produce: &(dyn Fn(std::ops::Range<usize>) + Sync),
) -> Result<(), Error> {
    let share = items.div_ceil(count);
    let started = thread::scope(|threads| {
        (0..items).step_by(share).try_for_each(|start| {
            let produce = move || produce(start..items.min(start + share));
            thread::Builder::new()
                .spawn_scoped(threads, produce)
                .map(drop)
        })
    });
    started.map_err(Error::Io)
}

impl<T, S, B> fmt::Debug for Comparison<'_, T, S, B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = Vec::from_iter(self.key_functions.iter().map(|it| &it.name));
        f.debug_struct("Comparison")
            .field("items", &self.items.len())
            .field("key_functions", &names)
            .finish_non_exhaustive()
    }
}
