//! Random transactions over all collections, sent in every way and checked afterwards.

mod checker;
mod model;
mod script;
mod tiny_segments;
mod world;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::thread;

use keylane::{Builder, Error, Executor, Scheduler, Tx, TxLog, TxResult, atomically};
use rand::RngExt;

use crate::common::*;
use checker::{History, Reply, Transaction};
use script::{Author, Ending, Script, Step, Store};
use world::{Event, Seen, Snapshot, World};

const KEYS: u64 = 16;

/// How one source sends its transactions.
#[derive(Clone, Copy, Debug)]
enum Way {
    Execute,
    /// Waits for each one, which leaves workers idle to run nested children.
    Submit,
    /// One `Producer`, on a new thread every so often.
    Producer,
    ForEach,
    Map,
    /// `for_each` and `map` on a few at a time, with an `execute` between some of them.
    ShortLoops,
    /// `run`, with an `execute` among its calls now and then.
    Run,
    /// As the spawns of one parent.
    Spawn,
    Atomically,
    /// As `Atomically`, with a snapshot now and then, which is read after some more transactions.
    AmongSnapshots,
}

struct Run {
    world: World,
    transactions: Vec<Transaction>,
    replies: Mutex<Vec<Reply>>,
    snapshots: Mutex<Vec<Snapshot>>,
}

impl Run {
    fn body(&self, tx: &mut Tx, number: usize) -> TxResult<()> {
        self.world
            .run(tx, number, &self.transactions[number].script)
    }

    fn note(&self, transaction: usize, result: Outcome) {
        let ending = match result {
            Ok(()) => Ending::Commit,
            Err(Error::Aborted(_)) => Ending::Abort,
            Err(Error::Panicked(_)) => Ending::Panic,
            Err(other) => panic!("{transaction} ended with: {other}"),
        };
        let reply = Reply {
            transaction,
            moment: self.world.moment(),
            ending,
        };
        self.replies.lock().unwrap().push(reply);
    }
}

fn send(run: &Arc<Run>, executor: &Executor, source: usize, way: Way) {
    let of_source = |it: &&Transaction| it.source == source;
    let own: Vec<_> = run.transactions.iter().filter(of_source).collect();
    let body = |it: &Transaction| {
        let (run, number) = (run.clone(), it.number);
        move |tx: &mut Tx| run.body(tx, number)
    };
    match way {
        Way::Execute => own.iter().for_each(|it| executor.execute(it.key, body(it))),
        Way::Submit => {
            for it in own {
                run.note(it.number, executor.submit(it.key, body(it)).wait());
            }
        }
        Way::Producer => {
            let (mut producer, mut handles) = (executor.producer(), Vec::new());
            for stint in own.chunks(50) {
                let submit = |it: &&Transaction| (it.number, producer.submit(it.key, body(it)));
                let stint = || handles.extend(stint.iter().map(submit));
                thread::scope(|threads| drop(threads.spawn(stint)));
            }
            for (number, handle) in handles {
                run.note(number, handle.wait());
            }
        }
        Way::ForEach => {
            let result = executor.for_each_prefetched(
                &own,
                |it| it.both_keys(),
                |it, ahead| run.world.prefetch(ahead, &it.script),
                |it, tx| run.body(tx, it.number),
            );
            let panics = own.iter().any(|it| it.script.ending == Ending::Panic);
            assert_eq!(matches!(result, Err(Error::Panicked(_))), panics);
        }
        Way::Map => {
            let outcomes =
                executor.map(&own, |it| it.both_keys(), |it, tx| run.body(tx, it.number));
            for (it, outcome) in own.iter().zip(outcomes.unwrap()) {
                run.note(it.number, outcome);
            }
        }
        Way::ShortLoops => {
            let mut rest = &own[..];
            while let Some(first) = rest.first() {
                let few = rest
                    .split_off(..rest.len().min(1 + first.number * 7 % 12))
                    .unwrap();
                let body_of = |it: &&Transaction, tx: &mut Tx| run.body(tx, it.number);
                match first.number % 4 {
                    0 => few.iter().for_each(|it| executor.execute(it.key, body(it))),
                    1 => drop(executor.for_each(few, |it| it.key, body_of)),
                    _ => {
                        let outcomes = executor.map(few, |it| it.key, body_of).unwrap();
                        few.iter()
                            .zip(outcomes)
                            .for_each(|(it, outcome)| run.note(it.number, outcome));
                    }
                }
            }
        }
        Way::Run => {
            for it in own {
                match it.number % 5 {
                    0 => executor.execute(it.key, body(it)),
                    _ => run.note(it.number, executor.run(it.key, body(it)).wait()),
                }
            }
        }
        Way::Spawn => {
            let spawns: Vec<_> = own.iter().map(|it| (it.key, body(it))).collect();
            executor.execute(0, move |tx| {
                for (key, body) in spawns.clone() {
                    tx.spawn(key, body);
                }
                Ok(())
            });
        }
        Way::AmongSnapshots => {
            let mut unread = VecDeque::new();
            for few in own.chunks(5) {
                unread.push_back(run.world.snapshot());
                few.iter()
                    .for_each(|it| run.note(it.number, atomically(body(it))));
                let due = unread.drain(..unread.len().saturating_sub(2));
                let read = Vec::from_iter(due.map(|read| read()));
                run.snapshots.lock().unwrap().extend(read);
            }
        }
        Way::Atomically => {
            for it in own {
                run.note(it.number, atomically(body(it)));
            }
        }
    }
}

