//! Speculation against the same tasks run one by one as transactions.

use keylane::Executor;
use keylane_benchmarks::comparison::Comparison;
use keylane_workloads::Graph;
use keylane_workloads::colour::{self, baselines};

use super::{Bench, ONE_WORKER, SEQUENTIAL, TWO_WORKERS};
use crate::contest::Contest;

const FOR_EACH: &str = "one by one, for_each";
const ATOMICALLY: &str = "one by one, atomically";

pub(super) fn colour(bench: &Bench<'_>) -> Vec<Comparison> {
    let measure = |(name, graph): (&str, Graph)| {
        let check = |colours: &Vec<u32>| colour::check(&graph, colours).unwrap();
        let by_for_each = |on: &Executor| baselines::by_for_each(on, &graph).unwrap();
        let parallel = |on: &Executor| colour::parallel(on, &graph).unwrap();
        Contest::new("colour", name, &check)
            .plain(SEQUENTIAL, || colour::sequential(&graph))
            .on(FOR_EACH, &bench.one, by_for_each)
            .plain(ATOMICALLY, || baselines::by_atomically(&graph).unwrap())
            .on(ONE_WORKER, &bench.one, parallel)
            .on(TWO_WORKERS, &bench.two, parallel)
            .target_over_fastest(1.3, &[FOR_EACH, ATOMICALLY])
            .run(bench.options)
    };
    let leighton = Graph::read(bench.lines("graphs/le450_15a.col")).unwrap();
    let random = Graph::random(100_000, 20, 1).unwrap();
    [
        ("le450_15a", leighton),
        ("100,000 nodes of degree 20", random),
    ]
    .map(measure)
    .into()
}
