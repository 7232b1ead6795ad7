//! A benchmark derived from TPC-C, revision 5.11. It is not audited, and its results cannot be
//! compared with published TPC-C results. Clause numbers are the specification's.
//!
//! The five transactions are written once, over a store. Every store has the same tables for each
//! warehouse: arrays where the ids are dense, and ordered maps where rows are added. What no
//! transaction changes, the items and the index of last names, is plain shared data for all.

mod consistency;
mod ours;
mod plain;
mod population;
mod requests;
mod schema;
mod store;
#[cfg(feature = "surrealmx")]
mod surreal;
mod transactions;

use std::fmt;

use self::population::{Catalog, Initial};
use self::requests::Request;
use self::schema::DISTRICTS;
use self::store::{Hashed, Ordered, Tables};
use super::Executors;
use super::random::Random;
use crate::contest::{Entry, Work};
use crate::threads::{THREADS, on_threads};

/// The size of the database.
#[derive(Clone, Copy, Debug)]
pub struct Scale {
    /// From 1 to 64.
    pub warehouses: u32,
    /// In each district, which starts with as many orders.
    pub customers: u32,
    /// In the catalog, and in each warehouse's stock.
    pub items: u32,
}

impl Scale {
    /// The specification's sizes.
    pub const fn standard(warehouses: u32) -> Self {
        Self {
            warehouses,
            customers: 3_000,
            items: 100_000,
        }
    }

    fn customer_index(self, district: u32, customer: u32) -> u32 {
        district * self.customers + customer
    }

    /// How many orders of a district start as delivered.
    fn delivered(self) -> u32 {
        self.customers * 7 / 10
    }

    /// How many last names a district has.
    fn last_names(self) -> u32 {
        self.customers.min(1_000)
    }
}

/// Which transactions run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mix {
    /// Half of each.
    NewOrderAndPayment,
    /// 45% NewOrder, 43% Payment, and 4% each of OrderStatus, Delivery and StockLevel.
    Standard,
}

/// The initial database and the pre-generated requests. Each run repeats the requests on the
/// database that the last one left.
pub struct Tpcc {
    scale: Scale,
    catalog: Catalog,
    initial: Vec<Tables<Initial>>,
    requests: Vec<Request>,
}

impl Tpcc {
    /// Generates the database and `length` requests.
    pub fn new(scale: Scale, mix: Mix, length: usize) -> Self {
        assert!(
            (1..=u64::BITS).contains(&scale.warehouses),
            "a set of warehouses is one word"
        );
        let random = &mut Random::new(1);
        let initial = (0..scale.warehouses).map(|id| population::warehouse(random, scale, id));
        let initial: Vec<_> = initial.collect();
        let requests = (0..length).map(|_| Request::draw(random, scale, mix));
        Self {
            scale,
            requests: requests.collect(),
            catalog: Catalog::new(random, scale, &initial),
            initial,
        }
    }

    /// keylane and its rivals. dashmap and scc cannot change several entries atomically.
    pub fn entries(&self, executors: &Executors) -> Vec<Entry<Self>> {
        let mut entries = ours::entries::<Ordered>(executors);
        entries.extend([
            plain::warehouse_locks::<Ordered>(),
            plain::one_thread::<Ordered>(),
        ]);
        #[cfg(feature = "surrealmx")]
        entries.push(surreal::contender());
        entries
    }

    /// The same with a hash map for each district in place of each ordered map. Those cannot be
    /// scanned, so this is only for [`Mix::NewOrderAndPayment`].
    pub fn entries_with_hash_maps(&self, executors: &Executors) -> Vec<Entry<Self>> {
        let mut entries = ours::entries::<Hashed>(executors);
        entries.extend([
            plain::warehouse_locks::<Hashed>(),
            plain::one_thread::<Hashed>(),
        ]);
        entries
    }

    /// Gives each thread the requests of neighbouring terminals, so that threads share a home
    /// warehouse only if there are too few. Locks do far better so than on a mix of all.
    fn on_terminals(&self, count: usize, job: impl Fn(&mut dyn Iterator<Item = &Request>) + Sync) {
        let terminals = self.scale.warehouses * DISTRICTS;
        let first = |thread: usize| thread as u32 * terminals / THREADS as u32;
        on_threads(0..THREADS, |thread| {
            let own = first(thread)..first(thread + 1);
            let requests = self.requests[..count].iter();
            job(&mut requests.filter(|request| own.contains(&request.terminal())));
        });
    }
}

impl Work for Tpcc {
    fn operation_count(&self) -> usize {
        self.requests.len()
    }
}

impl fmt::Debug for Tpcc {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tpcc")
            .field("scale", &self.scale)
            .finish_non_exhaustive()
    }
}
