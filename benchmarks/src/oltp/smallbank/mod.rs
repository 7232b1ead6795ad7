//! SmallBank, with the six transactions and the mix of its H-Store version: 25% SendPayment, and
//! 15% of each other. A quarter of the choices of a customer fall on 100 hot ones.
//!
//! Every contender keeps a customer's name and both balances in one row of an array. dashmap and
//! scc cannot change two entries atomically, so they do not take part.

mod check;
mod ours;
mod plain;
#[cfg(feature = "surrealmx")]
mod surreal;
mod transactions;

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Executors;
use super::random::Random;
use crate::contest::{Entry, Work};

const HOT_CUSTOMERS: u32 = 100;
const HOT_PERCENT: u32 = 25;

type Cents = i64;

#[derive(Clone, Serialize, Deserialize)]
struct Account {
    name: String,
    funds: Funds,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Funds {
    savings: Cents,
    checking: Cents,
    /// How many checks have cost a penalty. With this, the bank's total is known in any order.
    overdrafts: u32,
    /// How many transactions have written the row, so that a lost one shows.
    postings: u32,
}

#[derive(Clone, Copy)]
enum Kind {
    Amalgamate { to: u32 },
    Balance,
    DepositChecking,
    SendPayment { to: u32 },
    TransactSavings,
    WriteCheck,
}

struct Request {
    customer: u32,
    kind: Kind,
    amount: Cents,
}

impl Request {
    /// The second customer, who is never the first.
    #[inline]
    fn recipient(&self) -> Option<u32> {
        match self.kind {
            Kind::Amalgamate { to } | Kind::SendPayment { to } => Some(to),
            _ => None,
        }
    }

    #[inline]
    fn for_each_customer(&self, mut visit: impl FnMut(u32)) {
        visit(self.customer);
        self.recipient().into_iter().for_each(visit);
    }

    fn draw(random: &mut Random, customers: u32) -> Self {
        let choose = |random: &mut Random| match random.percent(HOT_PERCENT) {
            true => random.below(HOT_CUSTOMERS),
            false => random.within(HOT_CUSTOMERS..=customers - 1),
        };
        let customer = choose(random);
        let mut to = choose(random);
        while to == customer {
            to = choose(random);
        }
        let kind = match random.below(100) {
            0..15 => Kind::Amalgamate { to },
            15..30 => Kind::Balance,
            30..45 => Kind::DepositChecking,
            45..70 => Kind::SendPayment { to },
            70..85 => Kind::TransactSavings,
            _ => Kind::WriteCheck,
        };
        Self {
            customer,
            kind,
            amount: random.within(100..=2_000).into(),
        }
    }
}

/// The initial accounts and the pre-generated requests.
pub struct SmallBank {
    initial: Vec<Account>,
    requests: Vec<Request>,
}

impl SmallBank {
    /// Generates `length` requests. There must be more customers than the 100 hot ones.
    pub fn new(customers: u32, length: usize) -> Self {
        assert!(customers > HOT_CUSTOMERS, "some customers must be cold");
        let random = &mut Random::new(3);
        let account = |_| Account {
            name: random.text(8..=24),
            funds: Funds {
                savings: random.within(1_000_000..=5_000_000).into(),
                checking: random.within(1_000_000..=5_000_000).into(),
                overdrafts: 0,
                postings: 0,
            },
        };
        Self {
            initial: (0..customers).map(account).collect(),
            requests: (0..length)
                .map(|_| Request::draw(random, customers))
                .collect(),
        }
    }

    /// keylane and its rivals.
    pub fn entries(&self, executors: &Executors) -> Vec<Entry<Self>> {
        let mut entries = ours::entries(executors);
        entries.extend([plain::ordered_locks(), plain::one_thread()]);
        #[cfg(feature = "surrealmx")]
        entries.push(surreal::contender());
        entries
    }
}

impl Work for SmallBank {
    fn operation_count(&self) -> usize {
        self.requests.len()
    }
}

impl fmt::Debug for SmallBank {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SmallBank")
            .field("customers", &self.initial.len())
            .finish_non_exhaustive()
    }
}
