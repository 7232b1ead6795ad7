//! Speculation gives the loop's state and results, and avoids the retries that it promises to.

use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use keylane::aggregate::Sum;
use keylane::operation::{Load, Store};
use keylane::speculate::{Detector, Outcome, Speculation};
use keylane::{
    Error, Executor, Key, Tx, TxAggregator, TxArray, TxCell, TxHashMap, TxQueue, TxResult,
    TxTreeMap, atomically,
};

use crate::common::{now, watchdog};

const DETECTORS: [Detector; 2] = [Detector::Sequences, Detector::WriteSets];

fn executor(workers: usize) -> Executor {
    Executor::builder().workers(workers).build().unwrap()
}

struct World {
    cell: TxCell<u64>,
    array: TxArray<u64>,
    hashed: TxHashMap<u64, u64>,
    ordered: TxTreeMap<u64, u64>,
    sum: TxAggregator<Sum<u64>>,
    log: Mutex<Vec<u64>>,
}

impl World {
    fn new(size: u64) -> Self {
        Self {
            cell: TxCell::new(0),
            array: (0..size).collect(),
            hashed: (0..size).step_by(2).map(|key| (key, key)).collect(),
            ordered: (0..size).step_by(3).map(|key| (key, key)).collect(),
            sum: TxAggregator::default(),
            log: Mutex::default(),
        }
    }

    /// A few operations chosen by `seed`, each using what the ones before it returned.
    fn task<'a>(&'a self, seed: u64, tx: &mut Tx<'a>) -> TxResult<u64> {
        let random = |step: u64, salt: u8| Key::hashed((seed, step, salt)).point();
        let (mut seen, size) = (0_u64, self.array.len() as u64);
        tx.on_commit(move || self.log.lock().unwrap().push(seed));
        tx.on_abort(move || self.log.lock().unwrap().push(!seed));
        for step in 0..1 + random(0, 0) % 6 {
            // Half of the steps return to the task's first key, to read its own writes.
            let key = random(step * (random(step, 1) % 2), 2) % size;
            let (index, value) = (key as usize, seen % 1000 + step);
            let some = |found: Option<u64>| found.map_or(0, |found| found + 1);
            let got = match random(step, 3) % 200 {
                0..25 => self.array.get(tx, index)?,
                25..40 => self.array.set(tx, index, value).map(|()| 0)?,
                40..55 => self
                    .array
                    .update(tx, index, move |v| *v = (*v * 3 + value) % 1009)
                    .map(|()| 0)?,
                55..65 => self.array.update(tx, index, |v| *v ^= 1).map(|()| 0)?,
                65..75 => self.array.replace(tx, index, value)?,
                75..95 => some(self.hashed.get(tx, &key)?),
                95..105 => self.hashed.put(tx, key, value).map(|()| 0)?,
                105..115 => {
                    self.hashed
                        .upsert(tx, key, || 7, |v| std::mem::replace(v, *v / 2 + value))?
                }
                115..120 => some(self.hashed.remove(tx, &key)?),
                120..135 => some(self.ordered.get(tx, &key)?),
                135..150 => some(self.ordered.insert(tx, key, value)?),
                150..155 => self.ordered.delete(tx, &key).map(|()| 0)?,
                155..158 => some(
                    self.ordered
                        .modify(tx, &key, |v| std::mem::replace(v, value))?,
                ),
                158..164 => self
                    .ordered
                    .range(tx, key..key + 9)?
                    .map(|e| Ok(e?.1))
                    .sum::<TxResult<u64>>()?,
                164..166 => (self.hashed.len(tx)? + self.ordered.len(tx)?) as u64,
                166..168 => some(self.ordered.last(tx)?.map(|(_, value)| value)),
                168..178 => self.cell.update(tx, move |v| *v += value).map(|()| 0)?,
                178..180 => self.cell.get(tx)?,
                180..183 => self.sum.update(tx, value).map(|()| 0)?,
                183..185 => self.sum.get(tx)?,
                185..187 => tx.or_else(
                    |tx| self.array.set(tx, index, 0).and_then(|()| tx.retry()),
                    |_| Ok(5),
                )?,
                187..196 if seen % 3 == 1 => tx.abort(format!("saw {seen}"))?,
                196..200 if seen % 3 == 2 => {
                    std::panic::resume_unwind(Box::new(format!("saw {seen}")))
                }
                _ => 0,
            };
            seen = seen.wrapping_mul(31).wrapping_add(got);
        }
        Ok(seen)
    }

    fn state(&self) -> String {
        let state = atomically(|tx| {
            let mut hashed = self.hashed.iter(tx)?.collect::<TxResult<Vec<_>>>()?;
            hashed.sort_unstable();
            let ordered = self.ordered.iter(tx)?.collect::<TxResult<Vec<_>>>()?;
            Ok((
                self.cell.get(tx)?,
                self.array.to_vec(tx)?,
                hashed,
                ordered,
                self.sum.get(tx)?,
            ))
        });
        format!("{state:?} {:?}", self.log.lock().unwrap())
    }
}

