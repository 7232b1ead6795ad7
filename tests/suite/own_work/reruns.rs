use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use keylane::testing::rerun_bodies;
use keylane::{Error, Scheduler, TxArray, TxBox, TxCell, atomically};

use crate::common::{Count, Outcome, all_setups, builder, now, until, watchdog};

#[test]
fn atomically_runs_each_body_twice_and_its_effects_once() {
    let (attempts, effects, list) = (&Count::default(), &Count::default(), &TxBox::new(vec![]));
    let run = |aborts: bool| {
        atomically(|tx| {
            attempts.add();
            tx.on_commit(|| _ = effects.add());
            tx.on_abort(|| _ = effects.add());
            let length = list.change(tx, |list| (list.push(()), list.len()).1)?;
            if aborts { tx.abort("no") } else { Ok(length) }
        })
    };
    rerun_bodies(|| {
        assert_eq!(run(false).unwrap().into_inner(), 1);
        assert!(matches!(run(true), Err(Error::Aborted(_))));
        assert_eq!(run(false).unwrap().into_inner(), 2);
    });
    assert_eq!((attempts.get(), effects.get()), (6, 3));
    assert!(run(false).is_ok() && attempts.get() == 7);
}

#[test]
fn every_way_in_reruns_each_body_under_real_conflicts_too() -> Outcome {
    let _watchdog = watchdog();
    const ITEMS: usize = 300;
    for (name, builder) in all_setups(ITEMS as u64) {
        let executor = rerun_bodies(|| builder.build())?;
        let (sums, items) = (&TxArray::from_fn(3, |_| 0), Vec::from_iter(0..ITEMS));
        let ends = &Vec::from_iter((0..4 * ITEMS).map(|_| AtomicU64::new(0)));
        let body = |way: usize, item: usize, tx: &mut keylane::Tx| {
            sums.modify(tx, item % 3, |sum| *sum += 1)?;
            Ok(_ = ends[way * ITEMS + item].fetch_add(1, Relaxed))
        };
        executor.for_each(&items, |&n| n as u64, |&n, tx| body(0, n, tx))?;
        executor.map(&items, |&n| n as u64, |&n, tx| body(1, n, tx))?;
        executor.scope(|scope| {
            for n in 0..ITEMS {
                scope.execute(n as u64, move |tx| {
                    tx.spawn(n as u64 / 2, move |tx| body(3, n, tx));
                    body(2, n, tx)
                });
            }
        })?;
        assert!(ends.iter().all(|count| count.load(Relaxed) >= 2), "{name}");
        assert_eq!(now(|tx| sums.to_vec(tx)), [4 * ITEMS / 3; 3], "{name}");
    }
    Ok(())
}

#[test]
fn run_and_retry_end_as_usual() -> Outcome {
    let _watchdog = watchdog();
    rerun_bodies(|| {
        let (executor, gate, attempts) = (builder().build()?, TxCell::new(0), Count::default());
        let (waiter, opener, counted) = (gate.clone(), gate.clone(), attempts.clone());
        let passed = executor.submit(0, move |tx| match waiter.get(tx)? {
            0 => tx.retry(),
            number => Ok(number),
        });
        until(|| executor.stats().parked == 1);
        let open = executor.run(1, move |tx| {
            counted.add();
            opener.modify(tx, |number| *number += 1)
        });
        open.wait()?;
        assert!(passed.wait()? == 1 && attempts.get() >= 2);
        Ok(())
    })
}

#[test]
fn one_fixed_worker_keeps_the_order_of_all_calls() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder().workers(1).scheduler(Scheduler::Fixed).build()?;
    let (order, items) = (&Mutex::new(Vec::new()), Vec::from_iter(0..40_000_u64));
    let key = |n: u64| n.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let note = |n| {
        order.lock().unwrap().push(n);
        Ok(())
    };
    executor.for_each(&items[..20_000], |&n| key(n), |&n, _| note(n))?;
    executor
        .scope(|scope| (20_000..40_000).for_each(|n| scope.execute(key(n), move |_| note(n))))?;
    assert!(*order.lock().unwrap() == items);
    Ok(())
}

#[test]
fn run_reruns_on_its_caller_wherever_the_mode_was_set() -> Outcome {
    let _watchdog = watchdog();
    let attempts_of = |executor: &keylane::Executor| {
        let attempts = Count::default();
        let counted = attempts.clone();
        executor.run(0, move |_| Ok(counted.add())).wait().unwrap();
        assert_eq!(
            executor.stats().committed,
            executor.stats().committed_inline
        );
        attempts.get()
    };
    let (inside, outside) = (rerun_bodies(|| builder().build())?, builder().build()?);
    assert_eq!([attempts_of(&inside), attempts_of(&outside)], [2, 1]);
    assert_eq!(
        rerun_bodies(|| [attempts_of(&inside), attempts_of(&outside)]),
        [2, 2]
    );
    Ok(())
}

#[test]
fn a_rerun_is_no_conflict_and_ends_under_speculation() -> Outcome {
    let _watchdog = watchdog();
    rerun_bodies(|| {
        let polka = builder()
            .workers(1)
            .contention(keylane::Contention::Polka)
            .build()?;
        polka.for_each(&[0, 1], |&n| n, |_, _| Ok(()))?;
        assert_eq!(polka.stats().conflicts, 0);
        let speculation = keylane::speculate::Speculation::in_order();
        let outcome = speculation.run(&builder().build()?, &[0], |_, tx| tx.retry::<()>())?;
        assert!(matches!(outcome.results[..], [Err(Error::Aborted(_))]));
        Ok(())
    })
}
