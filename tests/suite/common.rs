//! Executors to test on, and ways to order threads without sleeping.

use std::io::Write;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;
use std::{env, io, panic, process, thread};

use keylane::{Builder, Contention, Error, Executor, Key, Scheduler, Tx, TxResult, atomically};
use proptest::strategy::Strategy;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

pub(crate) type Random = Xoshiro256PlusPlus;
pub(crate) type Outcome = Result<(), Error>;

/// A timeout that no passing test reaches.
pub(crate) const LONG: Duration = Duration::from_secs(3_600);

pub(crate) fn random(seed: u64) -> Random {
    Random::seed_from_u64(seed)
}

/// The number in an environment variable.
pub(crate) fn setting(name: &str, default: u64) -> u64 {
    env::var(name).map_or(default, |text| {
        text.parse()
            .unwrap_or_else(|_| panic!("{name} must be a whole number, not `{text}`"))
    })
}

pub(crate) fn workers() -> usize {
    setting("KEYLANE_WORKERS", 4) as usize
}

pub(crate) fn scale() -> u64 {
    setting("KEYLANE_SCALE", 1)
}

/// Ends the process, naming the test, unless the result is dropped in time.
#[must_use]
pub(crate) fn watchdog() -> Sender<()> {
    watchdog_for(setting("KEYLANE_WATCHDOG_SECONDS", 180) * scale())
}

#[must_use]
pub(crate) fn watchdog_for(seconds: u64) -> Sender<()> {
    let (leash, released) = mpsc::channel();
    let test = thread::current().name().unwrap_or("a test").to_owned();
    thread::spawn(move || {
        if released.recv_timeout(Duration::from_secs(seconds)) == Err(RecvTimeoutError::Timeout) {
            // The harness would swallow `eprintln!`.
            let _ = writeln!(io::stderr(), "\n{test} still runs after {seconds} seconds");
            process::exit(101);
        }
    });
    leash
}

/// The default settings, except that failures are expected.
pub(crate) fn builder() -> Builder {
    Executor::builder().workers(workers()).on_failure(drop)
}

/// Key `n` runs on worker `n`, and nowhere else unless it is delegated.
pub(crate) fn one_key_each(workers: usize) -> Builder {
    builder()
        .workers(workers)
        .scheduler(Scheduler::Fixed)
        .key_range(0..=workers as u64 - 1)
}

pub(crate) fn restless() -> Builder {
    builder().samples(16).repartition_constantly(true)
}

/// The settings that keep per-key order, for keys below `keys`.
pub(crate) fn ordered_setups(keys: u64) -> Vec<(&'static str, Builder)> {
    let ranged = |scheduler| builder().scheduler(scheduler).key_range(0..=keys - 1);
    vec![
        ("fixed", ranged(Scheduler::Fixed)),
        ("once", ranged(Scheduler::AdaptiveOnce).samples(100)),
        ("adaptive", builder().samples(100)),
        ("restless", restless()),
        ("cramped", restless().capacity(2)),
        ("polka", restless().contention(Contention::Polka)),
    ]
}

pub(crate) fn all_setups(keys: u64) -> Vec<(&'static str, Builder)> {
    let mut setups = ordered_setups(keys);
    setups.push(("round-robin", builder().scheduler(Scheduler::RoundRobin)));
    setups
}

/// An executor, and what reaches its failure hook.
pub(crate) fn with_failures(builder: Builder) -> (Executor, Receiver<Error>) {
    let (sender, failures) = mpsc::channel();
    let builder = builder.on_failure(move |error| drop(sender.send(error)));
    (builder.build().unwrap(), failures)
}

/// The result of a transaction that must commit.
#[track_caller]
pub(crate) fn now<'scope, R>(body: impl Fn(&mut Tx<'scope>) -> TxResult<R>) -> R {
    atomically(body).unwrap()
}

/// Panics without printing.
pub(crate) fn blow_up<T>() -> T {
    panic::resume_unwind(Box::new("on purpose"))
}

/// Waits for a state that gives no signal.
pub(crate) fn until(mut reached: impl FnMut() -> bool) {
    while !reached() {
        thread::sleep(Duration::from_micros(200));
    }
}

/// A count outside any transaction, which threads can wait for.
#[derive(Clone, Default)]
pub(crate) struct Count(Arc<(Mutex<usize>, Condvar)>);

impl Count {
    /// Returns the new count.
    pub(crate) fn add(&self) -> usize {
        let mut count = self.0.0.lock().unwrap();
        *count += 1;
        self.0.1.notify_all();
        *count
    }

    pub(crate) fn get(&self) -> usize {
        *self.0.0.lock().unwrap()
    }

    pub(crate) fn wait_for(&self, wanted: usize) {
        let count = self.0.0.lock().unwrap();
        drop(self.0.1.wait_while(count, |count| *count < wanted));
    }

    /// Returns once `parties` calls have been made, so only if they run at the same time.
    pub(crate) fn meet(&self, parties: usize) {
        self.add();
        self.wait_for(parties);
    }
}

/// A transaction that stays in its body until this is dropped.
#[must_use]
pub(crate) struct Hold(Count);

impl Drop for Hold {
    fn drop(&mut self) {
        self.0.add();
    }
}

/// Occupies the worker of `key`.
pub(crate) fn hold(executor: &Executor, key: impl Into<Key>) -> Hold {
    hold_after(executor, key, |_| Ok(()))
}

/// Occupies the worker of `key` with a transaction that has done `first`.
pub(crate) fn hold_after(
    executor: &Executor,
    key: impl Into<Key>,
    first: impl Fn(&mut Tx<'static>) -> TxResult<()> + Send + 'static,
) -> Hold {
    let steps = Count::default();
    let inside = steps.clone();
    executor.execute(key, move |tx| {
        first(tx)?;
        inside.meet(2);
        Ok(())
    });
    steps.wait_for(1);
    Hold(steps)
}

/// Counts the values that it has made, and their clones, until they are dropped.
#[derive(Default)]
pub(crate) struct Census(Arc<()>);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Counted(pub(crate) u64, Arc<()>);

impl Census {
    pub(crate) fn make(&self, value: u64) -> Counted {
        Counted(value, self.0.clone())
    }

    pub(crate) fn alive(&self) -> usize {
        Arc::strong_count(&self.0) - 1
    }
}

pub(crate) fn finished(executor: &Executor) -> u64 {
    let stats = executor.stats();
    stats.committed + stats.aborted + stats.panicked
}

/// Tries `property` on `cases` seeded inputs, and shrinks one that fails.
#[track_caller]
pub(crate) fn for_all<S: Strategy>(cases: u64, inputs: S, property: impl Fn(S::Value)) {
    let config = Config {
        cases: cases as u32,
        rng_seed: RngSeed::Fixed(cases),
        failure_persistence: None,
        max_shrink_iters: 500,
        ..Config::default()
    };
    let verdict = TestRunner::new(config).run(&inputs, |input| {
        property(input);
        Ok(())
    });
    verdict.unwrap_or_else(|failure| panic!("{failure}"));
}
