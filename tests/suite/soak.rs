//! Mixed transactions for as long as `KEYLANE_SOAK_TRANSACTIONS` says. It reads the memory of the
//! whole process, so it runs in a process of its own.

use std::process::Command;
use std::{env, fs, thread};

use keylane::aggregate::Sum;
use keylane::{Tx, TxAggregator, TxQueue, TxResult, atomically};

use crate::common::*;
use crate::stress::{Bank, Transfer};

const ACCOUNTS: u64 = 1 << 14;
const ROUND: u64 = 200_000;

struct Shop {
    bank: Bank,
    receipts: TxQueue<Box<u64>>,
    commits: TxAggregator<Sum<u64>>,
}

impl Shop {
    fn trade<'a>(&'a self, tx: &mut Tx<'a>, kind: usize, transfer: Transfer) -> TxResult<()> {
        self.commits.update(tx, 1)?;
        match kind % 4_096 {
            0 => self.bank.pay(tx, transfer).and_then(|()| blow_up()),
            1..8 => {
                tx.finish(|children| {
                    children.start(|tx, _| self.bank.pay(tx, transfer));
                    children.start(|tx, _| self.bank.pay(tx, transfer));
                })?;
                Ok(())
            }
            8..40 => tx.or_else(
                |tx| self.receipts.push(tx, Box::new(transfer.from)),
                |tx| (0..50).try_for_each(|_| self.receipts.pop(tx).map(drop)),
            ),
            40..80 => {
                tx.spawn(transfer.from, |tx| self.commits.update(tx, 1));
                Ok(())
            }
            _ => self.bank.pay(tx, transfer),
        }
    }
}

/// `None` where the system does not tell.
fn resident_kibibytes() -> Option<u64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find(|line| line.starts_with("VmRSS:"))?;
    line.split_whitespace().nth(1)?.parse().ok()
}

#[test]
#[ignore = "long"]
fn totals_hold_and_memory_stays_flat() -> Outcome {
    if env::var_os("KEYLANE_SOAK_ALONE").is_none() {
        let mut alone = Command::new(env::current_exe().unwrap());
        alone.args(["soak::", "--ignored", "--nocapture"]);
        // glibc lets each thread's heap keep megabytes of free memory. With threads that come and
        // go, that looks like growth.
        alone.env("MALLOC_ARENA_MAX", "1");
        assert!(
            alone
                .env("KEYLANE_SOAK_ALONE", "1")
                .status()
                .unwrap()
                .success()
        );
        return Ok(());
    }
    let rounds = setting("KEYLANE_SOAK_TRANSACTIONS", 10_000_000).div_ceil(ROUND);
    let executor = builder().build()?;
    let shop = &Shop {
        bank: Bank::new(ACCOUNTS),
        receipts: TxQueue::bounded(100),
        commits: TxAggregator::default(),
    };
    let (mut on_callers, mut resident) = (0, Vec::new());
    for round in 0..rounds {
        let _watchdog = watchdog();
        let transfers = Vec::from_iter(shop.bank.transfers(round, ROUND).into_iter().enumerate());
        let (direct, queued) = transfers.split_at(ROUND as usize / 50);
        let (executed, sliced) = queued.split_at(queued.len() / 4);
        // The scopes report the planned panics. The counts below would show any other.
        on_callers += thread::scope(|threads| {
            threads.spawn(|| {
                executor.for_each(sliced, |it| it.1.from, |it, tx| shop.trade(tx, it.0, it.1))
            });
            threads.spawn(|| {
                executor.scope(|scope| {
                    for &(kind, it) in executed {
                        scope.execute(it.from, move |tx| shop.trade(tx, kind, it));
                    }
                })
            });
            let pay = |it: &&(_, Transfer)| atomically(|tx| shop.bank.pay(tx, it.1)).is_ok();
            direct.iter().filter(pay).count()
        });

        let stats = executor.stats();
        let count = |kinds: std::ops::Range<usize>| {
            (round + 1)
                * queued
                    .iter()
                    .filter(|it| kinds.contains(&(it.0 % 4_096)))
                    .count() as u64
        };
        assert_eq!(now(|tx| shop.bank.surplus(tx)), 0);
        assert_eq!(now(|tx| shop.commits.get(tx)), stats.committed);
        assert_eq!(
            finished(&executor),
            (round + 1) * queued.len() as u64 + count(40..80)
        );
        assert!(stats.panicked <= count(0..1));
        resident.extend(resident_kibibytes());
    }

    println!(
        "{} transactions, {on_callers} commits on callers",
        rounds * ROUND
    );
    let peaks = resident.chunks(resident.len().div_ceil(4).max(1));
    let peaks = Vec::from_iter(peaks.filter_map(|quarter| quarter.iter().max().copied()));
    println!("peak resident KiB in each quarter: {peaks:?}");
    assert!(
        peaks
            .iter()
            .all(|&peak| peak <= peaks[0] + peaks[0] / 4 + 4_096)
    );
    Ok(())
}
