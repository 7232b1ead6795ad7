//! STAMP's `vacation` and `intruder`, beside one lock and another STM.
//!
//! Every version keeps its rows in ordered maps, as STAMP does, and none prefetches. A version's
//! time includes building its maps and handing back a plain result. Each rival's threads are
//! pinned and take half of the input each, so that they share no queue.
//!
//! The target is that `vacation` with low contention, on 2 workers, beats one lock on 2 threads.
//! Which mutex is faster depends on the machine, so it is judged against both.

mod locked;
mod stm;

use std::sync::Mutex;

use keylane::Executor;
use keylane_benchmarks::comparison::Comparison;
use keylane_benchmarks::options::Options;
use keylane_benchmarks::threads::{Workers, on_threads, shares};
use keylane_workloads::Error;
use keylane_workloads::intruder::{self, Flow, Fragments, Packet, Stream};
use keylane_workloads::vacation::{self, Database, Input, Parameters};

use crate::contest::Contest;

type Measure = fn(&Options) -> Comparison;

pub(crate) const ALL: &[(&str, Measure)] = &[
    ("vacation-low", |options| {
        vacation(options, Contention::Low, 1 << 16, 1 << 18)
    }),
    ("vacation-high", |options| {
        vacation(options, Contention::High, 1 << 16, 1 << 18)
    }),
    // STAMP's largest tables, which do not fit in the cache.
    ("vacation-large", |options| {
        vacation(options, Contention::Low, 1 << 20, 1 << 20)
    }),
    ("intruder", intruder),
];

const PARKING_LOT: &str = "one lock (parking_lot), 2 threads";
const STD_MUTEX: &str = "one lock (std), 2 threads";
const FAST_STM: &str = "fast-stm, 2 threads";

#[derive(Clone, Copy)]
enum Contention {
    Low,
    High,
}

/// Enters keylane's version on 1 and 2 workers, and runs the contest. On 2 it should beat `rivals`.
fn run_with_ours<T>(
    contest: Contest<'_, T>,
    parallel: impl Fn(&Executor) -> Result<T, Error>,
    rivals: &[&str],
    options: &Options,
) -> Comparison {
    let [one, two] = [Workers::One, Workers::All].map(|it| it.builder().build().unwrap());
    let parallel = |on: &Executor| parallel(on).unwrap();
    let contest = (contest.on("1 worker", &one, parallel)).on("2 workers", &two, parallel);
    let contest = (rivals.iter()).fold(contest, |contest, rival| contest.target(1.0, rival));
    contest.run(options)
}

fn vacation(
    options: &Options,
    contention: Contention,
    relations: usize,
    tasks: usize,
) -> Comparison {
    let (name, mut parameters, rivals): (_, _, &[&str]) = match contention {
        Contention::Low => ("low", Parameters::LOW_CONTENTION, &[PARKING_LOT, STD_MUTEX]),
        Contention::High => ("high", Parameters::HIGH_CONTENTION, &[]),
    };
    (parameters.relations, parameters.tasks) = (relations, tasks);
    let flags = format!(
        "{name} contention, -n{} -q{} -u{} -r{relations} -t{tasks}",
        parameters.queries, parameters.queried_percent, parameters.user_percent
    );
    let input = &Input::generate(parameters).unwrap();
    let check = |database: &Database| vacation::check(input, database).unwrap();
    let contest = Contest::new("vacation", flags, &check)
        .plain("sequential", || vacation::sequential(input))
        .plain(PARKING_LOT, || {
            locked::vacation::<parking_lot::Mutex<_>>(input)
        })
        .plain(STD_MUTEX, || locked::vacation::<Mutex<_>>(input))
        .plain(FAST_STM, || stm::vacation(input));
    run_with_ours(contest, |on| vacation::parallel(on, input), rivals, options)
}

fn intruder(options: &Options) -> Comparison {
    let mut parameters = intruder::Parameters::SMALL;
    (parameters.packets_max, parameters.flows) = (128, 1 << 15);
    let flags = format!(
        "-a{} -l{} -n{} -s{}",
        parameters.attack_percent, parameters.packets_max, parameters.flows, parameters.seed
    );
    let stream = &Stream::generate(parameters).unwrap();
    let check = |flows: &Vec<Flow>| intruder::check(stream, flows).unwrap();
    let contest = Contest::new("intruder", flags, &check)
        .plain("sequential", || intruder::sequential(stream))
        .plain(PARKING_LOT, || {
            locked::intruder::<parking_lot::Mutex<_>>(stream)
        })
        .plain(STD_MUTEX, || locked::intruder::<Mutex<_>>(stream))
        .plain(FAST_STM, || stm::intruder(stream));
    run_with_ours(contest, |on| intruder::parallel(on, stream), &[], options)
}

/// A rival's `intruder`, given its reassembly. Detection runs outside any lock or transaction.
fn detect_on_threads(
    stream: &Stream,
    reassemble: impl Fn(&Packet) -> Option<Fragments> + Sync,
) -> Vec<Flow> {
    let flows = Mutex::new(Vec::with_capacity(stream.flows()));
    on_threads(shares(stream.packets(), 1), |share| {
        let finished = share.iter().filter_map(&reassemble);
        let found = Vec::from_iter(finished.map(|fragments| intruder::detect(stream, &fragments)));
        flows.lock().unwrap().extend(found);
    });
    flows.into_inner().unwrap()
}
