//! The store's contract. All must compile and pass as they stand.

use std::error::Error;

use keylane::{Executor, atomically};
use keylane_store::Store;

#[test]
fn what_was_synced_is_there_after_opening_again() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    {
        let store = Store::open(folder.path())?;
        let balances = store.hash_map::<String, i64>("balances")?;
        let journal = store.tree_map::<u64, String>("journal")?;
        let next = store.cell("next", 0_u64)?;

        Executor::new()?.for_each(
            &["ada", "bob", "ada"],
            |&name| balances.key_of(name),
            |&name, tx| {
                let number = next.modify(tx, |next| {
                    *next += 1;
                    *next
                })?;
                journal.put(tx, number, format!("paid {name}"))?;
                balances.upsert(tx, name.to_owned(), || 0, |balance| *balance += 10)
            },
        )?;
        store.checkpoint()?;
        atomically(|tx| balances.remove(tx, "bob"))?;
        assert!(
            atomically(|tx| {
                balances.put(tx, "cy".into(), 1)?;
                tx.abort::<()>("no")
            })
            .is_err()
        );

        // Returns once all that had committed before the call is on disk.
        store.sync()?;
    }

    let store = Store::open(folder.path())?;
    let balances = store.hash_map::<String, i64>("balances")?;
    let (journal, next) = (
        store.tree_map::<u64, String>("journal")?,
        store.cell("next", 0_u64)?,
    );
    assert_eq!(
        atomically(|tx| Ok((balances.get(tx, "ada")?, balances.len(tx)?)))?,
        (Some(20), 1)
    );
    assert_eq!(
        atomically(|tx| Ok((journal.len(tx)?, next.get(tx)?)))?,
        (3, 3)
    );
    Ok(())
}

#[test]
fn a_task_awaits_its_commit_and_then_the_disk() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let (store, executor) = (Store::open(folder.path())?, Executor::new()?);
    let visits = store.hash_map::<u64, u64>("visits")?;

    tokio::runtime::Builder::new_current_thread()
        .build()?
        .block_on(async {
            let own = visits.clone();
            executor
                .run(visits.key_of(&7), move |tx| own.put(tx, 7, 1))
                .await?;
            store.sync_async().await?;
            Ok(())
        })
}

#[test]
fn a_second_opener_and_other_types_are_refused() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    {
        let store = Store::open(folder.path())?;
        assert!(Store::open(folder.path()).is_err());
        let debts = store.hash_map::<u64, i64>("debts")?;
        atomically(|tx| debts.put(tx, 1, -5))?;
    }

    let store = Store::open(folder.path())?;
    assert!(store.hash_map::<u64, u64>("debts").is_err());
    let debts = store.hash_map::<u64, i64>("debts")?;
    assert_eq!(atomically(|tx| debts.get(tx, &1))?, Some(-5));
    Ok(())
}
