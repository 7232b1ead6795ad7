//! SmallBank on keylane. A request's key is its first customer, with `also` for a second.

use keylane::{Executor, Tx, TxArray, TxError, TxResult, atomically};

use super::transactions::{Store, execute};
use super::{Account, Funds, SmallBank};
use crate::contest::Entry;
use crate::oltp::entry::{ATOMICALLY, Executors, entry};
use crate::row::Role;
use crate::threads::{on_threads, shares};

type Accounts = TxArray<Account>;

struct Transaction<'a, 'scope> {
    accounts: &'a Accounts,
    tx: &'a mut Tx<'scope>,
}

impl Store for Transaction<'_, '_> {
    type Error = TxError;

    #[inline]
    fn read(&mut self, customer: u32) -> TxResult<Funds> {
        Ok(self.accounts.get_ref(self.tx, customer as usize)?.funds)
    }

    #[inline]
    fn change<T>(&mut self, customer: u32, change: impl FnOnce(&mut Funds) -> T) -> TxResult<T> {
        let mut account = self.accounts.edit(self.tx, customer as usize)?;
        Ok(change(account.field(|row| &mut row.funds)))
    }
}

fn load(work: &SmallBank) -> Accounts {
    work.initial.iter().cloned().collect()
}

fn run_for_each(executor: &Executor, accounts: &mut Accounts, work: &SmallBank, count: usize) {
    let accounts = &*accounts;
    let key_of = |customer: u32| accounts.key_of(customer as usize);
    let done = executor.for_each(
        &work.requests[..count],
        |request| {
            key_of(request.customer).also(key_of(request.recipient().unwrap_or(request.customer)))
        },
        |request, tx| execute(&mut Transaction { accounts, tx }, request),
    );
    done.expect("nothing panics");
}

fn run_atomically(accounts: &mut Accounts, work: &SmallBank, count: usize) {
    let accounts = &*accounts;
    on_threads(shares(&work.requests[..count], 1), |share| {
        for request in share {
            let done = atomically(|tx| {
                if let Some(recipient) = request.recipient() {
                    tx.prefetch(accounts.key_of(recipient as usize));
                }
                execute(&mut Transaction { accounts, tx }, request)
            });
            done.expect("nothing aborts");
        }
    });
}

fn check(accounts: &Accounts, work: &SmallBank, counts: &[usize]) {
    let found: Result<Vec<Funds>, _> = atomically(|tx| {
        let ids = 0..accounts.len();
        ids.map(|id| Ok(accounts.get_ref(tx, id)?.funds)).collect()
    });
    work.check(counts, &found.expect("nothing aborts"));
}

pub(super) fn entries(executors: &Executors) -> Vec<Entry<SmallBank>> {
    let mut entries = executors.entries(load, run_for_each, check);
    entries.push(entry(ATOMICALLY, Role::Ours, load, run_atomically, check));
    entries
}
