//! Boruvka's algorithm against locks and against Kruskal's. Both algorithms need sorted edges, so
//! one row has the sorting done for all versions, and another has it done by each.

use keylane::Executor;
use keylane_benchmarks::comparison::Comparison;
use keylane_workloads::mst::baselines::{self, Batch, CoarseLock, FineLocks};
use keylane_workloads::{Edge, Graph, mst};

use super::{Bench, COARSE_LOCK, FINE_LOCKS, SEQUENTIAL, TWO_WORKERS};
use crate::contest::Contest;

const KRUSKAL: &str = "sequential Kruskal";

fn graphs(bench: &Bench<'_>) -> [(&'static str, Graph); 3] {
    let rome = Graph::read(bench.lines("graphs/rome99.gr")).unwrap();
    let random = |degree| Graph::random(100_000, degree, 1).unwrap();
    [
        ("rome99", rome),
        ("100,000 nodes of degree 4", random(4)),
        ("100,000 nodes of degree 100", random(100)),
    ]
}

fn by_weight(mut edges: Vec<Edge>) -> Vec<Edge> {
    edges.sort_unstable_by_key(|edge| edge.weight);
    edges
}

/// The edges are sorted before the clock starts: by node for Boruvka, and in one list for Kruskal.
pub(super) fn sorted(bench: &Bench<'_>) -> Vec<Comparison> {
    let measure = |(name, graph): (&str, Graph)| {
        let (graph, edges) = (&graph, by_weight(graph.edges().collect()));
        let check = |forest: &Vec<_>| mst::check(graph, forest).unwrap();
        let coarse = || {
            let locked = CoarseLock::new(graph);
            bench.pool.drain(Batch::all(graph), || locked.worker());
            locked.into_forest()
        };
        let fine = || {
            let locked = FineLocks::new(graph);
            bench.pool.drain(Batch::all(graph), || locked.worker());
            locked.into_forest()
        };
        let unbatched = |on: &Executor| baselines::unbatched(on, graph).unwrap();
        bench
            .usual(
                Contest::new("mst", name, &check),
                [Some(2.5), None],
                || mst::sequential(graph),
                |on| mst::parallel(on, graph),
            )
            .on("1 worker, unbatched", &bench.one, unbatched)
            .plain(COARSE_LOCK, coarse)
            .plain(FINE_LOCKS, fine)
            .plain(KRUSKAL, || {
                baselines::kruskal_of_sorted(graph.nodes(), &edges)
            })
            .compare(TWO_WORKERS, &[COARSE_LOCK, FINE_LOCKS, KRUSKAL])
            .run(bench.options)
    };
    graphs(bench).map(measure).into()
}

/// Each version starts from the same list of edges, which is in no order of weight.
pub(super) fn unsorted(bench: &Bench<'_>) -> Vec<Comparison> {
    let measure = |(name, graph): (&str, Graph)| {
        let (nodes, mut edges) = (graph.nodes(), Vec::from_iter(graph.edges()));
        edges.sort_unstable_by_key(|edge| (edge.from, edge.to));
        let check = |forest: &Vec<_>| mst::check(&graph, forest).unwrap();
        let build = || baselines::graph_of(nodes, edges.clone());
        let parallel = |on: &Executor| mst::parallel(on, &build()).unwrap();
        Contest::new("mst-unsorted", name, &check)
            .plain(SEQUENTIAL, || mst::sequential(&build()))
            .on(TWO_WORKERS, &bench.two, parallel)
            .plain(KRUSKAL, || {
                baselines::kruskal_of_sorted(nodes, &by_weight(edges.clone()))
            })
            .compare(TWO_WORKERS, &[KRUSKAL])
            .run(bench.options)
    };
    graphs(bench).map(measure).into()
}
