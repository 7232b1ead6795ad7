//! More calls that users' programs are written against. See `contract.rs`.

use std::time::Duration;

use keylane::{Error, Executor, TxArray, TxHashMap, TxQueue, TxTreeMap, atomically};

#[test]
fn map_returns_each_items_outcome_in_order() -> Result<(), Error> {
    let stock: TxHashMap<&str, u32> = [("bolt", 3), ("nut", 9)].into_iter().collect();
    let orders = [("bolt", 2), ("bolt", 2), ("nut", 4), ("bolt", 1)];

    let outcomes = Executor::new()?.map(
        &orders,
        |(part, _)| stock.key_of(part),
        |&(part, wanted), tx| match stock.get(tx, part)? {
            Some(held) if held >= wanted => {
                stock.put(tx, part, held - wanted).map(|()| held - wanted)
            }
            _ => tx.abort("out of stock"),
        },
    )?;

    assert!(matches!(
        outcomes[..],
        [Ok(1), Err(Error::Aborted(_)), Ok(5), Ok(0)]
    ));
    Ok(())
}

#[test]
fn run_answers_at_once_where_it_can_and_keeps_the_keys_order() -> Result<(), Error> {
    let executor = Executor::new()?;
    let counts = TxArray::from_fn(1, |_| 0);

    for round in 1..=1_000 {
        let (writer, reader) = (counts.clone(), counts.clone());
        executor.execute(counts.key_of(0), move |tx| {
            writer.modify(tx, 0, |count| *count += 1)
        });
        let seen = executor.run(counts.key_of(0), move |tx| reader.get(tx, 0));
        assert_eq!(seen.wait()?, round);
    }
    Ok(())
}

#[test]
fn a_parked_transaction_never_blocks_run_and_can_be_cancelled() -> Result<(), Error> {
    let executor = Executor::new()?;
    let jobs = TxQueue::<u32>::unbounded();
    let inbox = jobs.clone();

    let mut next = executor.run(jobs.key(), move |tx| inbox.pop(tx));
    assert!(next.wait_timeout(Duration::from_millis(1)).is_err());
    executor.wait_idle();
    assert!(next.cancel());

    atomically(|tx| jobs.push(tx, 7))?;
    executor.wait_idle();
    assert_eq!(atomically(|tx| jobs.try_pop(tx))?, Some(7));
    Ok(())
}

#[test]
fn a_body_names_any_number_of_places_to_fetch_ahead() -> Result<(), Error> {
    let prices: TxHashMap<u64, u64> = (0..100).map(|item| (item, item * 2)).collect();
    let basket = [3, 50, 99, 1_000];

    let total = atomically(|tx| {
        basket
            .iter()
            .for_each(|item| tx.prefetch(prices.key_of(item)));
        basket
            .iter()
            .try_fold(0, |sum, item| Ok(sum + prices.get(tx, item)?.unwrap_or(0)))
    })?;

    assert_eq!(total, 304);
    Ok(())
}

#[test]
fn maps_have_the_standard_librarys_everyday_methods() -> Result<(), Error> {
    let hashed: TxHashMap<u64, u64> = (0..100).map(|key| (key, key)).collect();
    let ordered: TxTreeMap<u64, u64> = (0..100).map(|key| (key, key)).collect();

    let ends = atomically(|tx| {
        hashed.retain(tx, |key, _| key % 10 == 0)?;
        hashed.shrink_to_fit(tx)?;
        ordered.retain(tx, |_, value| *value > 49)?;
        Ok((
            hashed.len(tx)?,
            ordered.pop_first(tx)?,
            ordered.pop_last(tx)?,
        ))
    })?;

    assert_eq!(ends, (10, Some((50, 50)), Some((99, 99))));
    Ok(())
}

#[cfg(feature = "serde")]
#[test]
fn a_snapshot_keeps_one_moment_and_can_be_saved() -> Result<(), Box<dyn std::error::Error>> {
    use std::collections::BTreeMap;

    use keylane::snapshot;

    let balances: TxHashMap<String, i64> = [("ada".to_owned(), 100)].into_iter().collect();
    let journal: TxTreeMap<u64, i64> = [(1, 100)].into_iter().collect();

    let (old_balances, old_journal) = snapshot((&balances, &journal))?;
    atomically(|tx| {
        balances.clear(tx)?;
        journal.put(tx, 2, -100)
    })?;

    assert_eq!(
        (old_balances.get("ada"), old_balances.len()),
        (Some(100), 1)
    );
    assert_eq!(
        BTreeMap::from_iter(old_journal.iter()),
        BTreeMap::from([(1, 100)])
    );

    let saved = serde_json::to_string(&old_balances)?;
    assert_eq!(saved, r#"{"ada":100}"#);
    let loaded: TxHashMap<String, i64> = serde_json::from_str(&saved)?;
    assert_eq!(atomically(|tx| loaded.get(tx, "ada"))?, Some(100));
    Ok(())
}
