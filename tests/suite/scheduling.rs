//! What each scheduler promises. Balance is judged on where keys run, never on a clock.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;

use keylane::{Executor, Key, Partition, Ranges, Scheduler, Tx, TxArray, TxCell};
use rand::RngExt;

use crate::common::*;

fn send(executor: &Executor, keys: impl IntoIterator<Item = u64>) {
    for key in keys {
        executor.execute(key, |_| Ok(()));
    }
    executor.wait_idle();
}

fn commits(executor: &Executor) -> Vec<u64> {
    let workers = executor.stats().workers;
    workers.iter().map(|worker| worker.committed).collect()
}

/// Steady traffic, crowded at the low end of 0..65,536.
fn skewed(seed: u64) -> impl Iterator<Item = u64> {
    let mut random = random(seed);
    std::iter::repeat_with(move || (random.random::<f64>().powi(2) * 65_536.0) as u64)
}

/// How many of `keys` are routed to each worker. All workers are held meanwhile, so that none
/// takes another's lane.
fn routed(executor: &Executor, keys: impl Iterator<Item = u64>) -> Vec<u64> {
    let (started, mut probes) = (Count::default(), 0_u64..);
    let (all, parties) = (started.clone(), executor.workers() + 1);
    let depths = || Vec::from_iter(executor.stats().workers.iter().map(|it| it.queue_depth));
    let mut keys = Vec::from_iter(keys).into_iter();
    // A probe that lands behind a running one just waits there.
    while started.get() < executor.workers() {
        let (all, probe) = (all.clone(), probes.next().unwrap() as usize);
        let key = keys.as_slice()[probe * 7_919 % keys.len()];
        executor.execute(key, move |_| {
            all.meet(parties);
            Ok(())
        });
        thread::sleep(std::time::Duration::from_micros(200));
    }
    let before = depths();
    let mut producer = executor.producer();
    assert!(keys.all(|key| producer.try_execute(key, |_| Ok(())).is_ok()));
    let after = depths();
    started.add();
    executor.wait_idle();
    after
        .iter()
        .zip(before)
        .map(|(after, before)| after - before)
        .collect()
}

#[test]
fn round_robin_ignores_keys_and_fixed_cuts_equal_ranges() -> Outcome {
    let _watchdog = watchdog();
    let setup = builder().workers(4).key_range(0..=399);
    let round_robin = setup.clone().scheduler(Scheduler::RoundRobin).build()?;
    send(&round_robin, [7; 400]);
    assert_eq!(commits(&round_robin), [100; 4]);
    assert_eq!(round_robin.partition(), Partition::RoundRobin);

    let fixed = setup.scheduler(Scheduler::Fixed).samples(10).build()?;
    send(&fixed, (0..250).chain([u64::MAX]));
    assert_eq!(commits(&fixed), [100, 100, 50, 1]);
    assert_eq!((fixed.stats().repartitions, fixed.stats().steals), (0, 0));
    Ok(())
}

#[test]
fn adaptive_once_cuts_equal_shares_after_its_sample_and_never_again() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder()
        .workers(4)
        .scheduler(Scheduler::AdaptiveOnce)
        .build()?;
    send(&executor, skewed(1).take(9_000));
    assert_eq!(executor.stats().repartitions, 0);
    send(&executor, skewed(2).take(2_000));
    let (partition, before) = (executor.partition(), commits(&executor));

    send(&executor, skewed(3).take(8_000));
    for (after, before) in commits(&executor).into_iter().zip(before) {
        assert!((1_800..2_200).contains(&(after - before)), "{partition:?}");
    }
    send(&executor, 100_000..130_000);
    assert_eq!(
        (executor.partition(), executor.stats().repartitions),
        (partition, 1)
    );
    Ok(())
}

#[test]
fn an_executor_starts_from_the_ranges_that_it_is_given() -> Outcome {
    let _watchdog = watchdog();
    let ranges = Ranges::from_starts(vec![0, 10, 1_000])?;
    for scheduler in [
        Scheduler::Fixed,
        Scheduler::AdaptiveOnce,
        Scheduler::Adaptive,
    ] {
        let executor = builder()
            .workers(3)
            .scheduler(scheduler)
            .ranges(ranges.clone())
            .build()?;
        assert_eq!(executor.partition(), Partition::Ranges(ranges.clone()));
        send(&executor, 0..1_100);
        assert!(scheduler == Scheduler::Adaptive || commits(&executor) == [10, 990, 100]);
    }
    // More ranges than lanes share the lanes.
    let executor = one_key_each(2).ranges(Ranges::even(0..=999, 100)).build()?;
    send(&executor, 0..1_000);
    assert_eq!(commits(&executor), [500; 2]);
    Ok(())
}