#[test]
fn both_modes_equal_a_loop_under_both_detectors() {
    let _watchdog = watchdog();
    let (mut guesses, mut retries) = (0, 0);
    for case in 0..48_u64 {
        let (size, workers) = (
            [8, 300, 5_000][case as usize % 3],
            [1, 2, 2, 8][case as usize / 3 % 4],
        );
        let in_order = case / 24 == 0;
        let mode = if in_order {
            Speculation::in_order()
        } else {
            Speculation::any_order()
        };
        let seeds: Vec<u64> = (case * 1_000..).take(600).collect();
        let (ours, serial) = (&World::new(size), &World::new(size));
        // Pauses depend on the clock, so most cases do without, and always guess.
        let mode = if case % 4 == 0 {
            mode
        } else {
            mode.without_pauses()
        };
        let speculation = mode.detector(DETECTORS[case as usize / 12 % 2]);
        let outcome = speculation
            .run(&executor(workers), &seeds, |&seed, tx| ours.task(seed, tx))
            .unwrap();

        // The callbacks tell the order in which the tasks took effect.
        let order: Vec<u64> = ours
            .log
            .lock()
            .unwrap()
            .iter()
            .map(|&seed| seed.min(!seed))
            .collect();
        assert_eq!(order.len(), seeds.len());
        assert!(!in_order || order == seeds, "case {case}");
        for seed in order {
            let expected = atomically(|tx| serial.task(seed, tx));
            let result = &outcome.results[(seed - seeds[0]) as usize];
            assert_eq!(
                format!("{result:?}"),
                format!("{expected:?}"),
                "case {case}, task {seed}"
            );
        }
        assert_eq!(ours.state(), serial.state(), "case {case}");
        (guesses, retries) = (guesses + outcome.guesses, retries + outcome.retries);
    }
    assert!(
        retries > 1_000 && guesses - retries > 1_000,
        "{guesses} guesses, {retries} retries"
    );
}

/// Runs 500 tasks on a cell under both detectors, and returns its value.
fn pattern(harmless: bool, task: fn(&TxCell<i64>, i64, &mut Tx) -> TxResult<i64>) -> i64 {
    let items: Vec<i64> = (1..=500).collect();
    let run = |speculation: Speculation, cell: &TxCell<i64>| -> (Vec<i64>, i64, u64) {
        let outcome = speculation
            .run(&executor(2), &items, |&item, tx| task(cell, item, tx))
            .unwrap();
        let Outcome {
            results, retries, ..
        } = outcome;
        (
            results.into_iter().map(Result::unwrap).collect(),
            atomically(|tx| cell.get(tx)).unwrap(),
            retries,
        )
    };
    let (cell, sequences) = (TxCell::new(0), Speculation::in_order().without_pauses());
    let ours = run(
        if harmless {
            sequences.allow_stale_reads(&cell)
        } else {
            sequences
        },
        &cell,
    );
    let baseline = run(
        Speculation::in_order()
            .without_pauses()
            .detector(Detector::WriteSets),
        &TxCell::new(0),
    );
    assert_eq!((&ours.0, ours.1, ours.2), (&baseline.0, baseline.1, 0));
    assert!(baseline.2 > 30);
    ours.1
}

