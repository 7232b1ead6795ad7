//! The embedded databases. Each has one writer, which puts many transfers in one synced commit.
//!
//! That spares them all conflicts and retries. Their caches hold all the data, as our memory does.

use std::path::Path;

use fjall::PersistMode;
use foldhash::HashMap;
use redb::{ReadableDatabase, ReadableTable, TableDefinition};
use surrealmx::{AolMode, FsyncMode, PersistenceOptions};

use crate::{OPENING_BALANCE, Transfer};

const CACHE_BYTES: usize = 1 << 30;
const WORKS: &str = "the database works";
const EXISTS: &str = "the account exists";

pub(crate) trait Database {
    /// Opens these accounts, in one commit.
    fn add(&self, accounts: std::ops::Range<u64>);

    /// Makes the transfers in one commit, and returns when that is on disk.
    fn commit(&self, transfers: &[Transfer]);

    fn balance(&self, account: u64) -> i64;
}

pub(crate) type Open = fn(&Path) -> Box<dyn Database>;

pub(crate) const ALL: [(&str, Open); 3] =
    [("redb", redb), ("fjall", fjall), ("surrealmx", surrealmx)];

pub(crate) fn load(database: &dyn Database, accounts: u64) {
    for start in (0..accounts).step_by(100_000) {
        database.add(start..accounts.min(start + 100_000));
    }
}

fn changes(transfers: &[Transfer]) -> impl Iterator<Item = (u64, i64)> {
    transfers
        .iter()
        .flat_map(|it| [(it.from, -it.amount), (it.to, it.amount)])
}

fn decode(bytes: &[u8]) -> i64 {
    i64::from_le_bytes(bytes.try_into().expect("a balance has 8 bytes"))
}

const BALANCES: TableDefinition<u64, i64> = TableDefinition::new("balances");

fn redb(folder: &Path) -> Box<dyn Database> {
    let mut builder = redb::Database::builder();
    Box::new(
        builder
            .set_cache_size(CACHE_BYTES)
            .create(folder.join("redb"))
            .expect(WORKS),
    )
}

fn write_redb(database: &redb::Database, write: impl FnOnce(redb::Table<'_, u64, i64>)) {
    let tx = database.begin_write().expect(WORKS);
    write(tx.open_table(BALANCES).expect(WORKS));
    tx.commit().expect(WORKS);
}

impl Database for redb::Database {
    fn add(&self, accounts: std::ops::Range<u64>) {
        write_redb(self, |mut table| {
            accounts.for_each(|account| drop(table.insert(account, OPENING_BALANCE).expect(WORKS)));
        });
    }

    fn commit(&self, transfers: &[Transfer]) {
        write_redb(self, |mut table| {
            for (account, change) in changes(transfers) {
                let mut balance = table.get_mut(account).expect(WORKS).expect(EXISTS);
                balance.insert(balance.value() + change).expect(WORKS);
            }
        });
    }

    fn balance(&self, account: u64) -> i64 {
        let table = self
            .begin_read()
            .expect(WORKS)
            .open_table(BALANCES)
            .expect(WORKS);
        table.get(account).expect(WORKS).expect(EXISTS).value()
    }
}

struct Fjall(fjall::Database, fjall::Keyspace);

fn fjall(folder: &Path) -> Box<dyn Database> {
    let database = fjall::Database::builder(folder).cache_size(CACHE_BYTES as u64);
    let database = database.open().expect(WORKS);
    let balances = database
        .keyspace("balances", Default::default)
        .expect(WORKS);
    Box::new(Fjall(database, balances))
}

impl Fjall {
    fn write(&self, balances: impl Iterator<Item = (u64, i64)>) {
        let mut batch = self.0.batch().durability(Some(PersistMode::SyncData));
        for (account, balance) in balances {
            batch.insert(&self.1, account.to_be_bytes(), balance.to_le_bytes());
        }
        batch.commit().expect(WORKS);
    }
}

impl Database for Fjall {
    fn add(&self, accounts: std::ops::Range<u64>) {
        self.write(accounts.map(|account| (account, OPENING_BALANCE)));
    }

    /// A batch cannot read its own writes, and costs less than a transaction that can.
    fn commit(&self, transfers: &[Transfer]) {
        let mut balances: HashMap<u64, i64> = HashMap::default();
        for (account, change) in changes(transfers) {
            *balances
                .entry(account)
                .or_insert_with(|| self.balance(account)) += change;
        }
        self.write(balances.into_iter());
    }

    fn balance(&self, account: u64) -> i64 {
        decode(
            &self
                .1
                .get(account.to_be_bytes())
                .expect(WORKS)
                .expect(EXISTS),
        )
    }
}

fn surrealmx(folder: &Path) -> Box<dyn Database> {
    let log = PersistenceOptions::new(folder)
        .with_aol_mode(AolMode::SynchronousOnCommit)
        .with_fsync_mode(FsyncMode::EveryAppend);
    Box::new(surrealmx::Database::new_with_persistence(Default::default(), log).expect(WORKS))
}

impl Database for surrealmx::Database {
    fn add(&self, accounts: std::ops::Range<u64>) {
        let mut tx = self.transaction(true).with_snapshot_isolation();
        for account in accounts {
            tx.set(
                &account.to_be_bytes()[..],
                &OPENING_BALANCE.to_le_bytes()[..],
            )
            .expect(WORKS);
        }
        tx.commit().expect(WORKS);
    }

    fn commit(&self, transfers: &[Transfer]) {
        let mut tx = self.transaction(true).with_snapshot_isolation();
        for (account, change) in changes(transfers) {
            let key = &account.to_be_bytes()[..];
            let balance = decode(&tx.get(key).expect(WORKS).expect(EXISTS)) + change;
            tx.set(key, &balance.to_le_bytes()[..]).expect(WORKS);
        }
        tx.commit().expect(WORKS);
    }

    fn balance(&self, account: u64) -> i64 {
        let tx = self.transaction(false);
        decode(
            &tx.get(&account.to_be_bytes()[..])
                .expect(WORKS)
                .expect(EXISTS),
        )
    }
}