#[test]
fn on_steady_traffic_adaptive_settles_on_ranges_and_leaves_them_when_it_moves() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder().workers(2).samples(4_000).build()?;
    send(&executor, skewed(1).take(10_000));
    let (settled, changes) = (executor.partition(), executor.stats().repartitions);
    assert!(matches!(settled, Partition::Ranges(_)), "{settled:?}");
    send(&executor, skewed(2).take(80_000));
    assert_eq!(executor.stats().repartitions, changes);

    let mut moved = skewed(3).map(|key| key + (1 << 40));
    while executor.partition() == settled {
        send(&executor, moved.by_ref().take(4_000));
    }
    Ok(())
}

#[test]
fn for_each_and_spawns_are_sampled_too() -> Outcome {
    let _watchdog = watchdog();
    let keys = &Vec::from_iter(skewed(1).take(30_000));
    for spawned in [false, true] {
        let executor = builder().workers(2).samples(2_000).build()?;
        let spawn_all = |tx: &mut Tx| {
            keys.iter().for_each(|&key| tx.spawn(key, |_| Ok(())));
            Ok(())
        };
        match spawned {
            true => executor.scope(|scope| scope.execute(0, spawn_all))?,
            false => executor.for_each(keys, |&key| key, |_, _| Ok(()))?,
        }
        assert!(executor.stats().repartitions > 0);
    }
    Ok(())
}

#[test]
fn rising_keys_are_dealt_in_stripes() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder()
        .workers(4)
        .samples(2_000)
        .key_range(0..=1 << 20)
        .build()?;
    send(&executor, 0..20_000);
    let partition = executor.partition();
    assert!(
        matches!(partition, Partition::Stripes { width: 2..=64, .. }),
        "{partition:?}"
    );
    Ok(())
}

#[test]
fn awkward_keys_are_shared_by_all_workers() -> Outcome {
    let _watchdog = watchdog();
    fn scatter(n: u64) -> u64 {
        random(n).random_range(0..50_000)
    }
    type Pattern = fn(u64) -> u64;
    let patterns: [(&str, Pattern); 6] = [
        ("even", |n| 2 * scatter(n)),
        ("strided", |n| (n % 5_000) * 210 * 4_096),
        ("rising", |n| 1_700_000_000_000 + n),
        ("prefixed", |n| {
            Key::ordered(&format!("user{:09}", scatter(n))).point()
        }),
        ("clustered", |n| (1 << 62) * (n % 3) + scatter(n)),
        (
            "outliers",
            |n| if n % 500 == 0 { u64::MAX } else { scatter(n) },
        ),
    ];
    for workers in [3, 7, 10] {
        for (name, key) in patterns {
            let executor = builder().workers(workers).samples(4_000).build()?;
            send(&executor, (0..5_000).map(key));
            let loads = routed(&executor, (5_000..8_000).map(key));
            let is_fair = |load: &u64| (1_500..4_500).contains(&(load * workers as u64));
            assert!(loads.iter().all(is_fair), "{name}: {loads:?}");
        }
    }
    Ok(())
}

#[test]
fn quick_calls_engage_few_workers_and_a_burst_that_blocks_gets_them_all() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder().workers(32).build()?;
    let mut keys = (0_u64..).map(|number| Key::hashed(number).point());
    let mut share_of_four = || {
        let before = commits(&executor);
        send(&executor, keys.by_ref().take(5_000));
        let changes = commits(&executor).into_iter().zip(before);
        changes
            .take(4)
            .map(|(after, before)| after - before)
            .sum::<u64>() as f64
            / 5_000.0
    };
    while share_of_four() < 0.8 {}

    let started = Count::default();
    for key in keys.take(1_000) {
        let all = started.clone();
        executor.execute(key, move |_| {
            all.meet(32);
            Ok(())
        });
    }
    started.wait_for(1_000);
    Ok(())
}

#[test]
fn a_hot_key_gets_a_lane_to_itself_and_then_the_next_one_does() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder().workers(2).samples(1_000).build()?;
    let mut random = random(0);
    for hot in [500, 9_000] {
        let cold = Vec::from_iter((0..10_000).filter(|&key| key != hot));
        let mut round = || {
            let key = |n| {
                if n % 10 > 0 {
                    hot
                } else {
                    cold[random.random_range(0..cold.len())]
                }
            };
            send(&executor, (0..1_000).map(key));
        };
        while !matches!(&executor.partition(), Partition::Stripes { isolated, .. } if isolated.contains(&hot))
        {
            round();
        }
        let changes = executor.stats().repartitions;
        (0..20).for_each(|_| round());
        assert!(executor.stats().repartitions <= changes + 1);
        assert_eq!(executor.hot_keys(1)[0].key, hot);

        // Other keys run while the hot one is stuck.
        let _hold = hold(&executor, hot);
        for key in (hot - 20..hot + 20).chain(0..100).filter(|&key| key != hot) {
            executor.submit(key, |_| Ok(())).wait()?;
        }
    }
    Ok(())
}