#[test]
fn the_five_patterns_need_no_retry() {
    let _watchdog = watchdog();
    let identity = pattern(false, |work, item, tx| {
        work.update(tx, move |work| *work += item)?;
        let peak = work.get(tx)?;
        work.update(tx, move |work| *work -= item).map(|()| peak)
    });
    let reduction = pattern(false, |sum, item, tx| {
        sum.update(tx, move |sum| *sum += item).map(|()| 0)
    });
    let shared_as_local = pattern(false, |scratch, item, tx| {
        scratch.set(tx, item)?;
        scratch.modify(tx, |scratch| *scratch *= 2)?;
        scratch.get(tx)
    });
    let equal_writes = pattern(false, |colour, _, tx| colour.set(tx, 9).map(|()| 0));
    let spurious_reads = pattern(true, |max, item, tx| {
        if max.get(tx)? < item {
            max.update(tx, move |max| *max = item.max(*max))?;
        }
        Ok(0)
    });
    let values = [
        identity,
        reduction,
        shared_as_local,
        equal_writes,
        spurious_reads,
    ];
    assert_eq!(values, [0, 125_250, 1_000, 9, 500]);
}

/// Janus, section 5.3: the sequences on `x` commute, and yet the tasks do not.
#[test]
fn commuting_writes_do_not_excuse_a_read_that_would_differ() {
    let _watchdog = watchdog();
    let (x, y) = (&TxCell::new(0), &TxCell::new(0));
    let outcome = Speculation::in_order().run(&executor(2), &[false, true], |&looks, tx| {
        if looks && x.get(tx)? == 0 {
            y.set(tx, 1)?;
        }
        x.set(tx, 1)
    });
    assert_eq!(outcome.unwrap().retries, 1);
    assert_eq!(atomically(|tx| y.get(tx)).unwrap(), 0);
}

#[test]
fn tasks_and_other_transactions_see_only_whole_transfers() {
    let _watchdog = watchdog();
    let (executor, balances) = (executor(3), &TxArray::from_fn(8, |_| 0_i64));
    let pay = move |&n: &usize, tx: &mut Tx| {
        assert_eq!(balances.to_vec(tx)?.iter().sum::<i64>(), 0);
        balances.update(tx, n % 8, |balance| *balance -= 1)?;
        balances.update(tx, (n + 1) % 8, |balance| *balance += 1)
    };
    let items: Vec<usize> = (0..4_000).collect();
    thread::scope(|threads| {
        threads.spawn(|| {
            items
                .iter()
                .for_each(|n| atomically(|tx| pay(n, tx)).unwrap())
        });
        threads.spawn(|| executor.for_each(&items, |&n| n as u64, pay).unwrap());
        let outcome = Speculation::in_order().run(&executor, &items, pay).unwrap();
        assert!(outcome.results.iter().all(Result::is_ok));
    });
    assert_eq!(atomically(|tx| balances.to_vec(tx)).unwrap(), [0; 8]);
}

