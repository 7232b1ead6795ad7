//! YCSB on keylane.

use keylane::{Executor, Tx, TxHashMap, TxResult, TxTreeMap, atomically};

use super::check::Visitor;
use super::{Numbered, Operation, PRESENT, Record, Request, Ycsb};
use crate::contest::Entry;
use crate::oltp::entry::{ATOMICALLY, Executors, entry};
use crate::row::Role;

trait Table: FromIterator<(u64, Record)> + Sync + 'static {
    fn execute(&self, tx: &mut Tx<'_>, work: &Ycsb, key: u64, what: Operation) -> TxResult<()>;
    fn for_each(&self, executor: &Executor, work: &Ycsb, requests: &[Request], run: u64);
    fn list(&self, tx: &mut Tx<'_>, visit: Visitor<'_>) -> TxResult<()>;
}

impl Table for TxHashMap<u64, Record> {
    #[inline]
    fn execute(&self, tx: &mut Tx<'_>, work: &Ycsb, key: u64, what: Operation) -> TxResult<()> {
        let Operation::Update(update) = what else {
            self.get_ref(tx, &key)?.expect(PRESENT).read();
            return Ok(());
        };
        let mut record = self.edit(tx, &key)?.expect(PRESENT);
        if update.reads_first {
            record.read();
            *record.field(|row| &mut row.revision) += 1;
        }
        let field = record.field(move |row| &mut row.fields[usize::from(update.field)]);
        work.text(update.text).clone_into(field);
        Ok(())
    }

    fn for_each(&self, executor: &Executor, work: &Ycsb, requests: &[Request], run: u64) {
        let done = executor.for_each(
            requests,
            |request| self.key_of(&work.key(request, run)),
            |request, tx| self.execute(tx, work, work.key(request, run), request.operation),
        );
        done.expect("nothing panics");
    }

    fn list(&self, tx: &mut Tx<'_>, visit: Visitor<'_>) -> TxResult<()> {
        let mut entries = self.iter_ref(tx)?;
        entries.try_for_each(|entry| entry.map(|(&key, record)| visit(key, record)))
    }
}

impl Table for TxTreeMap<u64, Record> {
    #[inline]
    fn execute(&self, tx: &mut Tx<'_>, work: &Ycsb, key: u64, what: Operation) -> TxResult<()> {
        let Operation::Scan { length } = what else {
            return self.put(tx, key, work.new_record(key));
        };
        let mut entries = self.range_ref(tx, key..)?.take(length.into());
        entries.try_for_each(|entry| entry.map(|(_, record)| record.read()))
    }

    fn for_each(&self, executor: &Executor, work: &Ycsb, requests: &[Request], run: u64) {
        let done = executor.for_each_prefetched(
            requests,
            |request| self.key_of(&work.key(request, run)),
            |request, ahead| self.prefetch(ahead, &work.key(request, run)),
            |request, tx| self.execute(tx, work, work.key(request, run), request.operation),
        );
        done.expect("nothing panics");
    }

    fn list(&self, tx: &mut Tx<'_>, visit: Visitor<'_>) -> TxResult<()> {
        let mut entries = self.iter_ref(tx)?;
        entries.try_for_each(|entry| entry.map(|(&key, record)| visit(key, record)))
    }
}

fn load<T: Table>(work: &Ycsb) -> Numbered<T> {
    Numbered::new(work.initial().collect())
}

fn run_for_each<T: Table>(executor: &Executor, state: &mut Numbered<T>, work: &Ycsb, count: usize) {
    let (table, run) = state.next_run();
    table.for_each(executor, work, &work.requests[..count], run);
}

fn run_atomically<T: Table>(state: &mut Numbered<T>, work: &Ycsb, count: usize) {
    let (table, run) = state.next_run();
    work.on_clients(count, run, |key, operation| {
        atomically(|tx| table.execute(tx, work, key, operation)).expect("nothing aborts");
    });
}

fn check<T: Table>(state: &Numbered<T>, work: &Ycsb, counts: &[usize]) {
    let checked = atomically(|tx| {
        let mut listed = Ok(());
        work.check(counts, |visit| listed = state.table.list(tx, visit));
        listed
    });
    checked.expect("the table is right");
}

fn entries<T: Table>(executors: &Executors) -> Vec<Entry<Ycsb>> {
    let mut entries = executors.entries(load::<T>, run_for_each, check);
    entries.push(entry(
        ATOMICALLY,
        Role::Ours,
        load::<T>,
        run_atomically,
        check,
    ));
    entries
}

pub(super) fn on_hash_map(executors: &Executors) -> Vec<Entry<Ycsb>> {
    entries::<TxHashMap<u64, Record>>(executors)
}

pub(super) fn on_tree_map(executors: &Executors) -> Vec<Entry<Ycsb>> {
    entries::<TxTreeMap<u64, Record>>(executors)
}
