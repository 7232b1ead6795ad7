//! The first database and the tasks, generated from a seed.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::task::{Action, LOT, Update};
use super::{Database, Item, ItemId, Kind, Task};
use crate::Error;
use crate::parameters::within;

/// These two are twice those of STAMP's largest input.
const RELATIONS_MAX: usize = 1 << 21;
const TASKS_MAX: usize = 1 << 23;
const QUERIES_MAX: usize = 1_000;
const ALL_QUERIES_MAX: usize = 1 << 25;

/// STAMP's parameters, each with its flag there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Parameters {
    /// `-n`: a task queries or updates from 1 to this many items.
    pub queries: usize,
    /// `-q`: the percentage of each table that tasks touch.
    pub queried_percent: usize,
    /// `-u`: the percentage of tasks that reserve. Half of the others delete a customer, and half
    /// update the tables.
    pub user_percent: usize,
    /// `-r`: the rows in each table at the start.
    pub relations: usize,
    /// `-t`: how many tasks there are.
    pub tasks: usize,
    /// Chooses the rows and the tasks.
    pub seed: u64,
}

impl Parameters {
    /// STAMP's `-n2 -q90 -u98`, with 16,384 relations and 65,536 tasks.
    pub const LOW_CONTENTION: Self = Self {
        queries: 2,
        queried_percent: 90,
        user_percent: 98,
        relations: 1 << 14,
        tasks: 1 << 16,
        seed: 1,
    };

    /// STAMP's `-n4 -q60 -u90`, at the same size.
    pub const HIGH_CONTENTION: Self = Self {
        queries: 4,
        queried_percent: 60,
        user_percent: 90,
        ..Self::LOW_CONTENTION
    };

    fn validate(&self) -> Result<(), Error> {
        within("the queries per task", self.queries, 1..=QUERIES_MAX)?;
        within("the percentage queried", self.queried_percent, 1..=100)?;
        within("the percentage of user tasks", self.user_percent, 0..=100)?;
        within("the number of relations", self.relations, 1..=RELATIONS_MAX)?;
        within("the number of tasks", self.tasks, 0..=TASKS_MAX)?;
        let all = self.tasks.saturating_mul(self.queries);
        within("tasks times queries per task", all, 0..=ALL_QUERIES_MAX)
    }
}

/// A database, and tasks to run on it.
#[derive(Clone, Debug)]
pub struct Input {
    database: Database,
    tasks: Vec<Task>,
}

impl Input {
    /// The same parameters give the same input.
    ///
    /// # Errors
    /// [`Error::Invalid`] if a parameter is out of range, or the input would be too large.
    pub fn generate(parameters: Parameters) -> Result<Self, Error> {
        parameters.validate()?;
        let queried = (parameters.relations * parameters.queried_percent + 50) / 100;
        let mut generator = Generator {
            random: Xoshiro256PlusPlus::seed_from_u64(parameters.seed),
            queried: queried.max(1) as u32,
            parameters,
        };
        let numbers = || 0..parameters.relations as u32;
        let database = Database {
            items: Kind::ALL.map(|_| numbers().map(|n| (n, generator.item())).collect()),
            customers: numbers().map(|n| (n, Vec::new())).collect(),
        };
        let tasks = (0..parameters.tasks).map(|_| generator.task()).collect();
        Ok(Self { database, tasks })
    }

    /// The database before any task. Each table's keys run from 0 without a gap.
    pub fn database(&self) -> &Database {
        &self.database
    }

    /// The tasks, which may run in any order.
    pub fn tasks(&self) -> &[Task] {
        &self.tasks
    }
}

struct Generator {
    random: Xoshiro256PlusPlus,
    /// Tasks touch only the rows below this.
    queried: u32,
    parameters: Parameters,
}

impl Generator {
    fn price(&mut self) -> u32 {
        10 * self.random.random_range(5..10)
    }

    fn item(&mut self) -> Item {
        Item {
            total: LOT * self.random.random_range(1..=5),
            used: 0,
            price: self.price(),
        }
    }

    fn row(&mut self) -> u32 {
        self.random.random_range(0..self.queried)
    }

    fn item_id(&mut self) -> ItemId {
        ItemId {
            kind: Kind::ALL[self.random.random_range(0..Kind::ALL.len())],
            number: self.row(),
        }
    }

    fn update(&mut self) -> (ItemId, Update) {
        let update = match self.random.random() {
            true => Update::Add {
                price: self.price(),
            },
            false => Update::Remove,
        };
        (self.item_id(), update)
    }

    fn several<T>(&mut self, one: fn(&mut Self) -> T) -> Box<[T]> {
        let count = self.random.random_range(1..=self.parameters.queries);
        (0..count).map(|_| one(self)).collect()
    }

    fn task(&mut self) -> Task {
        let is_user = self.random.random_range(0..100) < self.parameters.user_percent;
        Task(if is_user {
            Action::Reserve {
                customer: self.row(),
                queries: self.several(Self::item_id),
            }
        } else if self.random.random() {
            Action::DeleteCustomer(self.row())
        } else {
            Action::UpdateTables(self.several(Self::update))
        })
    }
}
