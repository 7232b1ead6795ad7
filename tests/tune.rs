//! The tuner finds what is wrong with a key function, and its model agrees with the executor.

use keylane::tune::{Access, Model, Recording, Report, Score, Tuner};
use keylane::{Error, Executor, Key, Partition, Scheduler, TxArray};

/// A seeded stream of numbers below `bound`.
fn random(index: u64, bound: u64) -> u64 {
    let mut bits = index.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    (bits ^ bits >> 31) % bound
}

fn score(scheduler: Scheduler, workers: usize, keys: impl IntoIterator<Item = u64>) -> Score {
    let mut model = Model::with_key_range(scheduler, workers, 0..=65_535).unwrap();
    for key in keys {
        model.push(key, &[Access::write(key)]);
    }
    model.finish()
}

fn adaptive<'a>(report: &'a Report, name: &str) -> &'a Score {
    let mut candidates = report.candidates().iter();
    let found = candidates.find(|c| c.key_function == name && c.scheduler == Scheduler::Adaptive);
    &found.unwrap().score
}

#[test]
fn a_small_trace_gives_the_figures_worked_out_by_hand() {
    // Worker 0 gets keys 1, 1 and 2, and worker 1 gets key 40,000.
    let fixed = score(Scheduler::Fixed, 2, [1, 1, 40_000, 2]);
    assert_eq!(fixed.worker_loads, [3, 1]);
    assert_eq!(
        (fixed.balance, fixed.locality, fixed.conflict_rate),
        (2.0 / 3.0, 0.25, 0.0)
    );

    let round_robin = score(Scheduler::RoundRobin, 2, [1, 1, 40_000, 2]);
    assert_eq!(
        (
            round_robin.balance,
            round_robin.locality,
            round_robin.conflict_rate
        ),
        (1.0, 0.0, 0.25)
    );
}

#[test]
fn the_first_window_and_a_last_partial_one_are_not_scored() {
    let keys = (0..25_000).map(|n| {
        if (10_000..20_000).contains(&n) {
            n % 2 * 40_000
        } else {
            0
        }
    });
    assert_eq!(score(Scheduler::Fixed, 2, keys).balance, 1.0);
}

#[test]
fn steady_traffic_settles_on_ranges_and_rising_keys_on_stripes() {
    let steady = score(
        Scheduler::Adaptive,
        8,
        (0..300_000).map(|n| random(n, 3_000)),
    );
    assert!(matches!(steady.partition, Partition::Ranges(_)));
    assert_eq!(steady.repartitions, 1);

    let rising = score(Scheduler::Adaptive, 8, (0..100_000).map(|n| n * 8));
    assert!(matches!(rising.partition, Partition::Stripes { width, .. } if width > 8));
    assert!(rising.balance > 0.9, "{rising:?}");
}

#[test]
fn ranges_return_when_rising_keys_give_way_to_steady_ones() {
    let keys = (0..100_000).chain((0..3_000_000).map(|n| random(n, 3_000)));
    let settled = score(Scheduler::Adaptive, 8, keys).partition;
    assert!(matches!(settled, Partition::Ranges(_)), "{settled:?}");
}

#[test]
fn a_change_after_a_long_calm_is_noticed_within_three_windows() {
    let traffic = |length| (0..length).map(|n| if n < 700_000 { random(n, 65_536) } else { n });
    assert_eq!(
        score(Scheduler::Adaptive, 8, traffic(700_000)).repartitions,
        0
    );
    assert_eq!(
        score(Scheduler::Adaptive, 8, traffic(730_000)).repartitions,
        1
    );
}

#[test]
fn the_model_gives_the_executors_counts_and_partition() -> Result<(), Error> {
    let keys: Vec<u64> = (0..60_000).map(|n| random(n, 256).pow(2)).collect();
    for &scheduler in Scheduler::ALL {
        let modelled = score(scheduler, 4, keys.iter().copied());
        let executor = Executor::builder()
            .workers(4)
            .scheduler(scheduler)
            .key_range(0..=65_535)
            .build()?;
        for (index, &key) in keys.iter().enumerate() {
            executor.execute(key, |_| Ok(()));
            if index % 500 == 0 {
                executor.wait_idle(); // Lets a migration end, as it does at once in the model.
            }
        }
        executor.wait_idle();
        if scheduler == Scheduler::Adaptive {
            // Who takes a lane depends on timing, so only the routing can be compared.
            let ranges = |partition| matches!(partition, Partition::Ranges(_));
            assert_eq!(ranges(executor.partition()), ranges(modelled.partition));
            continue;
        }
        assert_eq!(executor.partition(), modelled.partition);
        for (worker, &load) in executor.stats().workers.iter().zip(&modelled.worker_loads) {
            assert!(
                worker.committed.abs_diff(load) <= 2,
                "{scheduler}: {worker:?} against {load}"
            );
        }
    }
    Ok(())
}

#[test]
fn a_recording_has_each_object_once_and_keeps_what_aborted() -> Result<(), Error> {
    let array = TxArray::from_fn(4, |_| 0);
    let recording = Recording::of(&[(0, 1), (1, 1), (2, 0)], |&(read, written), tx| {
        let value = array.get(tx, read)?;
        array.set(tx, written, value)?;
        if read == 2 { tx.abort("no") } else { Ok(()) }
    })?;
    let footprints: Vec<&[Access]> = recording.iter().collect();
    assert_eq!(footprints[0], [Access::read(0), Access::write(1)]);
    assert_eq!(footprints[1], [Access::write(1)]);
    assert_eq!(footprints[2], [Access::write(0), Access::read(2)]);
    Ok(())
}

#[test]
fn learned_keys_find_groups_that_the_numbering_hides() -> Result<(), Error> {
    // Account `a` is in group `a % 100`, and one payment in twenty leaves its group.
    let payment = |n: u64| {
        let from = random(3 * n, 4_000);
        let group = if random(3 * n + 1, 20) == 0 {
            n % 100
        } else {
            from % 100
        };
        (
            from as usize,
            (random(3 * n + 2, 40) * 100 + group) as usize,
        )
    };
    let payments: Vec<(usize, usize)> = (0..60_000).map(payment).collect();
    let balances = TxArray::from_fn(4_000, |_| 0);
    let recording = Recording::of(&payments, |&(from, to), tx| {
        balances.modify(tx, from, |balance| *balance -= 1)?;
        balances.modify(tx, to, |balance| *balance += 1)
    })?;
    let report = Tuner::new(&payments, &recording)
        .key_function("constant", |_| Key::CONSTANT)
        .key_function("payer", |&(from, _)| from as u64)
        .learned("learned", |&(from, _)| from as u64)
        .run(8)?;

    assert_eq!(report.recommended().key_function, "learned", "{report}");
    assert_eq!(adaptive(&report, "constant").balance, 0.125);
    assert!(adaptive(&report, "payer").locality < 0.5, "{report}");
    assert!(adaptive(&report, "learned").locality > 0.8, "{report}");
    Ok(())
}

#[test]
fn impossible_requests_are_errors() {
    let invalid = |result| matches!(result, Err(Error::Invalid(_)));
    let mut recording = Recording::new();
    recording.push([Access::read(0)]);
    let tuner = |items| Tuner::new(items, &recording).key_function("same", |&n: &u64| n);
    assert!(invalid(tuner(&[1]).run(0)));
    assert!(invalid(tuner(&[1]).run(257)));
    assert!(invalid(tuner(&[1, 2]).run(2)));
    assert!(invalid(Tuner::new(&[1], &recording).run(2)));
    assert!(tuner(&[1]).run(256).is_ok());
}