#[test]
fn a_task_that_retries_waits_with_the_earlier_ones_committed() {
    let _watchdog = watchdog();
    let (executor, asks, answers) = (executor(2), &TxQueue::unbounded(), &TxQueue::unbounded());
    thread::scope(|threads| {
        threads.spawn(|| atomically(|tx| asks.pop(tx).and_then(|n: u32| answers.push(tx, n + 1))));
        let outcome = Speculation::in_order().run(&executor, &[true, false], |&first, tx| {
            if first {
                asks.push(tx, 41).map(|()| 0)
            } else {
                answers.pop(tx)
            }
        });
        assert!(matches!(outcome.unwrap().results[..], [Ok(0), Ok(42)]));
    });

    // In any order, the task that wakes the others may come long after them.
    let items: Vec<u32> = (0..400).collect();
    let outcome = Speculation::any_order().run(&executor, &items, |&n, tx| {
        if n < 200 {
            asks.pop(tx)
        } else {
            asks.push(tx, n).map(|()| 0)
        }
    });
    assert_eq!(
        outcome
            .unwrap()
            .results
            .into_iter()
            .map(Result::unwrap)
            .sum::<u32>(),
        (200..400).sum::<u32>()
    );
}

#[test]
fn no_tasks_give_no_results_and_a_stopped_executor_an_error() {
    let executor = executor(2);
    let run = |items| Speculation::in_order().run(&executor, items, |&n: &u8, _| Ok(n));
    assert!(run(&[]).unwrap().results.is_empty());
    executor
        .shutdown(keylane::Shutdown::Drain, Duration::MAX)
        .unwrap();
    assert!(matches!(run(&[1]), Err(Error::ShutDown)));
}

#[test]
fn a_guess_that_polls_an_earlier_state_is_given_up() {
    let _watchdog = watchdog();
    type Poll = fn(&TxCell<bool>, &mut Tx) -> TxResult<bool>;
    let polls: [Poll; 3] = [
        |flag, tx| flag.get(tx),
        |flag, tx| flag.apply(tx, Load),
        |flag, tx| flag.modify(tx, |flag| *flag),
    ];
    for poll in polls {
        let (flag, looks) = (&TxCell::new(false), &AtomicUsize::new(0));
        let outcome = Speculation::in_order().run(&executor(2), &[true, false], |&first, tx| {
            if first {
                flag.set(tx, true)?;
            }
            // The limit only keeps a failure from using up the memory.
            while !poll(flag, tx)? && looks.fetch_add(1, Relaxed) < 2_000_000 {}
            Ok(())
        });
        assert!(outcome.is_ok() && looks.load(Relaxed) < 2_000_000);
    }
}

#[test]
fn a_task_that_retries_having_read_nothing_aborts_alone() {
    let _watchdog = watchdog();
    let outcome = Speculation::in_order().run(&executor(2), &[0, 1, 2], |&task, tx| {
        if task == 1 { tx.retry() } else { Ok(task) }
    });
    let results = outcome.unwrap().results;
    assert!(matches!(
        results[..],
        [Ok(0), Err(Error::Aborted(_)), Ok(2)]
    ));
}

#[test]
fn an_update_that_panics_fails_its_task_although_it_is_overwritten() {
    let _watchdog = watchdog();
    let cell = &TxCell::new(0_u8);
    let outcome = Speculation::in_order().run(&executor(2), &[()], |(), tx| {
        cell.update(tx, |left| *left = left.checked_sub(1).expect("none left"))?;
        cell.set(tx, 7)
    });
    assert!(matches!(
        outcome.unwrap().results[..],
        [Err(Error::Panicked(_))]
    ));
}

/// Equal whatever its case.
#[derive(Clone, Copy, Debug)]
struct Letter(char);

impl PartialEq for Letter {
    fn eq(&self, other: &Self) -> bool {
        self.0.eq_ignore_ascii_case(&other.0)
    }
}

impl Eq for Letter {}

impl Hash for Letter {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.to_ascii_lowercase().hash(state);
    }
}

/// The stored key after `respell`, in the loop and under speculation.
fn spellings(
    respell: impl Fn(&TxHashMap<Letter, u64>, &mut Tx) -> TxResult<()> + Sync,
) -> [char; 2] {
    let _watchdog = watchdog();
    let maps = [(); 2].map(|()| TxHashMap::from_iter([(Letter('a'), 0)]));
    now(|tx| respell(&maps[0], tx));
    let run = Speculation::in_order().run(&executor(2), &[()], |(), tx| respell(&maps[1], tx));
    run.unwrap();
    maps.map(|map| now(|tx| Ok(map.iter(tx)?.next().unwrap()?.0.0)))
}

