//! Many conflicting transactions at once: totals are conserved, and all finish.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread;

use keylane::{Contention, Executor, Tx, TxArray, TxCell, TxHashMap, TxResult, TxTreeMap};
use keylane::{Scheduler, atomically};
use rand::RngExt;

use crate::common::*;

const OPENING: i64 = 100;

/// Accounts dealt over the four kinds of storage. The maps hold no empty account, so they churn.
pub(crate) struct Bank {
    accounts: u64,
    cells: Vec<TxCell<i64>>,
    array: TxArray<i64>,
    hashed: TxHashMap<u64, i64>,
    ordered: TxTreeMap<u64, i64>,
}

#[derive(Clone, Copy)]
pub(crate) struct Transfer {
    pub(crate) from: u64,
    to: u64,
    amount: i64,
}

impl Bank {
    pub(crate) fn new(accounts: u64) -> Self {
        assert!(accounts.is_multiple_of(4));
        let each = || (0..accounts / 4).map(|slot| (slot, OPENING));
        Self {
            accounts,
            cells: each().map(|_| TxCell::new(OPENING)).collect(),
            array: each().map(|_| OPENING).collect(),
            hashed: each().collect(),
            ordered: each().collect(),
        }
    }

    fn add(&self, tx: &mut Tx, account: u64, amount: i64) -> TxResult<i64> {
        let slot = account / 4;
        let add = |balance: &mut i64| {
            *balance += amount;
            *balance
        };
        let balance = match account % 4 {
            0 => self.cells[slot as usize].modify(tx, add)?,
            1 => self.array.modify(tx, slot as usize, add)?,
            2 => self.hashed.upsert(tx, slot, || 0, add)?,
            _ => self.ordered.upsert(tx, slot, || 0, add)?,
        };
        match (balance, account % 4) {
            (0, 2) => self.hashed.delete(tx, &slot)?,
            (0, 3) => self.ordered.delete(tx, &slot)?,
            _ => {}
        }
        Ok(balance)
    }

    /// Credits first, so that an overdraft has something to roll back.
    pub(crate) fn pay(&self, tx: &mut Tx, transfer: Transfer) -> TxResult<()> {
        self.add(tx, transfer.to, transfer.amount)?;
        if self.add(tx, transfer.from, -transfer.amount)? < 0 {
            return tx.abort("overdrawn");
        }
        Ok(())
    }

    /// How much money has appeared from nowhere.
    pub(crate) fn surplus(&self, tx: &mut Tx) -> TxResult<i64> {
        let mut total: i64 = self.array.to_vec(tx)?.iter().sum();
        for cell in &self.cells {
            total += cell.get(tx)?;
        }
        let balance = |entry: TxResult<(u64, i64)>| Ok(entry?.1);
        total += self.hashed.iter(tx)?.map(balance).sum::<TxResult<i64>>()?;
        total += self.ordered.iter(tx)?.map(balance).sum::<TxResult<i64>>()?;
        Ok(total - OPENING * self.accounts as i64)
    }

    pub(crate) fn transfers(&self, seed: u64, count: u64) -> Vec<Transfer> {
        let mut random = random(seed);
        let transfer = |_| Transfer {
            from: random.random_range(0..self.accounts),
            to: random.random_range(0..self.accounts),
            amount: 50 * random.random_range(1..=2),
        };
        (0..count).map(transfer).collect()
    }
}

/// Sends `2 * count` transfers: half by `execute` and half by `for_each`, from two threads.
fn send_transfers(executor: &Executor, bank: &Bank, seed: u64, count: u64) {
    thread::scope(|threads| {
        threads.spawn(|| {
            let transfers = bank.transfers(2 * seed, count);
            let paid = executor.for_each(&transfers, |it| it.from, |&it, tx| bank.pay(tx, it));
            paid.unwrap();
        });
        let paid = executor.scope(|scope| {
            for transfer in bank.transfers(2 * seed + 1, count) {
                scope.execute(transfer.from, move |tx| bank.pay(tx, transfer));
            }
        });
        paid.unwrap();
    });
}

fn conserve_totals(count: u64) {
    let _watchdog = watchdog();
    for accounts in [8, 1_024] {
        for (name, setup) in all_setups(accounts) {
            let count = if name == "cramped" { count / 10 } else { count };
            let (executor, bank) = (setup.build().unwrap(), Bank::new(accounts));
            send_transfers(&executor, &bank, accounts, count);

            let stats = executor.stats();
            assert_eq!(now(|tx| bank.surplus(tx)), 0, "{name}");
            let ended = stats.committed + stats.aborted + stats.panicked + stats.cancelled;
            assert_eq!(
                (ended, stats.panicked + stats.cancelled),
                (2 * count, 0),
                "{name}"
            );
            assert!(stats.committed > 0 && stats.aborted > 0, "{name}");
            assert!(name == "polka" || stats.conflicts <= 2 * count, "{name}");
        }
    }
}

#[test]
fn transfers_conserve_the_total_under_every_scheduler() {
    conserve_totals(3_000);
}

#[test]
#[ignore = "long"]
fn transfers_conserve_the_total_at_length() {
    conserve_totals(50_000 * scale());
}

