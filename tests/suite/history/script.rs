//! Random transactions, as data.

use rand::RngExt;

use crate::common::Random;

/// Where a value is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Store {
    Cells,
    Array,
    Hashed,
    Ordered,
}

/// How a transaction or a child ends, after its steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ending {
    Commit,
    Abort,
    Panic,
}

/// Every value that a step writes is random, so a read tells which write it saw.
#[derive(Clone, Debug)]
pub(super) enum Step {
    Read(Store, u64),
    Write(Store, u64, u64),
    Swap(Store, u64, u64),
    Remove(Store, u64),
    /// Reads the whole of a map.
    List(Store),
    Length(Store),
    Clear(Store),
    Range(u64, u64),
    /// A reverse range, with each key looked up in the hash map on the way.
    Join(u64, u64),
    Ends,
    PopFirst,
    /// Keeps the keys that are not this one's multiples, and shrinks a hash map.
    Retain(Store, u64),
    /// Reads a `TxBox`, and has this mixed into it. It comes only once, and at the top.
    Boxed(u64),
    Push(u64),
    /// A blocking pop, with an alternative for the empty queue.
    Pop,
    Add(u64),
    Total,
    TakeTotal,
    /// Takes the second branch if the first, after its steps, is to retry.
    OrElse(Vec<Step>, bool, Vec<Step>),
    /// Takes its steps back if it is to refuse.
    Savepoint(Vec<Step>, bool),
    Finish(Vec<Script>),
    /// Lets another thread run while this transaction holds its objects.
    Yield,
}

impl Step {
    pub(super) fn writes(&self) -> bool {
        use Step::*;
        !matches!(
            self,
            Read(..) | List(_) | Length(_) | Range(..) | Join(..) | Ends | Total | Yield
        )
    }
}

#[derive(Clone, Debug)]
pub(super) struct Script {
    pub(super) steps: Vec<Step>,
    pub(super) ending: Ending,
}

pub(super) struct Author {
    pub(super) random: Random,
    /// Each store's slots are numbered below this.
    pub(super) slots: u64,
}

impl Author {
    /// A transaction that mostly touches slots near `home`.
    pub(super) fn script(&mut self, home: u64, depth: u32) -> Script {
        let ending = match self.random.random_range(0..20) {
            0 | 1 => Ending::Abort,
            2 if depth == 0 => Ending::Panic,
            _ => Ending::Commit,
        };
        let mut steps = self.steps(home, depth);
        if depth == 0 && self.random.random_bool(0.05) {
            steps.insert(0, Step::Boxed(self.random.random()));
        }
        Script { steps, ending }
    }

    fn steps(&mut self, home: u64, depth: u32) -> Vec<Step> {
        let count = self.random.random_range(1..=5);
        (0..count).map(|_| self.step(home, depth)).collect()
    }

    fn step(&mut self, home: u64, depth: u32) -> Step {
        let random = &mut self.random;
        let reach = if random.random_bool(0.8) {
            4
        } else {
            self.slots
        };
        let slot = (home + random.random_range(0..reach)) % self.slots;
        let stores = [Store::Hashed, Store::Ordered, Store::Cells, Store::Array];
        let store = stores[random.random_range(0..4)];
        let map = stores[random.random_range(0..2)];
        let value = u64::from(random.random::<u32>());
        match random.random_range(0..1_000) {
            0..120 => Step::Write(store, slot, value),
            120..330 => Step::Swap(store, slot, value),
            330..410 => Step::Remove(map, slot),
            410..415 => Step::List(map),
            415..430 => Step::Length(map),
            430 => Step::Clear(map),
            431..470 => Step::Range(slot, slot + value % 40),
            470..480 => Step::Ends,
            480..495 => Step::Push(value),
            495..515 => Step::Pop,
            515..565 => Step::Add(value),
            565..572 => Step::Total,
            572..575 => Step::TakeTotal,
            575..590 => Step::Yield,
            590..620 if depth < 3 => Step::OrElse(
                self.steps(home, depth + 1),
                value % 3 != 0,
                self.steps(home, depth + 1),
            ),
            620..645 if depth < 3 => {
                let child = |number| self.script(home + 3 * number, depth + 1);
                Step::Finish((0..2 + value % 4).map(child).collect())
            }
            645..655 => Step::Join(slot, slot + value % 40),
            655..660 => Step::PopFirst,
            660..662 => Step::Retain(map, 2 + value % 9),
            662..700 if depth < 3 => Step::Savepoint(self.steps(home, depth + 1), value % 3 != 0),
            _ => Step::Read(store, slot),
        }
    }
}
