//! YCSB's core workloads A, B, C, E and F. A record has ten `String` fields of 100 bytes, a read
//! looks at all of them, and an update writes one. Each request is one transaction.
//!
//! Keys are scrambled integers, drawn with Zipf's exponent 0.99 from the initial records. Workload
//! E runs on ordered maps, and the others on hash maps.

mod check;
mod ours;
mod rivals;
#[cfg(feature = "surrealmx")]
mod surreal;

use std::hint::black_box;
use std::{array, fmt};

use keylane_distributions::{Distribution, Generator};
use serde::{Deserialize, Serialize};

use super::Executors;
use super::random::Random;
use crate::contest::{Entry, Work};
use crate::threads::{on_threads, shares};

const FIELD_COUNT: usize = 10;
const FIELD_BYTES: usize = 100;
const SCAN_LENGTH_MAX: u32 = 100;
/// How many different values a field can have.
const TEXTS: u32 = 1 << 12;

const PRESENT: &str = "no record is ever removed";

/// Which requests run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Workload {
    /// Half reads, half updates.
    A,
    /// 95% reads, 5% updates.
    B,
    /// Only reads.
    C,
    /// 95% scans of 1 to 100 records, 5% inserts.
    E,
    /// Half reads, half read-modify-writes.
    F,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Record {
    fields: [String; FIELD_COUNT],
    /// How many read-modify-writes it has had, so that a lost one shows.
    revision: u32,
}

impl Record {
    /// Stands for sending the record to a client: it loads the start of every field.
    #[inline]
    fn read(&self) {
        let starts = self.fields.iter().map(|field| field.as_bytes()[0]);
        black_box(starts.fold(0, u8::wrapping_add));
    }
}

#[derive(Clone, Copy)]
struct Update {
    field: u8,
    text: u16,
    /// Whether it is a read-modify-write.
    reads_first: bool,
}

#[derive(Clone, Copy)]
enum Operation {
    Read,
    Update(Update),
    Scan { length: u8 },
    Insert,
}

struct Request {
    /// The record's number. That of an insert is the one it has in the first run.
    record: u32,
    operation: Operation,
}

/// Spreads neighbouring records over all keys. The factor is odd, so no two share a key.
#[inline]
fn key_of(record: u64) -> u64 {
    record.wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

/// The initial records and the pre-generated requests.
pub struct Ycsb {
    workload: Workload,
    records: u32,
    /// Every field is cut from this.
    letters: String,
    requests: Vec<Request>,
}

impl Ycsb {
    /// Generates `length` requests on a table that starts with `records` records.
    pub fn new(workload: Workload, records: u32, length: u32) -> Self {
        let random = &mut Random::new(2);
        let letters = TEXTS + FIELD_BYTES as u32;
        let letters = random.text(letters..=letters);
        let chosen = Generator::new(Distribution::Zipf, 2).keys(records.into());
        let requests = (0..length).zip(chosen).map(|(index, chosen)| {
            let operation = draw(random, workload);
            let record = match operation {
                Operation::Insert => records + index,
                _ => chosen.key as u32,
            };
            Request { record, operation }
        });
        Self {
            workload,
            records,
            letters,
            requests: requests.collect(),
        }
    }

    /// keylane and its rivals, on the kind of map that the workload needs.
    pub fn entries(&self, executors: &Executors) -> Vec<Entry<Self>> {
        let (mut entries, rivals) = match self.workload {
            Workload::E => (ours::on_tree_map(executors), rivals::ordered()),
            _ => (ours::on_hash_map(executors), rivals::hashed()),
        };
        entries.extend(rivals);
        #[cfg(feature = "surrealmx")]
        entries.push(surreal::contender());
        entries
    }

    /// Every run repeats the requests, but its inserts add records that no earlier run has added.
    #[inline]
    fn key(&self, request: &Request, run: u64) -> u64 {
        let skipped = match request.operation {
            Operation::Insert => run * self.requests.len() as u64,
            _ => 0,
        };
        key_of(u64::from(request.record) + skipped)
    }

    #[inline]
    fn text(&self, number: u16) -> &str {
        &self.letters[number.into()..][..FIELD_BYTES]
    }

    fn initial_text(&self, key: u64, field: usize) -> &str {
        self.text((((key >> 32) + field as u64) % u64::from(TEXTS)) as u16)
    }

    fn new_record(&self, key: u64) -> Record {
        Record {
            fields: array::from_fn(|field| self.initial_text(key, field).into()),
            revision: 0,
        }
    }

    fn initial_keys(&self) -> impl Iterator<Item = u64> {
        (0..self.records.into()).map(key_of)
    }

    fn initial(&self) -> impl Iterator<Item = (u64, Record)> {
        self.initial_keys().map(|key| (key, self.new_record(key)))
    }

    /// An update in place, which reuses the field's allocation.
    #[inline]
    fn apply(&self, update: Update, record: &mut Record) {
        if update.reads_first {
            record.read();
            record.revision += 1;
        }
        let field = &mut record.fields[usize::from(update.field)];
        self.text(update.text).clone_into(field);
    }

    /// Each thread executes its share of the first `count` requests.
    fn on_clients(&self, count: usize, run: u64, execute: impl Fn(u64, Operation) + Sync) {
        on_threads(shares(&self.requests[..count], 1), |share| {
            for request in share {
                execute(self.key(request, run), request.operation);
            }
        });
    }
}

fn draw(random: &mut Random, workload: Workload) -> Operation {
    match (workload, random.below(100)) {
        (Workload::A | Workload::F, 0..50) | (Workload::B, 0..5) => Operation::Update(Update {
            field: random.below(FIELD_COUNT as u32) as u8,
            text: random.below(TEXTS) as u16,
            reads_first: workload == Workload::F,
        }),
        (Workload::E, 0..5) => Operation::Insert,
        (Workload::E, _) => Operation::Scan {
            length: random.within(1..=SCAN_LENGTH_MAX) as u8,
        },
        _ => Operation::Read,
    }
}

/// A contender's table, and how many runs it has had.
struct Numbered<T> {
    table: T,
    runs: u64,
}

impl<T> Numbered<T> {
    fn new(table: T) -> Self {
        Self { table, runs: 0 }
    }

    /// The table, and the number of the run that starts.
    fn next_run(&mut self) -> (&mut T, u64) {
        self.runs += 1;
        (&mut self.table, self.runs - 1)
    }
}

impl Work for Ycsb {
    fn operation_count(&self) -> usize {
        self.requests.len()
    }
}

impl fmt::Debug for Ycsb {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ycsb")
            .field("workload", &self.workload)
            .field("records", &self.records)
            .finish_non_exhaustive()
    }
}
