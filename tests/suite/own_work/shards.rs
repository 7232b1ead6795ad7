use keylane::{Key, Ranges, Scheduler, TxShards, snapshot};

use crate::common::{Outcome, all_setups, builder, now, watchdog};

#[test]
fn transfers_between_shards_are_atomic_beside_snapshots() -> Outcome {
    let _watchdog = watchdog();
    let transfers = Vec::from_iter((0..3_000_u64).map(|n| (n * 7 % 101, n * 13 % 103)));
    for (name, builder) in all_setups(u64::MAX) {
        let (executor, sums) = (builder.build()?, &TxShards::hashed(16, |_| 0_i64));
        std::thread::scope(|threads| {
            let total = || snapshot(sums).unwrap().iter().sum::<i64>();
            threads.spawn(move || (0..50).for_each(|_| assert_eq!(total(), 0, "{name}")));
            executor.for_each(
                &transfers,
                |&(from, _)| sums.key_of(from),
                |&(from, to), tx| {
                    sums.get(from).update(tx, |sum| *sum -= 1)?;
                    sums.get(to).update(tx, |sum| *sum += 1)
                },
            )
        })?;
        let mut due = vec![0; 16];
        for &(from, to) in &transfers {
            due[sums.index_of(from)] -= 1;
            due[sums.index_of(to)] += 1;
        }
        assert_eq!(snapshot(sums)?, due, "{name}");
    }
    Ok(())
}

#[test]
fn keys_of_any_stride_spread_evenly() {
    for count in [3, 16, 100] {
        let shards = TxShards::hashed(count, |_| ());
        for stride in [1, 16, 1_000, 832_040, 1 << 32, 1 << 48] {
            let mut loads = vec![0; count];
            (0..400 * count as u64).for_each(|n| loads[shards.index_of(n * stride)] += 1);
            assert!(
                loads.iter().all(|load| (300..500).contains(load)),
                "{stride}: {loads:?}"
            );
        }
    }
}

#[test]
fn fixed_ranges_give_each_worker_as_many_shards() -> Outcome {
    let executor = builder().workers(4).scheduler(Scheduler::Fixed).build()?;
    let shards = TxShards::ranged(Ranges::even(0..=7, 8), |_| ());
    let numbers = Vec::from_iter(0..8_u64);
    executor.for_each(&numbers, |&n| shards.key_of(n), |_, _| Ok(()))?;
    assert!(executor.stats().workers.iter().all(|it| it.committed == 2));
    Ok(())
}

#[test]
fn the_values_come_back_only_from_the_last_handle() {
    let shards = TxShards::hashed(3, |index| vec![index]);
    now(|tx| shards.as_slice()[1].update(tx, |list| list.push(9)));
    let clone = shards.clone();
    let shards = shards.into_inner().unwrap_err();
    let one = clone.get(Key::CONSTANT).clone();
    drop(clone);
    let shards = shards.into_inner().unwrap_err();
    drop(one);
    assert_eq!(shards.into_inner().unwrap(), [vec![0], vec![1, 9], vec![2]]);
}

#[test]
#[should_panic = "at least one shard"]
fn no_shards_are_refused() {
    TxShards::hashed(0, |_| ());
}
