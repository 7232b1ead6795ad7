//! The programs that search a mesh, a graph or a maze.

use keylane_benchmarks::comparison::Comparison;
use keylane_workloads::{Graph, Mesh, Nodes, labyrinth, spanning_tree, triangulate};

use super::{Bench, FASTER_ON_TWO, ONE_WORKER};
use crate::contest::Contest;

pub(super) fn triangulate(bench: &Bench<'_>) -> Vec<Comparison> {
    let nodes = &Nodes::random(100_000, 1).unwrap();
    let check = |mesh: &Mesh| triangulate::check(nodes, mesh).unwrap();
    let contest = Contest::new("triangulate", "100,000 random points", &check);
    let sequential = || triangulate::sequential(nodes);
    vec![
        bench
            .usual(contest, [None; 2], sequential, |on| {
                triangulate::parallel(on, nodes)
            })
            .run(bench.options),
    ]
}

pub(super) fn spanning_tree(bench: &Bench<'_>) -> Vec<Comparison> {
    let graph = &Graph::random(100_000, 100, 1).unwrap();
    let check = |parents: &Vec<u32>| spanning_tree::check(graph, parents).unwrap();
    let contest = Contest::new("spanning-tree", "100,000 nodes of degree 100", &check);
    let sequential = || spanning_tree::sequential(graph);
    vec![
        bench
            .usual(contest, [None; 2], sequential, |on| {
                spanning_tree::parallel(on, graph)
            })
            // At least 0.9 times as fast.
            .target(1.111, ONE_WORKER)
            .run(bench.options),
    ]
}

pub(super) fn labyrinth(bench: &Bench<'_>) -> Vec<Comparison> {
    let maze =
        &labyrinth::Maze::read(bench.lines("labyrinth/random-x256-y256-z3-n256.txt")).unwrap();
    let check = |routes: &Vec<_>| labyrinth::check(maze, routes).unwrap();
    let contest = Contest::new("labyrinth", "random-x256-y256-z3-n256", &check);
    let sequential = || labyrinth::sequential(maze);
    vec![
        bench
            .usual(contest, FASTER_ON_TWO, sequential, |on| {
                labyrinth::parallel(on, maze)
            })
            .run(bench.options),
    ]
}