fn share_data(count: u64) {
    let _watchdog = watchdog();
    for contention in [Contention::Delegation, Contention::Polka] {
        let bank = &Bank::new(32);
        let executors =
            [restless().contention(contention), builder()].map(|it| it.build().unwrap());
        let (audits, wrong) = (&AtomicU64::new(0), &AtomicU64::new(0));
        thread::scope(|threads| {
            for (seed, executor) in (0..).zip(&executors) {
                threads.spawn(move || send_transfers(executor, bank, seed, count));
                threads.spawn(move || {
                    for transfer in bank.transfers(10 + seed, count) {
                        let _ = atomically(|tx| bank.pay(tx, transfer));
                    }
                });
            }
            for _ in 0..count / 20 {
                now(|tx| Ok(wrong.fetch_add(bank.surplus(tx)?.unsigned_abs(), Relaxed)));
                audits.fetch_add(1, Relaxed);
            }
        });
        assert_eq!((audits.load(Relaxed), wrong.load(Relaxed)), (count / 20, 0));
        assert_eq!(now(|tx| bank.surplus(tx)), 0);
        assert_eq!(executors.each_ref().map(finished), [2 * count; 2]);
        assert!(executors[1].stats().conflicts <= 2 * count);
    }
}

#[test]
fn two_executors_and_atomically_share_the_same_data() {
    share_data(3_000);
}

#[test]
#[ignore = "long"]
fn two_executors_and_atomically_share_the_same_data_at_length() {
    share_data(50_000 * scale());
}

#[test]
fn conflicts_never_outnumber_transactions_even_if_all_collide() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder().scheduler(Scheduler::RoundRobin).build()?;
    let cells = &TxArray::from_fn(4, |_| 0);
    for round in 1..=20 {
        executor.scope(|scope| {
            for first in 0..8 {
                scope.execute(0, move |tx| {
                    for step in 0..4 {
                        cells.modify(tx, (first + step) % 4, |count| *count += 1)?;
                        thread::yield_now();
                    }
                    Ok(())
                });
            }
        })?;
        assert!(executor.stats().conflicts <= 8 * round);
    }
    assert_eq!(now(|tx| cells.to_vec(tx)), [160; 4]);
    Ok(())
}

#[test]
fn a_transaction_over_ten_thousand_keys_commits_among_short_writers() -> Outcome {
    let _watchdog = watchdog();
    let (executor, other) = (builder().capacity(64).build()?, builder().build()?);
    let (counts, stop) = (
        &TxArray::from_fn(10_000, |_| 0_u64),
        &AtomicBool::new(false),
    );
    let attempts = &AtomicU64::new(0);
    let long = |tx: &mut Tx| {
        attempts.fetch_add(1, Relaxed);
        (0..10_000).try_for_each(|index| counts.modify(tx, index, |count| *count += 1 << 32))
    };
    let indices = |seed| {
        let mut random = random(seed);
        std::iter::repeat_with(move || random.random_range(0..10_000))
            .take_while(|_| !stop.load(Relaxed))
    };
    let short = |index| move |tx: &mut Tx| counts.modify(tx, index, |count| *count += 1);
    let taken = executor.scope(|scope| {
        thread::scope(|threads| {
            threads.spawn(|| indices(1).for_each(|at| scope.execute(at as u64, short(at))));
            threads.spawn(|| indices(2).for_each(|at| now(short(at))));
            until(|| finished(&executor) > 1_000);
            let runs: [&dyn Fn() -> Outcome; 3] = [
                &|| scope.submit(0, long).wait(),
                &|| other.scope(|scope| scope.execute(0, long)),
                &|| atomically(long),
            ];
            let taken = runs.map(|run| run().map(|()| attempts.swap(0, Relaxed)));
            stop.store(true, Relaxed);
            taken
        })
    })?;
    // Each setback uses up a rival: one of the lanes, eight a worker, or an older waiter.
    for attempts in taken {
        let attempts = attempts?;
        assert!(attempts <= 16 * workers() as u64 + 8, "{attempts} attempts");
    }
    assert!(now(|tx| counts.to_vec(tx)).iter().all(|n| n >> 32 == 3));
    Ok(())
}

#[test]
fn all_that_is_accepted_ends_in_one_of_four_ways() -> Outcome {
    let _watchdog = watchdog();
    for (name, setup) in all_setups(16) {
        let (executor, accepted) = (setup.build()?, Count::default());
        let (cell, queue) = (keylane::TxCell::new(0), keylane::TxQueue::<u8>::unbounded());
        for number in 0..2_000_u64 {
            let (cell, queue, inner, calls) = (
                cell.clone(),
                queue.clone(),
                executor.clone(),
                accepted.clone(),
            );
            let body = move |tx: &mut keylane::Tx| {
                if number % 3 == 0 {
                    calls.add();
                    inner.execute(number % 5, |_| Ok(()));
                }
                cell.modify(tx, |count| *count += 1)?;
                match number % 7 {
                    0 => tx.abort("as planned"),
                    1 => blow_up(),
                    2 => queue.pop(tx).map(drop),
                    _ => Ok(()),
                }
            };
            accepted.add();
            match number % 100 {
                0..10 => _ = executor.submit(number % 16, body).cancel(),
                10..20 => drop(executor.run(number % 16, body)),
                _ if number % 7 == 2 => executor.execute(0, |_| Ok(())),
                _ => executor.execute(number % 16, body),
            }
        }
        executor.shutdown(keylane::Shutdown::Drain, LONG)?;
        let stats = executor.stats();
        let ended = stats.committed + stats.aborted + stats.panicked + stats.cancelled;
        assert_eq!(ended, accepted.get() as u64, "{name}");
    }
    Ok(())
}
