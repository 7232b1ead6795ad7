use std::collections::HashSet;
use std::fmt::Write;

use keylane_workloads::{Graph, colour, mst, spanning_tree};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::{assert_invalid, assert_rejected, lines, on_all_executors};

fn graph(text: &str) -> Graph {
    Graph::read(lines(text)).unwrap()
}

/// Small graphs with loops, repeated edges, equal weights and several components.
fn untidy_graphs() -> Vec<Graph> {
    let untidy = |seed| {
        let (mut random, mut text) = (Xoshiro256PlusPlus::seed_from_u64(seed), String::new());
        for _ in 0..random.random_range(1..400) {
            let [from, to, weight] = [200, 200, 4].map(|end| random.random_range(0..end));
            writeln!(text, "a {from} {to} {}", weight - 1).unwrap();
        }
        graph(&text)
    };
    let star: String = (2..500).map(|leaf| format!("e 1 {leaf}\n")).collect();
    let special = [
        graph("p sp 0 0"),
        graph("p sp 3 0"),
        graph(&star),
        Graph::random(2_000, 7, 1).unwrap(),
    ];
    (0..10).map(untidy).chain(special).collect()
}

#[test]
fn mst_of_a_graph_worked_by_hand() {
    let graph = graph("a 0 1 4\na 1 2 0\na 2 0 3\na 2 2 -9\na 0 1 2\na 5 6 -1\n");
    on_all_executors(|executor| {
        let forest = mst::parallel(executor, &graph).unwrap();
        assert_eq!((mst::weight(&forest), forest.len()), (1, 3));
    });
}

#[test]
fn forests_of_untidy_graphs_pass_their_checks() {
    let graphs = untidy_graphs();
    for graph in &graphs {
        mst::check(graph, &mst::sequential(graph)).unwrap();
        spanning_tree::check(graph, &spanning_tree::sequential(graph)).unwrap();
    }
    on_all_executors(|executor| {
        for graph in &graphs {
            mst::check(graph, &mst::parallel(executor, graph).unwrap()).unwrap();
            spanning_tree::check(graph, &spanning_tree::parallel(executor, graph).unwrap())
                .unwrap();
        }
    });
}

/// Graphs on which components grow unevenly, or searches are long.
fn awkward_graphs() -> Vec<Graph> {
    let path = |weight: fn(i64) -> i64| {
        let arcs = (0..3_000).map(|node| format!("a {node} {} {}\n", node + 1, weight(node)));
        graph(&String::from_iter(arcs))
    };
    // No component has most of the nodes, so each is searched to its last edge. With a heavy
    // bridge, that edge is found only after the search has been put off several times.
    let halves = |bridge: &str| {
        let mut text = bridge.to_owned();
        for (seed, first) in [(1, 0), (2, 1_500)] {
            for edge in Graph::random(1_500, 6, seed).unwrap().edges() {
                let (from, to) = (first + edge.from, first + edge.to);
                writeln!(text, "a {from} {to} {}", edge.weight).unwrap();
            }
        }
        graph(&text)
    };
    vec![
        path(|node| node),
        path(|node| -node),
        path(|_| 0),
        halves(""),
        halves("a 7 2000 9000000\n"),
    ]
}

#[test]
fn contraction_copes_with_uneven_growth_and_long_searches() {
    for graph in &awkward_graphs() {
        mst::check(graph, &mst::sequential(graph)).unwrap();
        on_all_executors(|executor| {
            mst::check(graph, &mst::parallel(executor, graph).unwrap()).unwrap();
        });
    }
}

/// Feeds `batches`, and all that are handed back, to a `worker` on each of `threads` threads.
#[cfg(feature = "baselines")]
pub(crate) fn drain<B: Send, W: FnMut(B) -> Option<B>>(
    threads: usize,
    batches: Vec<B>,
    worker: impl Fn() -> W + Sync,
) {
    use std::collections::VecDeque;
    use std::sync::{Barrier, Mutex};

    let (queue, start) = (Mutex::new(VecDeque::from(batches)), Barrier::new(threads));
    let next = || queue.lock().unwrap().pop_front();
    std::thread::scope(|scope| {
        for _ in 0..threads {
            scope.spawn(|| {
                let mut worker = worker();
                start.wait();
                while let Some(batch) = next() {
                    let left = worker(batch);
                    queue.lock().unwrap().extend(left);
                }
            });
        }
    });
}

