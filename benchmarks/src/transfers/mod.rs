//! Transfers between two accounts, and the check of the balances that they leave.

pub mod array;
pub mod tree;

use keylane_distributions::{Distribution, Generator};

use crate::contest::{Contender, Entry, Work};
use crate::maps::scramble;
use crate::row::Role;
use crate::threads::{on_threads, shares};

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
    open: impl Fn(usize) -> S + 'static,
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
