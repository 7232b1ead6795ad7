use std::cell::RefCell;
use std::time::Duration;

use keylane::tune::Comparison;
use keylane::{Error, Key, Scheduler, TxCell};

use crate::common::{Count, Outcome, blow_up, now, watchdog};

const SHORT: Duration = Duration::from_millis(20);

/// Reports its count when it is dropped.
struct State<'a>(TxCell<u64>, &'a std::sync::Mutex<Vec<u64>>);

impl Drop for State<'_> {
    fn drop(&mut self) {
        self.1.lock().unwrap().push(now(|tx| self.0.get(tx)));
    }
}

#[test]
fn each_run_has_a_fresh_state_takes_its_turn_and_counts_what_ran() -> Outcome {
    let _watchdog = watchdog();
    for producers in [None, Some(3)] {
        let (items, counts) = (Vec::from_iter(0..100_u64), Default::default());
        let turns = RefCell::new(Vec::new());
        let mut comparison = Comparison::new(
            &items,
            || State(TxCell::new(0), &counts),
            |state, _, tx| state.0.modify(tx, |count| *count += 1),
        )
        .key_function("item", |_, &item| item)
        .key_function("cell", |state, _| state.0.key())
        .schedulers([Scheduler::Adaptive])
        .on_run(|name, scheduler| turns.borrow_mut().push((name.to_owned(), scheduler)))
        .workers(2)
        .runs(2)
        .time(SHORT);
        if let Some(count) = producers {
            comparison = comparison.producers(count);
        }
        let report = comparison.run()?;

        let (turns, counts) = (turns.borrow(), counts.lock().unwrap());
        assert!(turns.len() == 8 && turns[4..7] == turns[1..4] && turns[7] == turns[0]);
        for (turn, (name, scheduler)) in turns.iter().enumerate() {
            let run = &report.row(name, *scheduler).unwrap().runs[turn / 4];
            assert_eq!(run.warm_up_items + run.items, counts[turn]);
            assert_eq!(run.worker_committed.iter().sum::<u64>(), run.items);
        }
        assert_eq!(
            report.row("cell", Scheduler::RoundRobin).unwrap().ratio,
            1.0
        );
        assert_eq!(report.row("cell", Scheduler::Fixed), None);
        assert!(report.to_string().contains("only 100 items"));
    }
    Ok(())
}

#[test]
fn the_report_names_what_transactions_meet_on() -> Outcome {
    let _watchdog = watchdog();
    // Item 0 keeps the cell until item 1 has started, so that the first pass has a conflict.
    let report = Comparison::new(
        &[0, 1],
        || {
            (
                TxCell::new(0).named("fees"),
                Count::default(),
                Count::default(),
            )
        },
        |(fees, holds, tries), &item, tx| {
            if item == 1 {
                holds.wait_for(1);
            }
            let result = fees.set(tx, item);
            match item {
                0 => (holds.add(), tries.wait_for(1)).0,
                _ => tries.add(),
            };
            result
        },
    )
    .key_function("item", |_, &item| item)
    .schedulers([Scheduler::Fixed])
    .workers(2)
    .runs(1)
    .time(SHORT)
    .run()?;
    let row = report.row("item", Scheduler::Fixed).unwrap();
    assert_eq!(row.hot_objects[0].name.as_deref(), Some("fees"));
    Ok(())
}

#[test]
fn aborts_are_counted_and_a_panic_among_them_is_an_error() -> Outcome {
    let _watchdog = watchdog();
    let run = |panics: bool| {
        let body = Comparison::new(
            &[0, 1],
            || (),
            |(), &item, tx| match item {
                0 => tx.abort("no"),
                _ if panics => blow_up(),
                _ => Ok(()),
            },
        );
        body.key_function("one", |_, _| Key::CONSTANT)
            .runs(2)
            .time(SHORT)
            .run()
    };
    assert!(
        run(false)?
            .to_string()
            .contains("50.0% of the items aborted")
    );
    assert!(matches!(run(true), Err(Error::Panicked(_))));
    Ok(())
}

#[test]
fn bad_settings_are_named() {
    let bare = |items| Comparison::new(items, || (), |(), _: &u64, _| Ok(()));
    let keyed = |items| bare(items).key_function("k", |_, &n| n);
    for (comparison, cause) in [
        (bare(&[1][..]), "a key function"),
        (keyed(&[][..]), "an item"),
        (keyed(&[1]).runs(0), "one run"),
        (keyed(&[1]).time(Duration::ZERO), "some time"),
        (keyed(&[1]).workers(0), "workers must"),
        (keyed(&[1]).producers(0), "producers"),
        (keyed(&[1]).key_function("k", |_, _| 0), "\"k\" twice"),
    ] {
        let error = comparison.run().unwrap_err();
        assert!(
            matches!(&error, Error::Invalid(why) if why.contains(cause)),
            "{error}"
        );
    }
}

#[test]
fn items_that_wait_for_later_ones_are_refused() {
    let _watchdog = watchdog();
    let items = Vec::from_iter(0..100_u64);
    let comparison = Comparison::new(
        &items,
        keylane::TxQueue::unbounded,
        |queue, &n, tx| match n {
            ..50 => queue.pop(tx).map(drop),
            _ => queue.push(tx, n),
        },
    );
    let error = comparison
        .key_function("n", |_, &n| n)
        .workers(2)
        .time(SHORT)
        .run()
        .unwrap_err();
    assert!(error.to_string().contains("wait by `retry`"), "{error}");
}
