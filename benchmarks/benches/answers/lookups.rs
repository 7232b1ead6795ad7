//! A million lookups in four million entries, with the results in order.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use dashmap::DashMap;
use keylane::{Executor, RandomState, TxHashMap};
use keylane_benchmarks::contest::{Entry, Work, hold};
use keylane_benchmarks::maps::scramble;
use keylane_benchmarks::oltp::entry;
use keylane_benchmarks::options::Options;
use keylane_benchmarks::row::{Role, Row};
use keylane_benchmarks::runs::PLAIN_THREAD;
use keylane_benchmarks::threads::{builder, on_threads, shares};

const ENTRIES: u64 = 1 << 22;
const LOOKUPS: u64 = 1 << 20;

struct Lookups(Vec<u64>);

impl Work for Lookups {
    fn operation_count(&self) -> usize {
        self.0.len()
    }
}

fn entries() -> impl Iterator<Item = (u64, u64)> {
    (0..ENTRIES).map(|key| (key, 3 * key))
}

/// A contender that keeps the answers of its last run, of which `value` reads one.
fn contender<M: 'static, A: 'static>(
    name: &'static str,
    role: Role,
    load: fn(&Lookups) -> (M, Vec<A>),
    look_up: fn(&M, &[u64]) -> Vec<A>,
) -> Entry<Lookups>
where
    for<'a> &'a A: Answer,
{
    let run = move |(map, answers): &mut (M, Vec<A>), work: &Lookups, count: usize| {
        *answers = look_up(map, &work.0[..count]);
    };
    entry(name, role, load, run, |(_, answers), work, counts| {
        let due = work.0[..counts[counts.len() - 1]]
            .iter()
            .map(|key| Some(3 * key));
        assert!(answers.iter().map(Answer::value).eq(due));
    })
}

trait Answer {
    fn value(self) -> Option<u64>;
}

impl Answer for &Option<u64> {
    fn value(self) -> Option<u64> {
        *self
    }
}

impl Answer for &Result<Option<u64>, keylane::Error> {
    fn value(self) -> Option<u64> {
        *self.as_ref().ok()?
    }
}

impl Answer for &AtomicU64 {
    fn value(self) -> Option<u64> {
        Some(self.load(Relaxed))
    }
}

type Ours = (Executor, TxHashMap<u64, u64>);

fn ours() -> Ours {
    (builder().build().expect("it starts"), entries().collect())
}

fn through_callbacks((executor, map): &Ours, keys: &[u64]) -> Vec<AtomicU64> {
    let answers = Vec::from_iter(keys.iter().map(|_| AtomicU64::new(0)));
    let items = Vec::from_iter(keys.iter().copied().zip(&answers));
    let done = executor.for_each(
        &items,
        |(key, _)| map.key_of(key),
        |&(key, answer), tx| {
            let value = map.get(tx, &key)?.unwrap_or(0);
            tx.on_commit(move || answer.store(value, Relaxed));
            Ok(())
        },
    );
    done.expect("nothing panics");
    answers
}

fn on_dashmap(map: &DashMap<u64, u64, RandomState>, keys: &[u64]) -> Vec<Option<u64>> {
    let mut answers = vec![None; keys.len()];
    let share = shares(keys, 1).next().map_or(1, <[u64]>::len);
    on_threads(
        shares(keys, 1).zip(answers.chunks_mut(share)),
        |(keys, answers)| {
            for (key, answer) in keys.iter().zip(answers) {
                *answer = map.get(key).map(|value| *value);
            }
        },
    );
    answers
}

pub(crate) fn measure(name: &str, options: &Options) -> Row {
    let work = Lookups(
        (0..LOOKUPS)
            .map(|number| scramble(number) % ENTRIES)
            .collect(),
    );
    let contenders = vec![
        contender(
            "map",
            Role::Ours,
            |_| (ours(), Vec::new()),
            |(executor, map), keys| {
                let answers = executor.map(keys, |key| map.key_of(key), |key, tx| map.get(tx, key));
                answers.expect("it is running")
            },
        ),
        contender(
            "on_commit",
            Role::Ours,
            |_| (ours(), Vec::new()),
            through_callbacks,
        ),
        contender(
            "dashmap",
            Role::Favourite,
            |_| (entries().collect(), Vec::new()),
            on_dashmap,
        ),
        contender(
            PLAIN_THREAD,
            Role::Favourite,
            |_| (entries().collect(), Vec::new()),
            |map: &HashMap<u64, u64, RandomState>, keys| {
                keys.iter().map(|key| map.get(key).copied()).collect()
            },
        ),
    ];
    let speeds = hold(work, contenders, options);
    let mut row = Row::new(
        name,
        "2^20 lookups in 2^22 entries, results in order",
        speeds,
    );
    row.compare("map", PLAIN_THREAD, Some(1.5));
    row.compare("map", "dashmap", Some(1.5));
    row.compare("on_commit", PLAIN_THREAD, None);
    row
}