#[test]
fn a_key_that_is_removed_and_put_again_is_the_new_one() {
    let [looped, speculated] = spellings(|map, tx| {
        map.put(tx, Letter('a'), 1)?;
        map.delete(tx, &Letter('a'))?;
        map.put(tx, Letter('A'), 2)
    });
    assert_eq!(looped, speculated);
}

#[test]
fn a_key_that_is_removed_and_stored_again_by_operations_is_the_new_one() {
    let [looped, speculated] = spellings(|map, tx| {
        map.apply(tx, Letter('a'), Store(None))?;
        map.apply(tx, Letter('A'), Store(Some(2)))
    });
    assert_eq!(looped, speculated);
}

#[test]
fn on_abort_after_an_update_that_panics_does_not_run() {
    fn task<'a>(stock: &TxCell<u64>, calls: &'a AtomicUsize, tx: &mut Tx<'a>) -> TxResult<()> {
        stock.update(tx, |stock| *stock = stock.checked_sub(1).expect("in stock"))?;
        tx.on_abort(|| _ = calls.fetch_add(1, Relaxed));
        Ok(())
    }
    let _watchdog = watchdog();
    let (stock, calls) = (TxCell::new(0), [0, 0].map(AtomicUsize::new));
    atomically(|tx| task(&stock, &calls[0], tx)).unwrap_err();
    let run =
        Speculation::in_order().run(&executor(2), &[()], |(), tx| task(&stock, &calls[1], tx));
    assert!(run.unwrap().results[0].is_err());
    assert_eq!(calls[0].load(Relaxed), calls[1].load(Relaxed));
}

#[test]
fn a_caught_index_panic_ends_as_in_the_loop() {
    let _watchdog = watchdog();
    let array = TxArray::from_fn(1, |_| 0);
    let task = |tx: &mut Tx| {
        let modify = AssertUnwindSafe(|| array.modify(tx, 1, |count| *count += 1));
        Ok(catch_unwind(modify).is_err())
    };
    let looped = atomically(task).ok();
    let run = Speculation::in_order().run(&executor(2), &[()], |(), tx| task(tx));
    assert_eq!(looped, run.unwrap().results.remove(0).ok());
}

#[test]
fn a_task_edits_the_entry_that_it_has_just_put_in_an_empty_map() -> Result<(), keylane::Error> {
    let _watchdog = watchdog();
    let maps = Vec::from_iter((0..200).map(|_| TxTreeMap::new()));
    Speculation::in_order().run(&crate::common::builder().build()?, &maps, |map, tx| {
        map.put(tx, 0, 1)?;
        if let Some(mut entry) = map.edit(tx, &0)? {
            *entry.field(|value| value) += 1;
        }
        Ok(())
    })?;
    assert!(maps.iter().all(|map| now(|tx| map.get(tx, &0)) == Some(2)));
    Ok(())
}

#[test]
fn the_timed_tasks_of_a_long_list_commit_while_a_later_one_waits() {
    let _watchdog = watchdog();
    for waiter in [7, 8, 9, 40] {
        let (done, is_open) = (&TxCell::new(0), &TxCell::new(false));
        let items = Vec::from_iter(0..1_000);
        std::thread::scope(|threads| {
            threads.spawn(|| {
                atomically(|tx| match done.get(tx)? == waiter {
                    true => is_open.set(tx, true),
                    false => tx.retry(),
                })
            });
            let outcome = Speculation::in_order().run(&executor(2), &items, |&item, tx| {
                if item == waiter && !is_open.get(tx)? {
                    return tx.retry();
                }
                done.replace(tx, item + 1)
            });
            assert!(
                outcome
                    .unwrap()
                    .results
                    .into_iter()
                    .map(Result::unwrap)
                    .eq(0..1_000)
            );
        });
    }
}
