//! Tokio tasks that each await one call after another, on a map with `String` keys. Nine calls in
//! ten read, and the tenth counts a visit. As in a service, the map lives as long as the program.

use std::future::ready;

use dashmap::DashMap;
use keylane::{Executor, RandomState, Tx, TxHashMap, TxResult, atomically};
use keylane_benchmarks::contest::{Entry, Work, hold};
use keylane_benchmarks::maps::{Datum, scramble};
use keylane_benchmarks::oltp::entry;
use keylane_benchmarks::options::Options;
use keylane_benchmarks::row::{Role, Row};
use keylane_benchmarks::threads::{THREADS, builder};
use tokio::runtime::Runtime;

const KEYS: u64 = 1 << 16;
const CALLS: u64 = 1 << 21;
/// A task lets others run after this many calls, as it would between requests.
const CALLS_PER_YIELD: usize = 64;

struct Call {
    key: String,
    writes: bool,
}

struct Sessions {
    calls: &'static [Call],
    tasks: usize,
    runtime: Runtime,
}

impl Work for Sessions {
    fn operation_count(&self) -> usize {
        self.calls.len()
    }
}

impl Sessions {
    fn serve<S: Send + 'static, F: Future<Output = u64> + Send>(
        &self,
        count: usize,
        start: impl Fn() -> S,
        call: impl Fn(&mut S, &'static Call) -> F + Copy + Send + 'static,
    ) {
        let task = |calls: &'static [Call]| {
            let mut state = start();
            self.runtime.spawn(async move {
                for request in calls.chunks(CALLS_PER_YIELD) {
                    for one in request {
                        std::hint::black_box(call(&mut state, one).await);
                    }
                    tokio::task::yield_now().await;
                }
            })
        };
        let tasks = Vec::from_iter(
            self.calls[..count]
                .chunks(count.div_ceil(self.tasks))
                .map(task),
        );
        for task in tasks {
            self.runtime.block_on(task).expect("no task panics");
        }
    }

    fn check(&self, counts: &[usize], visits: u64) {
        let writes = |&count: &usize| {
            self.calls[..count]
                .iter()
                .filter(|call| call.writes)
                .count()
        };
        assert_eq!(visits, counts.iter().map(writes).sum::<usize>() as u64);
    }
}

fn forever<M: FromIterator<(String, u64)>>() -> &'static M {
    Box::leak(Box::new(
        (0..KEYS).map(|key| (String::of(key), 0)).collect(),
    ))
}

type Map = TxHashMap<String, u64>;
type Ours = (Executor, &'static Map);

#[inline]
fn visit(map: &Map, call: &Call, tx: &mut Tx<'_>) -> TxResult<u64> {
    let visits = match call.writes {
        true => map.modify(tx, &call.key, |visits| {
            std::mem::replace(visits, *visits + 1)
        })?,
        false => map.get(tx, &call.key)?,
    };
    Ok(visits.unwrap_or(0))
}

fn ours(name: &'static str, run: fn(&mut Ours, &Sessions, usize)) -> Entry<Sessions> {
    let load = |_: &Sessions| (builder().build().expect("it starts"), forever());
    entry(name, Role::Ours, load, run, |(_, map), work, counts| {
        work.check(
            counts,
            atomically(|tx| map.values(tx)?.sum()).expect("it only reads"),
        );
    })
}

fn dashmap() -> Entry<Sessions> {
    type Dash = &'static DashMap<String, u64, RandomState>;
    let run = |&mut map: &mut Dash, work: &Sessions, count: usize| {
        work.serve(
            count,
            || (),
            move |(), call| {
                let visits = match call.writes {
                    true => map.get_mut(&call.key).map(|mut visits| {
                        *visits += 1;
                        *visits - 1
                    }),
                    false => map.get(&call.key).map(|visits| *visits),
                };
                ready(visits.unwrap_or(0))
            },
        );
    };
    entry(
        "dashmap",
        Role::Favourite,
        |_| forever(),
        run,
        |map, work, counts| {
            work.check(counts, map.iter().map(|entry| *entry.value()).sum());
        },
    )
}

pub(crate) fn measure(name: &str, tasks: usize, options: &Options) -> Row {
    let call = |number: u64| Call {
        key: String::of(scramble(number) % KEYS),
        writes: scramble(!number).is_multiple_of(10),
    };
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(THREADS)
        .build();
    let work = Sessions {
        calls: Vec::from_iter((0..CALLS).map(call)).leak(),
        tasks,
        runtime: runtime.expect("it starts"),
    };
    let contenders = vec![
        ours("run", |&mut (ref executor, map), work, count| {
            work.serve(
                count,
                || executor.clone(),
                move |executor, call| {
                    let handle =
                        executor.run(map.key_of(&call.key), move |tx| visit(map, call, tx));
                    async { handle.await.expect("it commits") }
                },
            );
        }),
        ours("submit", |&mut (ref executor, map), work, count| {
            work.serve(
                count,
                || executor.clone(),
                move |executor, call| {
                    let handle =
                        executor.submit(map.key_of(&call.key), move |tx| visit(map, call, tx));
                    async { handle.await.expect("it commits") }
                },
            );
        }),
        dashmap(),
    ];
    let work_in_words = format!("{tasks} tokio tasks, 2^16 String keys, 90% reads");
    let mut row = Row::new(name, &work_in_words, hold(work, contenders, options));
    row.compare("run", "dashmap", Some(0.8));
    row.compare("submit", "dashmap", None);
    row
}
