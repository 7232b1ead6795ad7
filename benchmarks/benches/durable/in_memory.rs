//! The same transfers in memory, with no log, and with one event each for a reader on its own thread.

use std::thread;
use std::time::Instant;

use keylane::{Tx, TxHashMap, TxLog, TxResult, snapshot};
use keylane_benchmarks::options::Options;
use keylane_benchmarks::row::{Role, Row, Speed};
use keylane_benchmarks::threads::builder;
use keylane_benchmarks::turns::take_turns;

use crate::{ACCOUNTS, OPENING_BALANCE, Transfer, expected_balances, random_transfers};

const TRANSFERS: usize = 4_000_000;
const CAPACITY: usize = 1 << 16;
const NAMES: [&str; 2] = ["for_each, with a log", "for_each"];

pub(crate) fn measure(name: &str, options: &Options) -> Row {
    let (executor, transfers) = (
        builder().build().expect("it starts"),
        random_transfers(TRANSFERS),
    );
    let balances = TxHashMap::<u64, i64>::from_iter(
        (0..ACCOUNTS as usize).map(|it| (it as u64, OPENING_BALANCE)),
    );
    let key = |it: &Transfer| balances.key_of(&it.from).also(balances.key_of(&it.to));
    let pay = |it: &Transfer, tx: &mut Tx<'_>| -> TxResult<()> {
        balances.modify(tx, &it.from, |balance| *balance -= it.amount)?;
        balances
            .modify(tx, &it.to, |balance| *balance += it.amount)
            .map(drop)
    };
    let total: i64 = transfers.iter().map(|it| it.amount).sum();
    let logged = || {
        let (log, reader) = TxLog::<Transfer>::bounded(CAPACITY);
        let follower = thread::spawn(move || reader.map(|it| it.amount).sum::<i64>());
        let body = |it: &Transfer, tx: &mut Tx<'_>| pay(it, tx).and_then(|()| log.append(tx, *it));
        executor
            .for_each(&transfers, key, body)
            .expect("they commit");
        drop(log);
        assert_eq!(follower.join().ok(), Some(total));
    };
    let rates = take_turns(2, options, |index| {
        let began = Instant::now();
        match index {
            0 => logged(),
            _ => executor
                .for_each(&transfers, key, pay)
                .expect("they commit"),
        }
        TRANSFERS as f64 / began.elapsed().as_secs_f64()
    });

    let view = snapshot(&balances).expect("no transaction runs");
    let expected = expected_balances(&transfers, (0..2 * options.runs).map(|_| TRANSFERS));
    assert!(
        (0..ACCOUNTS)
            .filter_map(|account| view.get(&account))
            .eq(expected)
    );
    let speed = |(name, rates): (&str, Vec<f64>)| Speed::new(name, Role::Ours, TRANSFERS, rates);
    let speeds = NAMES.into_iter().zip(rates).map(speed).collect();
    let mut row = Row::new(
        name,
        "Transfers in memory, 1,000,000 accounts, one event each",
        speeds,
    );
    row.compare(NAMES[0], NAMES[1], Some(0.5));
    row
}
