//! YCSB on one thread, under locks, and on the published concurrent maps. None of these maps has a
//! way to prefetch an entry.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use dashmap::DashMap;
use keylane::RandomState;
use parking_lot::RwLock;

use super::check::Visitor;
use super::{Numbered, Operation, PRESENT, Record, Ycsb};
use crate::contest::Entry;
use crate::oltp::entry::entry;
use crate::row::Role;
use crate::runs::PLAIN_THREAD;

const DASHMAP_SHARDS: usize = 1024;

/// A table that threads use at the same time. Hash maps get only reads and updates, and ordered
/// maps only scans and inserts.
pub(super) trait SharedTable: Sync + 'static {
    fn load(work: &Ycsb) -> Self;
    fn execute(&self, work: &Ycsb, key: u64, operation: Operation);
    fn list(&self, visit: Visitor<'_>);
}

/// No key is added or removed, so the map itself needs no lock.
type LockedRecords = HashMap<u64, RwLock<Record>, RandomState>;

impl SharedTable for LockedRecords {
    fn load(work: &Ycsb) -> Self {
        let records = work.initial();
        records
            .map(|(key, record)| (key, RwLock::new(record)))
            .collect()
    }

    #[inline]
    fn execute(&self, work: &Ycsb, key: u64, operation: Operation) {
        match operation {
            Operation::Update(update) => work.apply(update, &mut self[&key].write()),
            _ => self[&key].read().read(),
        }
    }

    fn list(&self, visit: Visitor<'_>) {
        self.iter()
            .for_each(|(&key, record)| visit(key, &record.read()));
    }
}

impl SharedTable for DashMap<u64, Record, RandomState> {
    fn load(work: &Ycsb) -> Self {
        let mut map = Self::with_hasher_and_shard_amount(RandomState::default(), DASHMAP_SHARDS);
        map.extend(work.initial());
        map
    }

    #[inline]
    fn execute(&self, work: &Ycsb, key: u64, operation: Operation) {
        match operation {
            Operation::Update(update) => {
                work.apply(update, &mut self.get_mut(&key).expect(PRESENT))
            }
            _ => self.get(&key).expect(PRESENT).read(),
        }
    }

    fn list(&self, visit: Visitor<'_>) {
        self.iter().for_each(|at| visit(*at.key(), at.value()));
    }
}

impl SharedTable for scc::HashMap<u64, Record, RandomState> {
    fn load(work: &Ycsb) -> Self {
        let map = Self::with_capacity_and_hasher(work.records as usize, RandomState::default());
        for (key, record) in work.initial() {
            map.upsert_sync(key, record);
        }
        map
    }

    #[inline]
    fn execute(&self, work: &Ycsb, key: u64, operation: Operation) {
        let found = match operation {
            Operation::Update(update) => self.update_sync(&key, |_, row| work.apply(update, row)),
            _ => self.read_sync(&key, |_, record| record.read()),
        };
        found.expect(PRESENT);
    }

    fn list(&self, visit: Visitor<'_>) {
        self.iter_sync(|&key, record| {
            visit(key, record);
            true
        });
    }
}

#[inline]
fn scan(map: &BTreeMap<u64, Record>, from: u64, length: u8) {
    let entries = map.range(from..).take(length.into());
    entries.for_each(|(_, record)| record.read());
}

impl SharedTable for RwLock<BTreeMap<u64, Record>> {
    fn load(work: &Ycsb) -> Self {
        Self::new(work.initial().collect())
    }

    #[inline]
    fn execute(&self, work: &Ycsb, key: u64, operation: Operation) {
        if let Operation::Scan { length } = operation {
            scan(&self.read(), key, length);
        } else {
            // Built first, to hold the lock for less time.
            let record = work.new_record(key);
            self.write().insert(key, record);
        }
    }

    fn list(&self, visit: Visitor<'_>) {
        self.read()
            .iter()
            .for_each(|(&key, record)| visit(key, record));
    }
}

/// Its scans are not atomic, which YCSB allows. It may clone values, so they are behind an `Arc`.
impl SharedTable for scc::TreeIndex<u64, Arc<Record>> {
    fn load(work: &Ycsb) -> Self {
        let map = Self::new();
        for (key, record) in work.initial() {
            map.upsert_sync(key, Arc::new(record));
        }
        map
    }

    #[inline]
    fn execute(&self, work: &Ycsb, key: u64, operation: Operation) {
        if let Operation::Scan { length } = operation {
            let guard = scc::Guard::new();
            let entries = self.range(key.., &guard).take(length.into());
            entries.for_each(|(_, record)| record.read());
        } else {
            self.upsert_sync(key, Arc::new(work.new_record(key)));
        }
    }

    fn list(&self, visit: Visitor<'_>) {
        let guard = scc::Guard::new();
        self.iter(&guard)
            .for_each(|(&key, record)| visit(key, record));
    }
}

pub(super) fn shared<T: SharedTable>(name: &'static str, role: Role) -> Entry<Ycsb> {
    entry(
        name,
        role,
        |work| Numbered::new(T::load(work)),
        |state, work, count| {
            let (table, run) = state.next_run();
            work.on_clients(count, run, |key, what| table.execute(work, key, what));
        },
        |state, work, counts| work.check(counts, |visit| state.table.list(visit)),
    )
}

fn one_thread<M>(execute: impl Fn(&mut M, &Ycsb, u64, Operation) + Copy + 'static) -> Entry<Ycsb>
where
    M: FromIterator<(u64, Record)> + 'static,
    for<'a> &'a M: IntoIterator<Item = (&'a u64, &'a Record)>,
{
    entry(
        PLAIN_THREAD,
        Role::Favourite,
        |work: &Ycsb| Numbered::new(M::from_iter(work.initial())),
        move |state, work, count| {
            let (map, run) = state.next_run();
            for request in &work.requests[..count] {
                execute(map, work, work.key(request, run), request.operation);
            }
        },
        |state, work, counts| {
            let entries = (&state.table).into_iter();
            work.check(counts, |visit| {
                entries.for_each(|(&key, record)| visit(key, record))
            });
        },
    )
}

pub(super) fn hashed() -> Vec<Entry<Ycsb>> {
    vec![
        shared::<LockedRecords>("lock for each record", Role::Favourite),
        shared::<DashMap<u64, Record, RandomState>>("dashmap", Role::Favourite),
        shared::<scc::HashMap<u64, Record, RandomState>>("scc", Role::Peer),
        one_thread::<HashMap<u64, Record, RandomState>>(
            |map, work, key, operation| match operation {
                Operation::Update(update) => work.apply(update, map.get_mut(&key).expect(PRESENT)),
                _ => map[&key].read(),
            },
        ),
    ]
}

pub(super) fn ordered() -> Vec<Entry<Ycsb>> {
    vec![
        shared::<RwLock<BTreeMap<u64, Record>>>("read-write lock", Role::Favourite),
        shared::<scc::TreeIndex<u64, Arc<Record>>>("scc", Role::Favourite),
        one_thread::<BTreeMap<u64, Record>>(|map, work, key, operation| match operation {
            Operation::Scan { length } => scan(map, key, length),
            _ => drop(map.insert(key, work.new_record(key))),
        }),
    ]
}