#[test]
fn a_transaction_that_sleeps_strands_no_other_lane() -> Outcome {
    let _watchdog = watchdog();
    let ranges = Ranges::even(0..=15, 16);
    let executor = builder().workers(2).ranges(ranges).build()?;
    let _hold = hold(&executor, 0);
    for key in 1..16 {
        executor.submit(key, |_| Ok(())).wait()?;
    }
    assert!(executor.stats().steals > 0);
    Ok(())
}

#[test]
fn costly_keys_of_one_worker_are_spread_over_all() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder()
        .workers(4)
        .ranges(Ranges::even(0..=31, 32))
        .build()?;
    let (keys, costly) = (Vec::from_iter(0..32_u64), Count::default());
    // Keys 0 to 3 are all the first worker's, and none ends until all four are running.
    let body = |&key: &u64, _: &mut Tx| Ok((key < 4).then(|| costly.meet(4)));
    executor.for_each(&keys, |&key| key, body)?;
    assert!(executor.stats().steals >= 3);
    Ok(())
}

#[test]
fn order_holds_while_a_running_transactions_range_moves_away_and_back() -> Outcome {
    let _watchdog = watchdog();
    let (executor, log) = (restless().build()?, &TxCell::new(Vec::new()));
    let mut seen = HashSet::new();
    executor.scope(|scope| {
        let _hold = hold(&executor, 5);
        let mut others = executor.producer();
        for number in 0..100 {
            scope.execute(5, move |tx| log.modify(tx, |log| log.push(number)));
            for key in 0..40 {
                let _ = others.try_execute(key * number, |_| Ok(()));
            }
            seen.insert(format!("{:?}", executor.partition()));
        }
    })?;
    assert!(seen.len() > 3);
    assert_eq!(now(|tx| log.get(tx)), Vec::from_iter(0..100));
    Ok(())
}

#[test]
fn one_threads_order_holds_across_execute_scope_and_for_each() -> Outcome {
    let _watchdog = watchdog();
    for (name, setup) in ordered_setups(16) {
        let (executor, next) = (setup.build()?, TxArray::from_fn(16, |_| 0));
        let shared = next.clone();
        let step = move |n: u64, tx: &mut Tx| {
            shared.modify(tx, n as usize % 16, |next| {
                *next += u64::from(*next == n / 16)
            })
        };
        for first in (0..1_920).step_by(192) {
            for n in first..first + 64 {
                let step = step.clone();
                executor.execute(n % 16, move |tx| step(n, tx));
            }
            let items = Vec::from_iter(first + 64..first + 128);
            executor.for_each(&items, |n| n % 16, |&n, tx| step(n, tx))?;
            let step = &step;
            executor.scope(|scope| {
                (first + 128..first + 192)
                    .for_each(|n| scope.execute(n % 16, move |tx| step(n, tx)));
            })?;
        }
        assert_eq!(now(|tx| next.to_vec(tx)), [120; 16], "{name}");
    }
    Ok(())
}

#[test]
fn a_long_slice_keeps_its_order_through_repartitions_and_conflicts() -> Outcome {
    let _watchdog = watchdog();
    let (executor, next) = (restless().build()?, TxArray::from_fn(64, |_| 0));
    let items = Vec::from_iter(0..64_000_usize);
    let step = |&n: &usize, tx: &mut Tx| {
        if n % 1_001 == 0 {
            next.get(tx, (n + 32) % 64)?;
        }
        next.modify(tx, n % 64, |next| *next += usize::from(*next == n / 64))
    };
    executor.for_each(&items, |n| next.key_of(n % 64), step)?;
    assert_eq!(now(|tx| next.to_vec(tx)), [1_000; 64]);
    assert!(executor.stats().repartitions > 3);
    Ok(())
}

#[test]
fn extreme_equal_and_stray_keys_run_once_and_in_order() -> Outcome {
    let _watchdog = watchdog();
    let streams: [&[u64]; 4] = [
        &[0],
        &[u64::MAX],
        &[0, u64::MAX],
        &[3, 1 << 63, u64::MAX - 1, 17],
    ];
    for (name, setup) in ordered_setups(8) {
        for keys in streams {
            let executor = setup
                .clone()
                .samples(if keys.len() == 2 { 1 } else { 50 })
                .build()?;
            let next: &HashMap<_, _> = &keys.iter().map(|&key| (key, AtomicU64::new(0))).collect();
            executor.scope(|scope| {
                for (number, &key) in (0..150).flat_map(|n| keys.iter().map(move |key| (n, key))) {
                    scope.execute(key, move |_| {
                        assert_eq!(next[&key].fetch_add(1, Relaxed), number, "{name}");
                        Ok(())
                    });
                }
            })?;
            assert_eq!(executor.stats().committed, 150 * keys.len() as u64);
        }
    }
    Ok(())
}
