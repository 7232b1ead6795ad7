//! YCSB on surrealmx, which stores bytes: a record is encoded with postcard.

use std::hint::black_box;

use surrealmx::{Database, Transaction};

use super::check::Visitor;
use super::rivals::{SharedTable, shared};
use super::{FIELD_COUNT, Operation, PRESENT, Record, Ycsb};
use crate::contest::Entry;
use crate::oltp::entry::SURREALMX;
use crate::oltp::surreal::{self, Isolation, OPEN, decode, encode, transact};
use crate::row::Role;

/// No record has this key, so a range that ends here leaves none out.
const END: [u8; 8] = [u8::MAX; 8];

/// Like [`Record::read`], on fields that are borrowed from the stored bytes.
fn read(bytes: &[u8]) {
    let (fields, _revision): ([&[u8]; FIELD_COUNT], u32) = decode(bytes);
    black_box(
        fields
            .iter()
            .map(|field| field[0])
            .fold(0, u8::wrapping_add),
    );
}

fn execute(
    tx: &mut Transaction,
    work: &Ycsb,
    key: u64,
    operation: Operation,
) -> Result<(), surrealmx::Error> {
    let stored_key = key.to_be_bytes();
    match operation {
        Operation::Read => tx.with_value(stored_key, read)?.expect(PRESENT),
        Operation::Update(update) => {
            let change = |bytes: &[u8]| {
                let (mut fields, mut revision): ([&[u8]; FIELD_COUNT], u32) = decode(bytes);
                if update.reads_first {
                    read(bytes);
                    revision += 1;
                }
                fields[usize::from(update.field)] = work.text(update.text).as_bytes();
                // postcard writes a `str` as it does bytes, and copies it in one go.
                let fields = fields.map(|field| str::from_utf8(field).expect("it was a string"));
                encode(&(fields, revision), bytes.len() + 1)
            };
            let changed = tx.with_value(stored_key, change)?.expect(PRESENT);
            tx.set(stored_key, changed)?;
        }
        Operation::Scan { length } => {
            tx.scan_with(stored_key..END, None, Some(length.into()), |_, bytes| {
                read(bytes);
                true
            })?;
        }
        Operation::Insert => tx.set(stored_key, encode_record(&work.new_record(key)))?,
    }
    Ok(())
}

fn encode_record(record: &Record) -> Vec<u8> {
    encode(record, 1_024)
}

impl SharedTable for Database {
    fn load(work: &Ycsb) -> Self {
        let database = Self::new();
        let stored = |(key, record): (u64, Record)| (key.to_be_bytes(), encode_record(&record));
        surreal::load(&database, work.initial().map(stored));
        database
    }

    fn execute(&self, work: &Ycsb, key: u64, operation: Operation) {
        let isolation = match operation {
            Operation::Read | Operation::Scan { .. } => Isolation::ReadOnly,
            Operation::Update(_) | Operation::Insert => Isolation::Snapshot,
        };
        transact(self, isolation, |tx| execute(tx, work, key, operation)).expect(OPEN);
    }

    fn list(&self, visit: Visitor<'_>) {
        let listed = transact(self, Isolation::ReadOnly, |tx| {
            tx.scan_with([0; 8]..END, None, None, |key, bytes| {
                let key = key.last_chunk().expect("a key has 8 bytes");
                visit(u64::from_be_bytes(*key), &decode(bytes));
                true
            })
        });
        listed.expect(OPEN);
    }
}

pub(super) fn contender() -> Entry<Ycsb> {
    shared::<Database>(SURREALMX, Role::Peer)
}
