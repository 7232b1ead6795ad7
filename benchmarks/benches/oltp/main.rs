//! The transaction-processing benchmarks that the field knows.
//!
//! `cargo bench -p keylane-benchmarks -F rivals --bench oltp -- [FILTER...] [--runs N] [--ours] [--save]`
//!
//! To build without surrealmx, put `--no-default-features --features timed` before the `--`.

use std::error::Error;

use keylane_benchmarks::contest::hold;
use keylane_benchmarks::oltp::smallbank::SmallBank;
use keylane_benchmarks::oltp::tpcc::{Mix, Scale, Tpcc};
use keylane_benchmarks::oltp::ycsb::{Workload, Ycsb};
use keylane_benchmarks::oltp::{ATOMICALLY, Executors, FOR_EACH, ONE_WORKER, SURREALMX};
use keylane_benchmarks::options::Options;
use keylane_benchmarks::row::{Row, Speed};

const TPCC_REQUESTS: usize = 100_000;
const YCSB_RECORDS: u32 = 100_000;
const YCSB_REQUESTS: u32 = 1 << 20;
const BANK_CUSTOMERS: u32 = 1_000_000;
const BANK_REQUESTS: usize = 1 << 21;
/// Beyond this, loading surrealmx takes longer than all the rest of the row.
const SURREALMX_WAREHOUSES_MAX: u32 = 2;
/// A second worker may cost no more than this.
const OVER_ONE_WORKER: f64 = 0.9;

/// What a row measured, in words, and the speeds.
type Measured = (String, Vec<Speed>);

struct Contest<'a> {
    executors: &'a Executors,
    options: &'a Options,
}

impl Contest<'_> {
    fn tpcc(&self, mix: Mix, warehouses: u32) -> Measured {
        let work = Tpcc::new(Scale::standard(warehouses), mix, TPCC_REQUESTS);
        let mut entries = work.entries(self.executors);
        entries.retain(|entry| entry.name != SURREALMX || warehouses <= SURREALMX_WAREHOUSES_MAX);
        let transactions = match mix {
            Mix::NewOrderAndPayment => "NewOrder and Payment",
            Mix::Standard => "All five transactions",
        };
        let plural = if warehouses == 1 { "" } else { "s" };
        (
            format!(
                "{transactions}, {warehouses} warehouse{plural} (derived from TPC-C, not audited)"
            ),
            hold(work, entries, self.options),
        )
    }

    fn tpcc_with_hash_maps(&self, warehouses: u32) -> Measured {
        let work = Tpcc::new(
            Scale::standard(warehouses),
            Mix::NewOrderAndPayment,
            TPCC_REQUESTS,
        );
        let entries = work.entries_with_hash_maps(self.executors);
        (
            format!(
                "NewOrder and Payment, {warehouses} warehouses, keyed by district, with growing hash \
                 maps (derived from TPC-C, not audited)"
            ),
            hold(work, entries, self.options),
        )
    }

    fn ycsb(&self, workload: Workload, mix: &str) -> Measured {
        let work = Ycsb::new(workload, YCSB_RECORDS, YCSB_REQUESTS);
        let entries = work.entries(self.executors);
        (
            format!("YCSB {workload:?}, {mix}, {YCSB_RECORDS} records of 1 kB, Zipf"),
            hold(work, entries, self.options),
        )
    }

    fn smallbank(&self) -> Measured {
        let work = SmallBank::new(BANK_CUSTOMERS, BANK_REQUESTS);
        let entries = work.entries(self.executors);
        (
            format!("SmallBank, {BANK_CUSTOMERS} customers, a quarter of the traffic on 100"),
            hold(work, entries, self.options),
        )
    }
}

/// A row's name, the target for `for_each` over the fastest peer, and its measurement.
type Case = (&'static str, Option<f64>, fn(Contest<'_>) -> Measured);

#[rustfmt::skip]
const CASES: &[Case] = &[
    ("tpcc-1", Some(1.0), |contest| contest.tpcc(Mix::NewOrderAndPayment, 1)),
    ("tpcc-2", Some(1.0), |contest| contest.tpcc(Mix::NewOrderAndPayment, 2)),
    ("tpcc-8", Some(1.0), |contest| contest.tpcc(Mix::NewOrderAndPayment, 8)),
    ("tpcc-full-2", None, |contest| contest.tpcc(Mix::Standard, 2)),
    ("tpcc-hash-2", Some(0.8), |contest| contest.tpcc_with_hash_maps(2)),
    ("tpcc-hash-8", Some(0.8), |contest| contest.tpcc_with_hash_maps(8)),
    ("ycsb-a", None, |contest| contest.ycsb(Workload::A, "50% updates")),
    ("ycsb-b", None, |contest| contest.ycsb(Workload::B, "5% updates")),
    ("ycsb-c", None, |contest| contest.ycsb(Workload::C, "only reads")),
    ("ycsb-e", None, |contest| contest.ycsb(Workload::E, "95% scans and 5% inserts")),
    ("ycsb-f", None, |contest| contest.ycsb(Workload::F, "50% read-modify-writes")),
    ("smallbank", Some(0.65), |contest| contest.smallbank()),
];

fn main() -> Result<(), Box<dyn Error>> {
    let options = &Options::read(env!("CARGO_CRATE_NAME"));
    for &(name, target, measure) in CASES.iter().filter(|case| options.select(case.0)) {
        let executors = &Executors::start()?;
        let (work, speeds) = measure(Contest { executors, options });
        let mut row = Row::new(name, &work, speeds);
        row.compare_with_peers(FOR_EACH, target);
        row.compare(FOR_EACH, ONE_WORKER, Some(OVER_ONE_WORKER));
        row.compare(FOR_EACH, SURREALMX, None);
        row.compare_with_peers(ATOMICALLY, None);
        row.publish(options)?;
        let parallelism = executors.all_workers().stats().parallelism;
        println!("  {FOR_EACH} chose {parallelism}\n");
    }
    Ok(())
}
