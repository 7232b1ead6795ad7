//! SmallBank on a `Vec`: on one thread, and under a lock for each customer.

use std::convert::Infallible;

use parking_lot::Mutex;

use super::transactions::{Store, execute};
use super::{Account, Funds, Request, SmallBank};
use crate::contest::Entry;
use crate::oltp::entry::entry;
use crate::oltp::prefetch::RowAddresses;
use crate::row::Role;
use crate::runs::PLAIN_THREAD;
use crate::threads::{on_threads, shares};

/// How many requests ahead rows are fetched.
const LOOKAHEAD: usize = 8;

impl Store for Vec<Account> {
    type Error = Infallible;

    #[inline]
    fn read(&mut self, customer: u32) -> Result<Funds, Infallible> {
        Ok(self[customer as usize].funds)
    }

    #[inline]
    fn change<T>(
        &mut self,
        customer: u32,
        change: impl FnOnce(&mut Funds) -> T,
    ) -> Result<T, Infallible> {
        Ok(change(&mut self[customer as usize].funds))
    }
}

/// The accounts that one request has locked.
struct Held<'a> {
    customer: u32,
    own: &'a mut Account,
    recipient: Option<&'a mut Account>,
}

impl Store for Held<'_> {
    type Error = Infallible;

    #[inline]
    fn read(&mut self, customer: u32) -> Result<Funds, Infallible> {
        self.change(customer, |funds| *funds)
    }

    #[inline]
    fn change<T>(
        &mut self,
        customer: u32,
        change: impl FnOnce(&mut Funds) -> T,
    ) -> Result<T, Infallible> {
        Ok(change(match &mut self.recipient {
            Some(recipient) if customer != self.customer => &mut recipient.funds,
            _ => &mut self.own.funds,
        }))
    }
}

#[inline]
fn run_prefetching(rows: RowAddresses, requests: &[Request], mut run: impl FnMut(&Request)) {
    for (index, request) in requests.iter().enumerate() {
        if let Some(later) = requests.get(index + LOOKAHEAD) {
            later.for_each_customer(|id| rows.prefetch(id));
        }
        run(request);
    }
}

/// The lower id is locked first, so that there is no deadlock.
#[inline]
fn execute_locked(accounts: &[Mutex<Account>], request: &Request) {
    let lock = |id: u32| accounts[id as usize].lock();
    let customer = request.customer;
    let (mut own, mut recipient) = match request.recipient() {
        Some(to) if to < customer => {
            let recipient = lock(to);
            (lock(customer), Some(recipient))
        }
        to => (lock(customer), to.map(lock)),
    };
    let mut held = Held {
        customer,
        own: &mut own,
        recipient: recipient.as_deref_mut(),
    };
    let Ok(()) = execute(&mut held, request);
}

pub(super) fn ordered_locks() -> Entry<SmallBank> {
    entry(
        "ordered locks",
        Role::Favourite,
        |work: &SmallBank| Vec::from_iter(work.initial.iter().cloned().map(Mutex::new)),
        |accounts, work, count| {
            let rows = RowAddresses::of(accounts);
            on_threads(shares(&work.requests[..count], 1), |share| {
                run_prefetching(rows, share, |request| execute_locked(accounts, request));
            });
        },
        |accounts, work, counts| {
            let found = accounts.iter().map(|account| account.lock().funds);
            work.check(counts, &Vec::from_iter(found));
        },
    )
}

pub(super) fn one_thread() -> Entry<SmallBank> {
    entry(
        PLAIN_THREAD,
        Role::Favourite,
        |work: &SmallBank| work.initial.clone(),
        |accounts, work, count| {
            let rows = RowAddresses::of(accounts);
            run_prefetching(rows, &work.requests[..count], |request| {
                let Ok(()) = execute(accounts, request);
            });
        },
        |accounts, work, counts| {
            let found = accounts.iter().map(|account| account.funds);
            work.check(counts, &Vec::from_iter(found));
        },
    )
}
