//! Takes an LRU cache from behind a mutex into shards, compares the schedulers on it, and finds the
//! one cell that holds it back.
//!
//! `cargo run --release --example own_dictionary`

use std::num::NonZero;
use std::sync::Mutex;
use std::time::Duration;

use keylane::aggregate::Sum;
use keylane::testing::rerun_bodies;
use keylane::tune::{Comparison, Recording, Tuner};
use keylane::{Changed, Error, Executor, Key, Tx, TxAggregator, TxCell, TxResult, TxShards};
use lru::LruCache;

const SHARDS: usize = 32;
const ENTRIES: usize = 8_192;

struct Request {
    user: u64,
    page: u64,
}

/// The structure that the program already has. It knows nothing of transactions.
struct Pages(LruCache<u64, u64>);

impl Pages {
    fn new(entries: usize) -> Self {
        Self(LruCache::new(NonZero::new(entries).expect("it has room")))
    }

    /// The page's size, which is worked out on a miss.
    fn size_of(&mut self, page: u64) -> u64 {
        *self.0.get_or_insert(page, || page % 1_000)
    }
}

/// The same cache in shards. Each shard evicts by itself.
struct Cache(TxShards<Pages>);

impl Cache {
    fn new() -> Self {
        Self(TxShards::hashed(SHARDS, |_| Pages::new(ENTRIES / SHARDS)).named("pages"))
    }

    fn key_of(&self, request: &Request) -> Key {
        self.0.key_of(request.page)
    }

    fn serve(&self, tx: &mut Tx<'_>, &Request { page, .. }: &Request) -> TxResult<Changed<u64>> {
        self.0
            .get(page)
            .change(tx, move |pages| pages.size_of(page))
    }
}

/// The shards answer as the mutex did, even when every body is made to run twice.
fn wrap(requests: &[Request]) -> Result<(), Error> {
    let before = Mutex::new(Pages::new(ENTRIES));
    let by_mutex = |request: &Request| before.lock().expect("no panic").size_of(request.page);

    let (executor, cache) = (rerun_bodies(Executor::new)?, Cache::new());
    let answers = executor.map(
        requests,
        |it| cache.key_of(it),
        |it, tx| cache.serve(tx, it),
    )?;
    for (answer, request) in answers.into_iter().zip(requests) {
        assert_eq!(answer?.into_inner(), by_mutex(request));
    }
    println!("{} answers are the same as the mutex's.\n", requests.len());
    Ok(())
}

fn compare(requests: &[Request], time: Duration) -> Result<(), Error> {
    let report = Comparison::new(requests, Cache::new, |cache, it, tx| cache.serve(tx, it))
        .key_function("user", |_, request| request.user)
        .key_function("shard", Cache::key_of)
        .time(time)
        .run()?;
    println!("Measured on this machine:\n{report}");
    Ok(())
}

/// Someone adds a count of requests. As a cell, every transaction meets on it.
fn find_the_hot_cell(requests: &[Request], time: Duration) -> Result<(), Error> {
    let counted = || (Cache::new(), TxCell::new(0_u64).named("requests served"));
    let serve = |(cache, count): &(Cache, TxCell<u64>), request: &Request, tx: &mut Tx<'_>| {
        count.modify(tx, |count| *count += 1)?;
        cache.serve(tx, request)
    };
    let measured = Comparison::new(requests, counted, |state, it, tx| serve(state, it, tx))
        .key_function("shard", |(cache, _), request| cache.key_of(request))
        .time(time / 2)
        .run()?;
    println!("With the count in a cell:\n{measured}");

    // The model finds the same on any machine, and shows that the cure works on 8 workers.
    let model = |cache: &Cache, recording: Recording| {
        let tuner = Tuner::new(requests, &recording);
        tuner.key_function("shard", |it| cache.key_of(it)).run(8)
    };
    let state = counted();
    let hot = model(
        &state.0,
        Recording::of(requests, |it, tx| serve(&state, it, tx))?,
    )?;
    assert_eq!(
        hot.hot_objects()[0].name.as_deref(),
        Some("requests served")
    );

    let (cache, count) = (Cache::new(), TxAggregator::new(Sum::<u64>::new()));
    let recording = Recording::of(requests, |request, tx| {
        count.update(tx, 1)?;
        cache.serve(tx, request)
    })?;
    let cured = model(&cache, recording)?;
    println!("With the count in an aggregator, modelled on 8 workers:\n{cured}");
    assert!(cured.hot_objects().is_empty());
    Ok(())
}

fn main() -> Result<(), Error> {
    let (count, millis) = if cfg!(test) {
        (20_000, 100)
    } else {
        (500_000, 4_000)
    };
    let request = |n: u64| Request {
        user: n % 1_009,
        page: (n.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40) % 10_000,
    };
    let requests = Vec::from_iter((0..count).map(request));
    wrap(&requests)?;
    compare(&requests, Duration::from_millis(millis))?;
    find_the_hot_cell(&requests, Duration::from_millis(millis))
}

#[test]
fn runs() -> Result<(), Error> {
    main()
}