#[test]
#[cfg(feature = "baselines")]
fn baselines_find_minimum_forests() {
    use mst::baselines::{self, Batch, CoarseLock, FineLocks};

    for graph in untidy_graphs().iter().chain(&awkward_graphs()) {
        for threads in [1, 2, 8] {
            let (coarse, fine) = (CoarseLock::new(graph), FineLocks::new(graph));
            drain(threads, Batch::all(graph), || coarse.worker());
            drain(threads, Batch::all(graph), || fine.worker());
            mst::check(graph, &coarse.into_forest()).unwrap();
            mst::check(graph, &fine.into_forest()).unwrap();
        }
        crate::on_1_2_and_8_workers(|executor| {
            mst::check(graph, &baselines::unbatched(executor, graph).unwrap()).unwrap();
        });
    }
}

#[test]
#[cfg(feature = "baselines")]
fn transactions_one_by_one_colour_greedily() {
    let graph = Graph::random(2_000, 7, 1).unwrap();
    let expected = colour::sequential(&graph);
    assert_eq!(colour::baselines::by_atomically(&graph).unwrap(), expected);
    crate::on_1_2_and_8_workers(|executor| {
        let colours = colour::baselines::by_for_each(executor, &graph).unwrap();
        assert_eq!(colours, expected);
    });
}

#[test]
fn a_long_path_does_not_nest_or_recurse() {
    let ring = Graph::random(20_000, 2, 1).unwrap();
    on_all_executors(|executor| {
        let parents = spanning_tree::parallel(executor, &ring).unwrap();
        assert_eq!(spanning_tree::edges(&parents).count(), 19_999);
    });
}

#[test]
fn wrong_forests_are_rejected() {
    let graph = graph("a 1 2 1\na 2 3 2\na 1 3 3\na 3 4 4\n");
    let mut edges: Vec<_> = graph.edges().collect();
    edges.sort_by_key(|edge| edge.weight);
    let check =
        |chosen: &[usize]| mst::check(&graph, &Vec::from_iter(chosen.iter().map(|&at| edges[at])));
    check(&[0, 1, 3]).unwrap();
    assert_rejected(check(&[0, 2, 3]), "weighs 8, and Kruskal's 7");
    assert_rejected(check(&[0, 1, 2]), "cycle");
    assert_rejected(check(&[0, 1]), "apart");
    let mut forged = [edges[0], edges[2], edges[3]];
    forged[1].weight = 2;
    assert_rejected(mst::check(&graph, &forged), "weighs 2");

    spanning_tree::check(&graph, &[0, 0, 1, 2]).unwrap();
    assert_rejected(spanning_tree::check(&graph, &[0, 0, 1, 0]), "no edge");
    assert_rejected(spanning_tree::check(&graph, &[1, 2, 0, 2]), "cycle");
    assert_rejected(spanning_tree::check(&graph, &[0, 0, 1, 3]), "apart");
}

#[test]
fn only_the_greedy_colouring_passes() {
    // Two colours would do for this path, but not in this order.
    let graph = graph("p edge 5 3\ne 1 3\ne 3 4\ne 4 2\n");
    assert_eq!(colour::sequential(&graph), [1, 1, 2, 3, 1]);
    colour::check(&graph, &[1, 1, 2, 3, 1]).unwrap();
    assert_rejected(colour::check(&graph, &[1, 2, 2, 1, 1]), "lowest");
    assert_rejected(colour::check(&graph, &[1, 1, 2, 1, 1]), "share");
    assert_rejected(colour::check(&graph, &[1, 1, 2, 3, 0]), "lowest");
}

#[test]
fn random_graphs_have_the_degree_asked_for() {
    for nodes in 1..14 {
        for degree in 0..nodes {
            let graph = Graph::random(nodes, degree, 3).unwrap();
            let distinct = |node| HashSet::<&u32>::from_iter(graph.neighbours(node)).len();
            let short: usize = (0..nodes as u32).map(|node| degree - distinct(node)).sum();
            assert_eq!(
                short,
                nodes * degree % 2,
                "{nodes} nodes of degree {degree}"
            );
            assert_eq!(graph.edges().count(), nodes * degree / 2);
            assert!(degree < 2 || mst::kruskal(&graph).len() == nodes - 1);
        }
    }
    assert_invalid(Graph::random(5, 5, 0), "less than the number of nodes");
    assert_invalid(Graph::random(1 << 26, 100, 0), "at most");
}

#[test]
fn forms_of_a_graph_file_read_alike() {
    let clean = graph("p sp 3 2\na 1 2 5\na 2 3 7\n");
    for form in [
        "a 0 1 5\na 1 2 7",
        "p sp 3 2\na 0 1 5\na 1 2 7",
        "\u{feff}c note\r\n\r\n P sp 3 2 15\r\nA\t1  2\t5 \r\n# note\r\ne 2 3 7",
        "p sp 3 2\nn 1 9\na,1,2,5\na; 2; 3; 7;\n",
        "p edge 3 4\ne 1 2 5\ne 2 3 7\n",
    ] {
        assert_eq!(graph(form), clean, "{form:?}");
    }
}