/// Sends `length` transactions in each of `ways` at once, dealing the ways over `executors`. A
/// last transaction reads everything.
fn record(executors: &[Executor], ways: &[Way], seed: u64, length: usize) -> History {
    // Few slots make conflicts. Many make the maps grow and split.
    let slots = [KEYS, 12 * KEYS][seed as usize % 2];
    let random = random(seed);
    let mut author = Author { random, slots };
    let last = ways.len() * length;
    let transaction = |number| {
        let key = author.random.random_range(0..KEYS);
        let home = (key * slots / KEYS + author.random.random_range(0..slots / KEYS)) % slots;
        Transaction {
            number,
            source: number / length,
            key,
            script: match number == last {
                true => audit(slots),
                false => author.script(home, 0),
            },
        }
    };
    // A third of the histories have no log, and a third have one that is mostly full.
    let capacity = [0, 1 << 20, 16][seed as usize % 3];
    let (log, reader) = (capacity > 0).then(|| TxLog::bounded(capacity)).unzip();
    let follower = reader.map(|mut reader| {
        thread::spawn(move || {
            let mut transactions = Vec::new();
            let is_last = |events: &Vec<Event>| matches!(events[0], Event::Begin(it) if it == last);
            while !transactions.last().is_some_and(is_last) {
                let batch = reader.next_batch().unwrap();
                transactions.extend(batch.transactions().map(<[Event]>::to_vec));
            }
            transactions
        })
    });
    let run = &Arc::new(Run {
        world: World::new(slots, log),
        transactions: (0..=last).map(transaction).collect(),
        replies: Mutex::default(),
        snapshots: Mutex::default(),
    });
    thread::scope(|threads| {
        for (source, &way) in ways.iter().enumerate() {
            threads.spawn(move || send(run, &executors[source % executors.len()], source, way));
        }
    });
    executors.iter().for_each(Executor::wait_idle);
    now(|tx| run.body(tx, last));
    let at_the_end = run.world.snapshot()();
    run.snapshots.lock().unwrap().push(at_the_end);
    History {
        transactions: run.transactions.clone(),
        attempts: std::mem::take(&mut run.world.attempts.lock().unwrap()),
        replies: std::mem::take(&mut run.replies.lock().unwrap()),
        snapshots: std::mem::take(&mut run.snapshots.lock().unwrap()),
        log: follower.map(|follower| follower.join().unwrap()),
    }
}

fn audit(slots: u64) -> Script {
    let mut steps = vec![Step::Total, Step::Pop, Step::Boxed(0)];
    for store in [Store::Cells, Store::Array] {
        steps.extend((0..slots).map(|slot| Step::Read(store, slot)));
    }
    for map in [Store::Hashed, Store::Ordered] {
        steps.extend([Step::List(map), Step::Length(map)]);
    }
    let ending = Ending::Commit;
    Script { steps, ending }
}

/// Checks one history under each setting, with `executors` executors of that setting.
fn check(ways: &[Way], executors: usize, first_seed: u64, length: usize) {
    let _watchdog = watchdog();
    for (seed, (name, setup)) in (first_seed..).zip(all_setups(KEYS)) {
        let build = |setup: Builder| setup.build().unwrap();
        let executors: Vec<_> = vec![setup; executors].into_iter().map(build).collect();
        if let Err(fault) = record(&executors, ways, seed, length).check(name != "round-robin") {
            panic!("{name}, seed {seed}: {fault}");
        }
    }
}

const EVERY_WAY: &[Way] = &[
    Way::Execute,
    Way::Submit,
    Way::Producer,
    Way::ForEach,
    Way::Map,
    Way::ShortLoops,
    Way::Run,
    Way::Spawn,
    Way::Atomically,
    Way::Atomically,
];

#[test]
fn through_execute() {
    check(&[Way::Execute; 2], 1, 100, 500);
}

#[test]
fn through_submit() {
    check(&[Way::Submit; 2], 1, 201, 200);
}

#[test]
fn through_producers_that_change_threads() {
    check(&[Way::Producer; 2], 1, 300, 400);
}

#[test]
fn through_for_each() {
    check(&[Way::ForEach; 2], 1, 401, 500);
}

#[test]
fn while_the_mode_changes_constantly() {
    let _watchdog = watchdog();
    for (seed, ways) in (800..).zip([[Way::ForEach, Way::Atomically], [Way::Execute; 2]]) {
        let executor = restless().workers(4).build().unwrap();
        let mut history = record(std::slice::from_ref(&executor), &ways, seed, 1_500);
        assert_eq!(history.check(true), Ok(()));
        assert!(executor.stats().parallelism.switches >= 5, "{ways:?}");
    }
}

