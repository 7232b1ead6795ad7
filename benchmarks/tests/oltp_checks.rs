//! At a tiny size, every contender at the transaction-processing benchmarks ends in a right state,
//! and its check rejects a wrong one.

use std::panic::{AssertUnwindSafe, catch_unwind};

use keylane_benchmarks::contest::Entry;
use keylane_benchmarks::oltp::Executors;
use keylane_benchmarks::oltp::smallbank::SmallBank;
use keylane_benchmarks::oltp::tpcc::{Mix, Scale, Tpcc};
use keylane_benchmarks::oltp::ycsb::{Workload, Ycsb};

const RUNS: [usize; 2] = [300, 1_000];
/// More than any contender runs.
const REQUESTS: usize = 1_500;

/// After [`RUNS`], each contender must pass its check, and fail that for all requests of `other`.
fn run_and_check<W>(work: &W, entries: fn(&W, &Executors) -> Vec<Entry<W>>, other: &W) {
    let executors = Executors::start().expect("the executors start");
    for entry in entries(work, &executors) {
        let mut contender = entry.start(work);
        RUNS.iter().for_each(|&count| contender.run(work, count));
        let passes = |work, counts: &[usize]| {
            catch_unwind(AssertUnwindSafe(|| contender.check(work, counts))).is_ok()
        };
        let name = entry.name;
        assert!(passes(work, &RUNS), "{name} ended in a wrong state");
        assert!(
            !passes(other, &[RUNS[0], REQUESTS]),
            "{name} has a blind check"
        );
    }
}

#[test]
fn tpcc_stays_consistent_and_lost_requests_show() {
    for (warehouses, mix) in [(1, Mix::NewOrderAndPayment), (3, Mix::Standard)] {
        let scale = Scale {
            warehouses,
            customers: 30,
            items: 200,
        };
        let work = Tpcc::new(scale, mix, REQUESTS);
        run_and_check(&work, Tpcc::entries, &work);
    }
}

#[test]
fn ycsb_keeps_every_write_and_lost_requests_show() {
    for workload in [Workload::A, Workload::B, Workload::E, Workload::F] {
        let work = Ycsb::new(workload, 200, REQUESTS as u32);
        run_and_check(&work, Ycsb::entries, &work);
    }
}

#[test]
fn ycsb_reads_change_nothing_and_a_lost_record_shows() {
    let [work, larger] = [200, 201].map(|records| Ycsb::new(Workload::C, records, REQUESTS as u32));
    run_and_check(&work, Ycsb::entries, &larger);
}

#[test]
fn smallbank_keeps_its_money_and_lost_requests_show() {
    let work = SmallBank::new(1_000, REQUESTS);
    run_and_check(&work, SmallBank::entries, &work);
}
