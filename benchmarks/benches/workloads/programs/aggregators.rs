//! The programs that update an aggregator, each also without one.

use std::cell::RefCell;
use std::sync::Arc;

use keylane::aggregate::Sum;
use keylane::{Executor, Tx, TxAggregator, TxArray, TxCell, TxResult, atomically};
use keylane_benchmarks::comparison::Comparison;
use keylane_workloads::{kmeans, word_count};

use super::{Bench, FASTER_ON_TWO, SEQUENTIAL};
use crate::contest::Contest;

const NO_AGGREGATOR: &str = "2 workers, no aggregator";

pub(super) fn kmeans(bench: &Bench<'_>) -> Vec<Comparison> {
    const CLUSTERS: usize = 15;
    let measure = |name| {
        let points =
            &Arc::new(kmeans::Points::read(bench.lines(&format!("kmeans/{name}.txt.gz"))).unwrap());
        let check = |result: &_| kmeans::check(points, result).unwrap();
        let contest = Contest::new("kmeans", format!("{name}, {CLUSTERS} clusters"), &check);
        let sequential = || kmeans::sequential(points, CLUSTERS).unwrap();
        let without =
            |on: &Executor| kmeans::parallel_without_aggregators(on, points, CLUSTERS).unwrap();
        bench
            .usual(contest, FASTER_ON_TWO, sequential, |on| {
                kmeans::parallel(on, points, CLUSTERS)
            })
            .on(NO_AGGREGATOR, &bench.two, without)
            .on("2 workers, no aggregator, Polka", &bench.polka, without)
            .run(bench.options)
    };
    ["random-n2048-d16-c16", "random-n16384-d24-c16"]
        .map(measure)
        .into()
}

pub(super) fn word_count(bench: &Bench<'_>) -> Vec<Comparison> {
    let text = &word_count::Text::read(bench.lines("text/moby-dick.txt")).unwrap();
    let check = |counts: &_| word_count::check(text, counts).unwrap();
    let contest = Contest::new("word-count", "Moby-Dick", &check);
    let without = |on: &Executor| word_count::parallel_without_aggregators(on, text).unwrap();
    let contest = bench
        .usual(
            contest,
            [None; 2],
            || word_count::sequential(text),
            |on| word_count::parallel(on, text),
        )
        .on(NO_AGGREGATOR, &bench.two, without)
        .on("2 workers, no aggregator, Polka", &bench.polka, without);
    vec![contest.run(bench.options)]
}

/// Each transaction stirs one element of an array, and adds one to a sum that all share.
pub(super) fn sum(bench: &Bench<'_>) -> Vec<Comparison> {
    const ELEMENTS: usize = 1 << 16;
    let measure = |(transactions, stirs): (usize, u32)| {
        let stir = |value: &mut u64| {
            *value = (0..stirs).fold(*value, |x, _| {
                (x ^ x >> 29).wrapping_mul(0x9e37_79b9_7f4a_7c15)
            })
        };
        let indices: Vec<usize> = (0..transactions)
            .map(|turn| turn * 40_503 % ELEMENTS)
            .collect();
        let array = TxArray::from_fn(ELEMENTS, |index| index as u64);
        let run = |on: &Executor, add: &(dyn Fn(&mut Tx<'_>) -> TxResult<()> + Sync)| {
            let body = |&index: &usize, tx: &mut Tx<'_>| {
                array.modify(tx, index, stir).and_then(|()| add(tx))
            };
            on.for_each(&indices, |&index| array.key_of(index), body)
                .unwrap();
        };
        let in_cell = |on: &Executor| {
            let total = TxCell::new(0_usize);
            run(on, &|tx| total.modify(tx, |total| *total += 1));
            atomically(|tx| total.get(tx)).unwrap()
        };
        let in_aggregator = |on: &Executor| {
            let total = TxAggregator::new(Sum::new());
            run(on, &|tx| total.update(tx, 1));
            atomically(|tx| total.get(tx)).unwrap()
        };
        // Like the transactional array, it is made before the clock starts.
        let plain = RefCell::new(Vec::from_iter(0..ELEMENTS as u64));
        let sequential = || {
            let array = &mut plain.borrow_mut()[..];
            let total = indices.iter().fold(0, |total, &index| {
                stir(&mut array[index]);
                total + 1
            });
            std::hint::black_box(array);
            total
        };
        let check = |&total: &usize| assert_eq!(total, transactions);
        Contest::new(
            "sum",
            format!("{transactions} transactions of {stirs} multiplications"),
            &check,
        )
        .plain(SEQUENTIAL, sequential)
        .on("2 workers, TxCell", &bench.two, in_cell)
        .on("1 worker, TxCell, Polka", &bench.polka_alone, in_cell)
        .on("2 workers, TxCell, Polka", &bench.polka, in_cell)
        .on("2 workers, aggregator", &bench.two, in_aggregator)
        .target(0.5, "2 workers, TxCell")
        .run(bench.options)
    };
    [(1 << 20, 1), (1 << 18, 100)].map(measure).into()
}