#[test]
fn while_pairs_short_loops_and_the_engaged_workers_change_constantly() {
    let _watchdog = watchdog();
    let ways = [Way::Map, Way::ShortLoops, Way::Execute];
    for (seed, workers) in (850..).zip([2, 3, 4, 7, 16, 32]) {
        let executor = restless().workers(workers).build().unwrap();
        let mut history = record(std::slice::from_ref(&executor), &ways, seed, 700);
        assert_eq!(history.check(true), Ok(()), "on {workers} workers");
    }
}

#[test]
fn through_pairs_alone() {
    let _watchdog = watchdog();
    for (seed, workers) in (870..).zip([2, 5, 32]) {
        let executor = builder().workers(workers).__prefer_pairs().build().unwrap();
        let mut history = record(&[executor], &[Way::ForEach, Way::Map], seed, 700);
        assert_eq!(history.check(true), Ok(()), "on {workers} workers");
    }
}

#[test]
fn through_map_and_run() {
    check(&[Way::Map, Way::Run, Way::Run], 1, 450, 300);
}

#[test]
fn among_snapshots() {
    let ways = [
        Way::ForEach,
        Way::Submit,
        Way::AmongSnapshots,
        Way::AmongSnapshots,
    ];
    check(&ways, 2, 900, 200);
}

#[test]
fn through_spawns() {
    check(&[Way::Spawn; 2], 1, 500, 400);
}

#[test]
fn through_everything_at_once() {
    check(EVERY_WAY, 1, 601, 200);
}

#[test]
fn through_two_executors() {
    check(EVERY_WAY, 2, 700, 200);
}

#[test]
#[ignore = "long"]
fn at_length() {
    for round in 0..2 * scale() {
        check(
            EVERY_WAY,
            1 + round as usize / 2 % 2,
            1_000 + 7 * round,
            2_000,
        );
        check(&[Way::Submit], 1, 1_000 + 7 * round, 1_000);
        let ways = [Way::Execute, Way::ForEach, Way::AmongSnapshots];
        check(&ways, 1, 1_000 + 7 * round, 2_000);
        check(&[Way::ForEach], 1, 1_000 + 7 * round, 10_000);
    }
}

#[test]
fn the_checker_rejects_a_history_that_was_tampered_with() {
    let _watchdog = watchdog();
    let executor = builder().scheduler(Scheduler::Fixed).build().unwrap();
    let mut honest = record(&[executor], &[Way::Submit], 0, 100);
    assert_eq!(honest.check(true), Ok(()));
    honest.attempts.retain(|attempt| attempt.complete);
    let fault = |tamper: fn(&mut History)| {
        let mut history = honest.clone();
        tamper(&mut history);
        history.check(true).unwrap_err()
    };

    assert!(fault(|it| drop(it.attempts.remove(7))).contains("never ran"));
    assert!(fault(|it| it.attempts.push(it.attempts[7].clone())).contains("ran again"));
    assert!(fault(|it| it.replies[7].moment = 0).contains("early"));
    let reverse = |it: &mut History| {
        it.replies.clear();
        it.attempts.iter_mut().for_each(|at| at.moment = !at.moment);
    };
    assert!(fault(reverse).contains("overtook"));
    let stale = |it: &mut History| it.attempts[100].seen[0] = Seen::Values(vec![u64::MAX]);
    assert!(fault(stale).contains("not serial"));
}

#[test]
fn the_checker_rejects_a_snapshot_that_is_wrong_or_stale() {
    let _watchdog = watchdog();
    let honest = record(
        &[builder().build().unwrap()],
        &[Way::AmongSnapshots],
        0,
        100,
    );
    assert_eq!(honest.clone().check(true), Ok(()));
    let (mut wrong, mut stale) = (honest.clone(), honest.clone());
    wrong.snapshots[9].state.boxed ^= 1;
    stale.snapshots[9].state = honest.snapshots[2].state.clone();
    for mut history in [wrong, stale] {
        assert!(history.check(true).unwrap_err().contains("no prefix"));
    }
}

#[test]
fn the_checker_rejects_a_log_that_was_tampered_with() {
    let _watchdog = watchdog();
    let honest = record(&[builder().build().unwrap()], &[Way::Submit], 4, 100);
    assert_eq!(honest.clone().check(true), Ok(()));
    let fault = |tamper: fn(&mut Vec<Vec<Event>>)| {
        let mut history = honest.clone();
        tamper(history.log.as_mut().unwrap());
        history.check(true).unwrap_err()
    };

    assert!(fault(|log| drop(log.pop())).contains("disagrees"));
    assert!(fault(|log| log.push(log[7].clone())).contains("twice"));
    assert!(fault(|log| log.reverse()).contains("not serial"));
    assert!(fault(|log| *log = vec![log.concat()]).contains("as one"));
    assert!(fault(|log| log.iter_mut().for_each(|it| it.truncate(1))).contains("replaying"));
}
