//! The six transactions, written once over a store.

use std::hint::black_box;
use std::mem::take;

use super::{Cents, Funds, Kind, Request};

pub(super) const OVERDRAFT_PENALTY: Cents = 100;

/// The accounts, as one transaction sees them.
pub(super) trait Store {
    type Error;

    fn read(&mut self, customer: u32) -> Result<Funds, Self::Error>;

    fn change<T>(
        &mut self,
        customer: u32,
        change: impl FnOnce(&mut Funds) -> T,
    ) -> Result<T, Self::Error>;
}

#[inline]
fn post<S: Store, T>(
    store: &mut S,
    customer: u32,
    change: impl FnOnce(&mut Funds) -> T,
) -> Result<T, S::Error> {
    store.change(customer, |funds| {
        funds.postings += 1;
        change(funds)
    })
}

#[inline]
pub(super) fn execute<S: Store>(store: &mut S, request: &Request) -> Result<(), S::Error> {
    let &Request {
        customer,
        kind,
        amount,
    } = request;
    match kind {
        Kind::Amalgamate { to } => {
            let all = post(store, customer, |from| {
                take(&mut from.savings) + take(&mut from.checking)
            })?;
            post(store, to, |funds| funds.checking += all)
        }
        Kind::Balance => {
            let funds = store.read(customer)?;
            black_box(funds.savings + funds.checking);
            Ok(())
        }
        Kind::DepositChecking => post(store, customer, |funds| funds.checking += amount),
        // A payment that is not covered is posted too, and moves nothing.
        Kind::SendPayment { to } => {
            let sent = post(store, customer, |from| {
                let sent = if from.checking < amount { 0 } else { amount };
                from.checking -= sent;
                sent
            })?;
            post(store, to, |funds| funds.checking += sent)
        }
        Kind::TransactSavings => post(store, customer, |funds| funds.savings += amount),
        Kind::WriteCheck => post(store, customer, |funds| {
            if funds.savings + funds.checking < amount {
                funds.checking -= OVERDRAFT_PENALTY;
                funds.overdrafts += 1;
            }
            funds.checking -= amount;
        }),
    }
}
