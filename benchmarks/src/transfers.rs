//! Transfers between two accounts, and all that contend at them.

use fast_stm::TVar;
use keylane::{Executor, Key, Tx, TxArray, TxResult, atomically};
use keylane_distributions::{Distribution, Generator};
use parking_lot::Mutex;

use crate::contest::{Contender, Entry, Work};
use crate::maps::scramble;
use crate::maps::shared::{SkipDb, skipdb_of};
use crate::row::Role;
use crate::threads::{builder, on_threads, shares};

#[derive(Clone, Copy, Debug)]
struct Transfer {
    from: u32,
    to: u32,
    amount: i32,
}

impl Transfer {
    #[inline]
    fn parts(self) -> (usize, usize, i64) {
        (self.from as usize, self.to as usize, self.amount.into())
    }

    #[inline]
    fn apply_to(self, balances: &mut [i64]) {
        let (from, to, amount) = self.parts();
        balances[from] -= amount;
        balances[to] += amount;
    }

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

/// Pre-generated transfers among accounts that all start at zero.
#[derive(Debug)]
pub struct Transfers {
    transfers: Vec<Transfer>,
    accounts: usize,
}

impl Transfers {
    /// Both accounts are drawn from `distribution`, and differ.
    pub fn new(distribution: Distribution, accounts: usize, length: usize) -> Self {
        let mut keys = Generator::new(distribution, 1).keys(accounts as u64);
        let pairs = std::iter::repeat_with(|| (keys.draw().key as u32, keys.draw().key as u32));
        let transfers = pairs.filter(|(from, to)| from != to).take(length);
        let transfers = transfers.zip(0..).map(|((from, to), index)| Transfer {
            from,
            to,
            amount: index % 100 + 1,
        });
        Self {
            transfers: transfers.collect(),
            accounts,
        }
    }

    /// Makes `percent` of the payees lie in the other half of the accounts. The rest become the
    /// payer's neighbour, which no partition parts from it.
    pub fn crossing(mut self, percent: u64) -> Self {
        let half = self.accounts as u32 / 2;
        for (index, transfer) in (0..).zip(&mut self.transfers) {
            transfer.to = match scramble(index) % 100 < percent {
                true => transfer.to % half + if transfer.from < half { half } else { 0 },
                false => transfer.from ^ 1,
            };
        }
        self
    }
}

impl Work for Transfers {
    fn operation_count(&self) -> usize {
        self.transfers.len()
    }
}

struct Bank<S> {
    state: S,
    run: fn(&mut S, &[Transfer]),
    balances: fn(&S) -> Vec<i64>,
}

impl<S> Contender<Transfers> for Bank<S> {
    fn run(&mut self, work: &Transfers, count: usize) {
        (self.run)(&mut self.state, &work.transfers[..count]);
    }

    /// Transfers commute, so every balance is known exactly.
    fn check(&self, work: &Transfers, counts: &[usize]) {
        let mut expected = vec![0; work.accounts];
        for transfer in counts.iter().flat_map(|&count| &work.transfers[..count]) {
            transfer.apply_to(&mut expected);
        }
        assert!((self.balances)(&self.state) == expected, "balances differ");
    }
}

fn bank<S: 'static>(
    name: &'static str,
    role: Role,
    open: fn(usize) -> S,
    run: fn(&mut S, &[Transfer]),
    balances: fn(&S) -> Vec<i64>,
) -> Entry<Transfers> {
    Entry::new(name, role, move |work: &Transfers| Bank {
        state: open(work.accounts),
        run,
        balances,
    })
}

#[inline]
fn in_parallel(transfers: &[Transfer], apply: impl Fn(Transfer) + Sync) {
    on_threads(shares(transfers, 1), |share| {
        share.iter().copied().for_each(&apply);
    });
}

type Ours = (Executor, TxArray<i64>);

fn ours(name: &'static str, run: fn(&mut Ours, &[Transfer])) -> Entry<Transfers> {
    let open = |accounts| {
        let executor = builder().build().expect("the executor starts");
        (executor, TxArray::from_fn(accounts, |_| 0))
    };
    bank(name, Role::Ours, open, run, |(_, balances)| {
        atomically(|tx| balances.to_vec(tx)).expect("a read cannot fail")
    })
}

/// keylane, the locks and the plain thread.
pub fn entries() -> Vec<Entry<Transfers>> {
    vec![
        ours("for_each", |(executor, balances), transfers| {
            let done = executor.for_each(
                transfers,
                |transfer| transfer.key(balances),
                |transfer, tx| transfer.transact(tx, balances),
            );
            done.expect("nothing panics");
        }),
        ours("execute", |(executor, balances), transfers| {
            let balances = &*balances;
            let done = executor.scope(|scope| {
                in_parallel(transfers, |transfer| {
                    let key = transfer.key(balances);
                    scope.execute(key, move |tx| transfer.transact(tx, balances));
                });
            });
            done.expect("nothing panics");
        }),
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

/// Optimistic transactions, retried on a conflict.
pub fn skipdb() -> Entry<Transfers> {
    fn attempt(store: &SkipDb<u64, i64>, transfer: Transfer) -> bool {
        let (from, to, amount) = transfer.parts();
        let mut tx = store.write();
        for (account, change) in [(from as u64, -amount), (to as u64, amount)] {
            let found = tx.get(&account).expect("the transaction is open");
            let balance = *found.expect("the account exists").value();
            let stored = tx.insert(account, balance + change);
            stored.expect("the transaction is open");
        }
        tx.commit().is_ok()
    }
    bank(
        "skipdb",
        Role::Peer,
        |accounts| skipdb_of((0..accounts as u64).map(|account| (account, 0))),
        |store, transfers| in_parallel(transfers, |one| while !attempt(store, one) {}),
        |store| store.read().iter().map(|at| *at.value()).collect(),
    )
}
