//! The contenders that keep their accounts in an ordered map.

use std::collections::BTreeMap;

use keylane::{Executor, Tx, TxResult, TxTreeMap, atomically};

use super::{Transfer, Transfers, bank, in_parallel};
use crate::contest::Entry;
use crate::row::Role;
use crate::threads::Workers;

type Balances = TxTreeMap<u32, i64>;

/// Each account, with what it gains.
#[inline]
fn changes(transfer: Transfer) -> [(u32, i64); 2] {
    let amount = i64::from(transfer.amount);
    [(transfer.from, -amount), (transfer.to, amount)]
}

fn opened<M: FromIterator<(u32, i64)>>(accounts: usize) -> M {
    (0..accounts as u32).map(|account| (account, 0)).collect()
}

#[inline]
fn transact(tx: &mut Tx<'_>, balances: &Balances, transfer: Transfer) -> TxResult<()> {
    for (account, change) in changes(transfer) {
        balances.modify(tx, &account, |balance| *balance += change)?;
    }
    Ok(())
}

fn read_all(balances: &Balances) -> Vec<i64> {
    let all = atomically(|tx| balances.iter_ref(tx)?.map(|entry| Ok(*entry?.1)).collect());
    all.expect("a read cannot fail")
}

type Ours = (Executor, Balances);

fn ours(name: &'static str, workers: Workers, run: fn(&mut Ours, &[Transfer])) -> Entry<Transfers> {
    let open = move |accounts| {
        let executor = workers.builder().build().expect("the executor starts");
        (executor, opened(accounts))
    };
    bank(name, Role::Ours, open, run, |(_, balances)| {
        read_all(balances)
    })
}

/// A `TxTreeMap`, through `for_each`.
pub fn for_each(workers: Workers) -> Entry<Transfers> {
    let name = workers.for_each_name();
    ours(name, workers, |(executor, balances), transfers| {
        let done = executor.for_each(
            transfers,
            |transfer| balances.key_of(&transfer.from),
            |&transfer, tx| transact(tx, balances, transfer),
        );
        done.expect("nothing panics");
    })
}

/// A `TxTreeMap`, through `for_each_prefetched`, which names both accounts some transfers ahead.
pub fn prefetching_ahead(workers: Workers) -> Entry<Transfers> {
    let name = workers.prefetched_name();
    ours(name, workers, |(executor, balances), transfers| {
        let done = executor.for_each_prefetched(
            transfers,
            |transfer| balances.key_of(&transfer.from),
            |transfer, ahead| {
                balances.prefetch(ahead, &transfer.from);
                balances.prefetch(ahead, &transfer.to);
            },
            |&transfer, tx| transact(tx, balances, transfer),
        );
        done.expect("nothing panics");
    })
}

/// A `TxTreeMap`, with threads that call `atomically`.
pub fn without_executor() -> Entry<Transfers> {
    bank(
        "atomically",
        Role::Ours,
        opened::<Balances>,
        |balances, transfers| {
            in_parallel(transfers, |transfer| {
                atomically(|tx| transact(tx, balances, transfer)).expect("nothing aborts");
            });
        },
        read_all,
    )
}

/// Optimistic transactions, retried on a conflict. A transfer writes all that it reads, so snapshot
/// isolation, which spares surrealmx its read set, is enough to make it serializable.
#[cfg(feature = "surrealmx")]
pub fn surrealmx() -> Entry<Transfers> {
    use surrealmx::{Database, Error};

    fn decode(bytes: &[u8]) -> i64 {
        i64::from_le_bytes(bytes.try_into().expect("a balance has 8 bytes"))
    }
    fn open(accounts: usize) -> Result<Database, Error> {
        let store = Database::new();
        for batch in Vec::from_iter(0..accounts as u32).chunks(1000) {
            let mut tx = store.transaction(true);
            for account in batch {
                tx.set(account.to_be_bytes(), 0_i64.to_le_bytes())?;
            }
            tx.commit()?;
        }
        Ok(store)
    }
    fn attempt(store: &Database, transfer: Transfer) -> Result<(), Error> {
        let mut tx = store.transaction(true).with_snapshot_isolation();
        for (account, change) in changes(transfer) {
            let key = account.to_be_bytes();
            let balance = tx.with_value(key, decode)?.expect("the account exists");
            tx.set(key, (balance + change).to_le_bytes())?;
        }
        tx.commit()
    }
    bank(
        "surrealmx",
        Role::Favourite,
        |accounts| open(accounts).expect("the store fills"),
        |store, transfers| {
            in_parallel(transfers, |transfer| {
                while let Err(error) = attempt(store, transfer) {
                    assert!(matches!(error, Error::KeyWriteConflict), "{error}");
                }
            });
        },
        |store| {
            let all = store.scan([0; 4]..[u8::MAX; 4], None, None);
            let all = all.expect("a read cannot fail");
            all.iter().map(|(_, value)| decode(value)).collect()
        },
    )
}

/// A `BTreeMap`, on one thread.
pub fn one_thread() -> Entry<Transfers> {
    bank(
        "one plain thread",
        Role::Beside,
        opened::<BTreeMap<u32, i64>>,
        |balances, transfers| {
            for &transfer in transfers {
                for (account, change) in changes(transfer) {
                    *balances.get_mut(&account).expect("the account exists") += change;
                }
            }
        },
        |balances| balances.values().copied().collect(),
    )
}
