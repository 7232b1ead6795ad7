//! The contenders that keep their accounts in an array.

use fast_stm::TVar;
use keylane::{Executor, Key, Tx, TxArray, TxResult, atomically};
use parking_lot::Mutex;

use super::{Transfer, Transfers, bank, in_parallel};
use crate::contest::Entry;
use crate::row::Role;
use crate::threads::Workers;

impl Transfer {
    #[inline]
    fn key(self, balances: &TxArray<i64>) -> Key {
        let (from, to, _) = self.parts();
        balances.key_of(from).also(balances.key_of(to))
    }

    #[inline]
    fn transact(self, tx: &mut Tx<'_>, balances: &TxArray<i64>) -> TxResult<()> {
        let (from, to, amount) = self.parts();
        balances.modify(tx, from, |balance| *balance -= amount)?;
        balances.modify(tx, to, |balance| *balance += amount)
    }
}

type Ours = (Executor, TxArray<i64>);

fn ours(name: &'static str, workers: Workers, run: fn(&mut Ours, &[Transfer])) -> Entry<Transfers> {
    let open = move |accounts| {
        let executor = workers.builder().build().expect("the executor starts");
        (executor, TxArray::from_fn(accounts, |_| 0))
    };
    bank(name, Role::Ours, open, run, |(_, balances)| {
        atomically(|tx| balances.to_vec(tx)).expect("a read cannot fail")
    })
}

/// A `TxArray`, through `for_each`.
pub fn for_each(workers: Workers) -> Entry<Transfers> {
    ours(
        workers.for_each_name(),
        workers,
        |(executor, balances), transfers| {
            let done = executor.for_each(
                transfers,
                |transfer| transfer.key(balances),
                |transfer, tx| transfer.transact(tx, balances),
            );
            done.expect("nothing panics");
        },
    )
}

/// A `TxArray`, with producer threads that call `execute`.
pub fn execute() -> Entry<Transfers> {
    ours(
        "execute",
        Workers::All,
        |(executor, balances), transfers| {
            let balances = &*balances;
            let done = executor.scope(|scope| {
                in_parallel(transfers, |transfer| {
                    let key = transfer.key(balances);
                    scope.execute(key, move |tx| transfer.transact(tx, balances));
                });
            });
            done.expect("nothing panics");
        },
    )
}

/// One lock, a lock for each account, and the plain thread.
pub fn locks_and_one_thread() -> [Entry<Transfers>; 3] {
    [
        bank(
            "mutex",
            Role::Favourite,
            |accounts| Mutex::new(vec![0; accounts]),
            |balances, transfers| in_parallel(transfers, |one| one.apply_to(&mut balances.lock())),
            |balances| balances.lock().clone(),
        ),
        ordered_locks(),
        bank(
            "one plain thread",
            Role::Beside,
            |accounts| vec![0; accounts],
            |balances, transfers| transfers.iter().for_each(|one| one.apply_to(balances)),
            Vec::clone,
        ),
    ]
}

fn ordered_locks() -> Entry<Transfers> {
    bank(
        "ordered locks",
        Role::Favourite,
        |accounts| (0..accounts).map(|_| Mutex::new(0)).collect::<Vec<_>>(),
        |balances, transfers| {
            in_parallel(transfers, |transfer| {
                let (from, to, amount) = transfer.parts();
                let mut low = balances[from.min(to)].lock();
                let mut high = balances[from.max(to)].lock();
                let upward = if from < to { amount } else { -amount };
                *low -= upward;
                *high += upward;
            });
        },
        |balances| balances.iter().map(|balance| *balance.lock()).collect(),
    )
}

/// A `TVar` for each account.
pub fn fast_stm() -> Entry<Transfers> {
    bank(
        "fast-stm",
        Role::Favourite,
        |accounts| (0..accounts).map(|_| TVar::new(0)).collect::<Vec<_>>(),
        |balances, transfers| {
            in_parallel(transfers, |transfer| {
                let (from, to, amount) = transfer.parts();
                fast_stm::atomically(|tx| {
                    balances[from].modify(tx, |balance| balance - amount)?;
                    balances[to].modify(tx, |balance| balance + amount)
                });
            });
        },
        |balances| balances.iter().map(TVar::read_atomic).collect(),
    )
}
