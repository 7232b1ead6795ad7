//! The result equals the agreed order, whatever the contention and wherever the ranges are.

use std::sync::atomic::{AtomicUsize, Ordering};

use keylane::{Ranges, Scheduler};
use keylane_cluster::{Builder, Stats};

use crate::common::ledger::{Order, merge, random_orders, serial};
use crate::common::{assert_fails, cluster, run_all};

#[track_caller]
fn check(
    inputs: &[Vec<Order>],
    batch_size: usize,
    set: impl Fn(Builder) -> Builder + Sync,
) -> Vec<Stats> {
    let results = cluster(inputs.len(), |builder, process| {
        let mut node = set(builder.epoch_commands(batch_size)).join().unwrap();
        let outcomes = run_all(&mut node, &inputs[process]).unwrap();
        (outcomes, node.entries().unwrap(), node.stats())
    });
    let (outcomes, entries, stats): (Vec<_>, Vec<_>, Vec<_>) = results.into_iter().collect();
    assert!((merge(entries), outcomes) == serial(inputs, batch_size));
    stats
}

#[test]
fn any_contention_on_any_number_of_processes_matches_a_serial_run() {
    let schedulers = [
        Scheduler::Adaptive,
        Scheduler::Fixed,
        Scheduler::AdaptiveOnce,
    ];
    for processes in 1..=4 {
        for (case, accounts) in [1, 6, 60, 600, 60_000].into_iter().enumerate() {
            // Inputs of unequal length, so that some run dry early.
            let input = |process: usize| {
                random_orders(accounts + process as u64, 900 - 290 * process, 0..accounts)
            };
            let inputs: Vec<_> = (0..processes).map(input).collect();
            check(&inputs, 150, |builder| {
                builder
                    .scheduler(schedulers[case % 3])
                    .review_period(Some(1))
            });
        }
    }
}

#[test]
fn keys_at_both_ends_of_the_line_and_empty_input_run() {
    let ends = vec![
        Order::Pay([0, u64::MAX], 70),
        Order::Pay([u64::MAX, 0], 171),
    ];
    check(
        &[vec![Order::Sweep(Vec::new())], vec![], ends],
        1,
        |builder| builder,
    );
    let keyless_first = vec![Order::Sweep(Vec::new()), Order::Deposit([5], 1)];
    check(&[vec![], keyless_first], 1, |builder| builder);
    check(&[vec![], vec![]], 10, |builder| builder);
}

#[test]
fn a_long_chain_between_two_processes_takes_few_rounds() {
    let chain: Vec<_> = (0..2_000)
        .map(|n| Order::Pay([n % 2 * 2, 2 - n % 2 * 2], n % 150))
        .collect();
    let stats = check(&[chain.clone(), chain], 4_000, |builder| builder);
    assert_eq!(stats[0].spanning, 2_000);
    // Joining, first samples, routing, two waves, lending and returning.
    assert_eq!(stats[0].rounds, 7);
}

#[test]
fn ranges_follow_a_load_that_shifts_and_stay_when_it_does_not() {
    let inputs = |later: std::ops::Range<u64>| -> Vec<_> {
        let input = |seed| {
            [
                random_orders(seed, 2_000, 0..9_000),
                random_orders(seed + 3, 4_000, later.clone()),
            ]
        };
        (0..3).map(|seed| input(seed).concat()).collect()
    };
    let moves = |later| {
        let stats = check(&inputs(later), 1_000, |builder| {
            builder.review_period(Some(3_000))
        });
        (stats[0].range_moves, stats[0].entries_moved > 1_000)
    };
    assert_eq!(moves(0..9_000), (0, false));
    assert_eq!(moves(0..2_500), (1, true));
}

#[test]
fn a_move_larger_than_a_message_arrives_whole() {
    // Wide keys and balances, so that the entries come to twice the limit.
    let deposits: Vec<_> = (0..14_000)
        .map(|n| Order::Deposit([u64::MAX - n], 1 << 62))
        .collect();
    let entries = cluster(2, |builder, process| {
        let mut node = builder.message_bytes_max(128 << 10).join().unwrap();
        node.move_ranges(Ranges::from_starts(vec![0]).unwrap())
            .unwrap();
        run_all(&mut node, if process == 0 { &deposits } else { &[] }).unwrap();
        node.move_ranges(Ranges::from_starts(vec![0, 2]).unwrap())
            .unwrap();
        node.entries().unwrap()
    });
    assert_eq!(entries[0], []);
    assert!(merge(entries) == serial(&[deposits], 1).0);
}

#[test]
fn ranges_that_differ_or_are_too_many_are_refused() {
    for (count, expected) in [(2, "was given other ranges"), (3, "3 ranges are too many")] {
        for result in cluster(2, |builder, process| {
            let starts = (0..count).map(|n| n * (10 + process as u64)).collect();
            builder
                .join::<Order>()?
                .move_ranges(Ranges::from_starts(starts).unwrap())
        }) {
            assert_fails(&result, expected);
        }
    }
}

#[test]
fn fast_input_is_never_more_than_an_epoch_ahead_of_a_slow_peer() {
    let taken = [AtomicUsize::new(0), AtomicUsize::new(0)];
    let totals = cluster(2, |builder, process| {
        let orders = (0..1_000).map(|n| {
            let own = taken[process].fetch_add(1, Ordering::SeqCst) + 1;
            assert!(own <= taken[1 - process].load(Ordering::SeqCst) + 50);
            if process == 1 && n % 100 == 0 {
                std::thread::sleep(std::time::Duration::from_millis(20));
            }
            Order::Deposit([n], 1)
        });
        let mut node = builder.epoch_commands(50).join().unwrap();
        node.run(orders, 0, |count, _| *count += 1).unwrap()
    });
    assert_eq!(totals, [1_000, 1_000]);
}
