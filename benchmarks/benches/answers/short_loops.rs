//! One thread counts visits to 2^16 keys, in loops of a few items each.

use keylane::{Executor, Tx, TxHashMap, TxResult, atomically};
use keylane_benchmarks::contest::{Entry, Work, hold};
use keylane_benchmarks::maps::scramble;
use keylane_benchmarks::maps::shared::Dash;
use keylane_benchmarks::oltp::entry;
use keylane_benchmarks::options::Options;
use keylane_benchmarks::row::{Role, Row};
use keylane_benchmarks::threads::{THREADS, builder};
use rayon::ThreadPool;
use rayon::iter::{IntoParallelRefIterator, ParallelIterator};

const KEYS: u64 = 1 << 16;
const VISITS: u64 = 4_000_000;
const RAYON: &str = "rayon on dashmap";
const ONE_BY_ONE: &str = "atomically";

struct Visits {
    keys: Vec<u64>,
    per_loop: usize,
}

impl Work for Visits {
    fn operation_count(&self) -> usize {
        self.keys.len()
    }

    fn operations_per_transaction(&self) -> usize {
        self.per_loop
    }
}

type Map = TxHashMap<u64, u64>;

fn none_visited() -> impl Iterator<Item = (u64, u64)> {
    (0..KEYS).map(|key| (key, 0))
}

#[inline]
fn visit(map: &Map, key: &u64, tx: &mut Tx<'_>) -> TxResult<Option<u64>> {
    map.modify(tx, key, |visits| std::mem::replace(visits, *visits + 1))
}

fn ours(name: &'static str, role: Role, one_loop: fn(&Executor, &Map, &[u64])) -> Entry<Visits> {
    let load = |_: &Visits| {
        (
            builder().build().expect("it starts"),
            none_visited().collect(),
        )
    };
    let run = move |(executor, map): &mut (Executor, Map), work: &Visits, count: usize| {
        (work.keys[..count].chunks(work.per_loop)).for_each(|keys| one_loop(executor, map, keys));
    };
    entry(name, role, load, run, |(_, map), _, counts| {
        let visits = atomically(|tx| map.values(tx)?.sum::<TxResult<u64>>());
        assert_eq!(visits.ok(), Some(counts.iter().sum::<usize>() as u64));
    })
}

fn rayon_on_dashmap() -> Entry<Visits> {
    let load = |_: &Visits| {
        let mut map = Dash::with_hasher_and_shard_amount(Default::default(), 1_024);
        map.extend(none_visited());
        let pool = rayon::ThreadPoolBuilder::new().num_threads(THREADS).build();
        (pool.expect("it starts"), map)
    };
    let run = |(pool, map): &mut (ThreadPool, Dash<u64, u64>), work: &Visits, count: usize| {
        let visit = |key: &u64| *map.get_mut(key).expect("it is there") += 1;
        for keys in work.keys[..count].chunks(work.per_loop) {
            pool.install(|| keys.par_iter().for_each(visit));
        }
    };
    entry(RAYON, Role::Favourite, load, run, |(_, map), _, counts| {
        let visits: u64 = map.iter().map(|entry| *entry.value()).sum();
        assert_eq!(visits, counts.iter().sum::<usize>() as u64);
    })
}

pub(crate) fn measure(name: &str, per_loop: usize, options: &Options) -> Row {
    let keys = (0..VISITS).map(|number| scramble(number) % KEYS).collect();
    let contenders = vec![
        ours("for_each", Role::Ours, |executor, map, keys| {
            let done =
                executor.for_each(keys, |key| map.key_of(key), |key, tx| visit(map, key, tx));
            done.expect("nothing panics");
        }),
        ours("map", Role::Ours, |executor, map, keys| {
            let outcomes = executor.map(keys, |key| map.key_of(key), |key, tx| visit(map, key, tx));
            std::hint::black_box(outcomes.expect("it runs"));
        }),
        ours(ONE_BY_ONE, Role::Favourite, |_, map, keys| {
            keys.iter()
                .for_each(|key| _ = atomically(|tx| visit(map, key, tx)).expect("it commits"));
        }),
        rayon_on_dashmap(),
    ];
    let speeds = hold(Visits { keys, per_loop }, contenders, options);
    let mut row = Row::new(
        name,
        &format!("loops of {per_loop} items, 2^16 keys"),
        speeds,
    );
    row.compare_with_fastest("for_each", &[RAYON, ONE_BY_ONE], Some(0.8));
    row.compare_with_fastest("map", &[RAYON, ONE_BY_ONE], None);
    row
}
