//! A malformed input gets a message with its line, and never a panic.

use keylane_distributions::{InputError, Lines};
use keylane_workloads::kmeans::{self, Points};
use keylane_workloads::labyrinth::{self, Maze};
use keylane_workloads::{Graph, Mesh, Nodes, mst, triangulate};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::lines;

const SQUARE: &str = "5 2 0 0\n1 0 0\n2 2 0\n3 2 2\n4 0 2\n5 1 1\n";

#[track_caller]
pub(crate) fn assert_errors<T>(
    read: impl Fn(Lines) -> Result<T, InputError>,
    cases: &[(&str, &str)],
) {
    for (text, message) in cases {
        let error = read(lines(*text)).err().map(|error| error.to_string());
        assert!(
            error.as_ref().is_some_and(|error| error.contains(message)),
            "{text:?}: {error:?}"
        );
    }
}

#[test]
fn graphs() {
    assert_errors(
        Graph::read,
        &[
            ("", "it is empty"),
            ("c", "no `p` line and no edges"),
            ("c\na 1 2\n", "line 2: expected a weight"),
            ("a 1 2 1.5", "line 1: expected a weight"),
            ("a 1 2 3 4", "line 1: expected the end of the line"),
            ("e 1 -2", "line 1: expected a node"),
            ("e 1 99999999999", "line 1: expected a node"),
            (
                "p sp 2 1\na 1 3 1",
                "line 2: expected a node (a whole number from 0 to 2), found \"3\"",
            ),
            ("p sp 9999999999 1", "line 1: expected the number of nodes"),
            (
                "c\np sp 2 3\na 1 2 1",
                "line 2: 3 edges are promised, but the file ends after 1",
            ),
            ("p sp 2 2\na 1 2 1", "line 1: 2 edges are promised"),
            ("e 1 2\np edge 2 1", "line 2: a `p` line belongs once"),
            ("e 1 2\n1 2 3", "line 2: expected a DIMACS line"),
        ],
    );
}

#[test]
fn meshes() {
    assert_errors(
        Nodes::read,
        &[
            ("# nothing", "it ends before the number of nodes"),
            ("1 3 0 0\n1 0 0 0", "line 1: expected the dimension"),
            ("2 2\n1 0 0", "line 1: 2 nodes are promised"),
            ("1 2\n1 0 0\n2 1 1", "line 3: line 1 promises only 1 nodes"),
            (
                "2 2\n1 0 0\n3 1 1",
                "line 3: expected the next node's number",
            ),
            ("1 2\n1 NaN 0", "line 2: expected 0 or a coordinate"),
            ("1 2\n1 1e300 0", "line 2: expected 0 or a coordinate"),
            (
                "1 2\n1 0,5 0",
                "line 2: expected a coordinate such as -12.5, found \"0,5\"",
            ),
        ],
    );
    let nodes = Nodes::read(lines(SQUARE)).unwrap();
    assert_errors(
        |elements| Mesh::read(&nodes, elements, None),
        &[
            ("1 3 0\n1 1 2 6", "line 2: expected a node"),
            (
                "1 3 0\n1 1 5 3",
                "line 2: the triangle's corners are in a line",
            ),
            ("2 3 0\n1 1 2 3\n2 1 2 4", "line 3: the triangle overlaps"),
        ],
    );
    assert_errors(
        |segments| Mesh::read(&nodes, lines("1\n1 1 2 3"), Some(segments)),
        &[
            ("0 2 0 0\n1 0\n1 1 4", "line 3: the segment is not a side"),
            ("0 2 0 0", "it ends before the number of segments"),
        ],
    );
}

#[test]
fn mazes_and_points() {
    assert_errors(
        Maze::read,
        &[
            (" \n", "it is empty"),
            ("# maze", "no `d X Y Z` line"),
            ("p 0 0 0 1 1 0", "line 1: expected `d X Y Z` first"),
            ("d 2 2 0", "line 1: expected the length of a side"),
            ("d 9999999 9999999 9999999", "line 1: a grid has at most"),
            (
                "d 2 2 1\np 0 0 0 1 2 0",
                "line 2: expected y (a whole number from 0 to 1)",
            ),
            ("d 2 2 1\np 0 0 0 1 1", "line 2: expected z"),
            ("d 2 2 1\nd 2 2 1", "line 2: expected a `p` or `w` line"),
        ],
    );
    assert_errors(
        Points::read,
        &[
            ("id x y", "it has no points"),
            (
                "2 1\n0.5 3",
                "line 2: expected an id such as 1 before the coordinates, found \"0.5\"",
            ),
            ("1\n2 3", "line 1: expected a coordinate"),
            ("1 x y\n2 3 4", "line 1: expected a coordinate"),
            ("1 2 3\n2 3", "line 2: expected an id and 2 coordinates"),
            ("a 2 3\nid x y", "line 2: expected a coordinate"),
            ("p1 NA NA\np2 3 4", "line 1: expected"),
            ("1 2\n2 3\nTotal 5", "line 3: expected a number for an id"),
            ("1 2 inf", "line 1: expected 0 or a coordinate"),
        ],
    );
}

#[test]
fn damaged_files_are_refused_or_give_a_checked_result() {
    const BYTES: &[u8] = b"0123 \n-.,;#\"aepw\xff";
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut damage = |text: &str| {
        let mut bytes = Vec::from(text);
        for _ in 0..random.random_range(1..3) {
            let place = random.random_range(0..bytes.len());
            bytes[place] = BYTES[random.random_range(0..BYTES.len())];
        }
        lines(bytes)
    };
    for _ in 0..1_000 {
        if let Ok(graph) = Graph::read(damage("p sp 3 3\na 1 2 5\na 2 3 7\na 3 1 2\n")) {
            mst::check(&graph, &mst::sequential(&graph)).unwrap();
        }
        if let Ok(maze) = Maze::read(damage("d 4 4 1\np 0 1 0 3 1 0\np 1 0 0 1 3 0\nw 2 2 0\n")) {
            labyrinth::check(&maze, &labyrinth::sequential(&maze)).unwrap();
        }
        if let Ok(points) = Points::read(damage("1 0.5 10\n2 2.5 20\n3 10 0.1\n")) {
            kmeans::check(&points, &kmeans::sequential(&points, 1).unwrap()).unwrap();
        }
        if let Ok(nodes) = Nodes::read(damage(SQUARE)) {
            triangulate::check(&nodes, &triangulate::sequential(&nodes)).unwrap();
        }
    }
}
