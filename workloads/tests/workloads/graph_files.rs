//! Edge lists, Matrix Market files, and the lines of DIMACS that are not edges.

use std::collections::BTreeSet;

use keylane_workloads::{Graph, mst};
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::lines;
use crate::malformed::assert_errors;

/// Each is a path of three nodes, with the weights 5 and 7.
const WEIGHTED: [&str; 13] = [
    "1 2 5\n2 3 7\n",
    "# FromNodeId\tToNodeId\n0\t1\t5\r\n1\t2\t7.0",
    "40;9000000000;5\n9000000000;18446744073709551615;0.7e1;\n",
    "Roads from A to B\n\n\"Source Node\",\"Target Node\",Cost\n1,2,5\n2,3,7\n",
    "cost to from\n5 2 1\n7 3 2\n",
    ",weight,src,dst,time\n0,5,1,2,99\n1,7,2,3,\n",
    "road,source,target,length\nA1,1,2,5\nc,2,3,7\n",
    "a,b,w\n1,2,5\n2,3,7\n",
    "1 2 {'weight': 5}\n2 3 {'kind': 'road', 'weight': 7.0}\n",
    "% sym positive\n% 2 3 3\n1 2 5 1700000000\n2 3 7 1700000001\n",
    "%%MatrixMarket matrix coordinate integer symmetric\n%\n3 3 2\n2 1 5\n3 2 7\n",
    "%matrixmarket MATRIX Coordinate Real General\n3 3 3\n1 1 4\n1 2 5.0E+00\n2 3 7\n",
    "created from x to y\np edge 3 2\nd 2 L2\nv 0 0\nv 0 1.5\nv 1 1\nx MAXLENGTH 2\ne 1 2 5\ne 2 3 7\n",
];

fn graph(text: &str) -> Graph {
    Graph::read(lines(text)).expect(text)
}

#[test]
fn every_format_gives_the_same_graph() {
    let (weighted, plain) = (graph("a 1 2 5\na 2 3 7"), graph("e 1 2\ne 2 3"));
    for text in WEIGHTED {
        assert_eq!(graph(text), weighted, "{text:?}");
        assert_eq!(
            Graph::read_ranked(lines(text)),
            Ok((weighted.clone(), None))
        );
        assert_eq!(Graph::read_unweighted(lines(text)).as_ref(), Ok(&plain));
    }
    for text in [
        "1 2\n2 3",
        "9.0 10.0\n1.000000e+01 1.1e1",
        "user,friend\n1,2\n2,3",
        "0 1 {}\n1 2 {}",
        "Id,Source,Target,Type\n7,1,2,Undirected\n8,2,3,Undirected",
        "%%MatrixMarket matrix coordinate pattern general\n3 3 2\n1 2\n2 3",
    ] {
        assert_eq!(graph(text), plain, "{text:?}");
    }
}

#[test]
fn values_that_are_no_weights_matter_only_when_weights_do() {
    let plain = graph("e 1 2\ne 2 3");
    for (text, cause) in [
        ("from,to,time\n1,2,9\n2,3,9", "line 1: it is unclear which"),
        ("1 2 0.5\n2 3 1e20", "line 1: expected a weight (a whole"),
        (
            "%%MatrixMarket matrix coordinate complex general\n3 3 2\n1 2 0 1\n2 3 1 0",
            "no single weight",
        ),
        (
            "%%MatrixMarket matrix coordinate real skew-symmetric\n3 3 2\n2 1 1\n3 2 1",
            "no single weight",
        ),
    ] {
        assert_errors(Graph::read, &[(text, cause)]);
        assert_eq!(Graph::read_unweighted(lines(text)).as_ref(), Ok(&plain));
    }
}

#[test]
fn real_weights_become_their_ranks() {
    let text = "1 2 2\n2 3 -0.25\n1 3 1e20\n3 4 2.0\n1 4 2.5";
    let (ranked, weights) = Graph::read_ranked(lines(text)).unwrap();
    assert_eq!(weights.unwrap(), [-0.25, 2.0, 2.5, 1e20]);
    assert_eq!(ranked, graph("1 2 1\n2 3 0\n1 3 3\n3 4 1\n1 4 2"));
}

#[test]
fn three_decimals_are_read_when_other_weights_bear_them_out() {
    for text in ["1 2 5.000\n2 3 1.200", "1 2 5\n2 3 1.200\n3 4 5.0"] {
        let (_, weights) = Graph::read_ranked(lines(text)).unwrap();
        assert_eq!(weights.unwrap(), [1.2, 5.0]);
    }
}

#[test]
fn an_edge_list_that_could_be_misread_is_refused() {
    assert_errors(
        Graph::read_ranked,
        &[
            (
                "4 2\n1 2\n2 3",
                "line 1: this may be an edge, or say that 4",
            ),
            (
                "3 2\n1 2 5\n2 3 7",
                "line 2: expected 2 fields as in line 1",
            ),
            ("1 2 5\n2 3", "line 2: expected 3 fields"),
            ("1,2,5\n2,3,", "line 2: expected a weight"),
            ("1,2,5\n2,,3", "line 2: expected a node"),
            ("0 1 1 0\n1 0 0 1", "line 1: expected `FROM TO` or"),
            ("1;2;0,5", "line 1: expected a weight"),
            ("1 2 NaN", "line 1: expected a weight"),
            ("1 1.23457E+11", "line 1: expected a node"),
            ("1 2.000", "line 1: expected a node"),
            ("1 2 5\n2 3 1.200", "line 2: the point in 1.200 may"),
            ("1 2\n#N/A 3", "line 2: a cell holds the spreadsheet error"),
            ("from,to", "it has a header and no edges"),
            ("1 -2", "line 1: expected a node"),
            ("cat 1\n1 2", "line 1: expected a DIMACS line"),
            ("ann bob\nbob cy", "line 1: expected a DIMACS line"),
            ("from,to\ncy,ann\n1,2", "line 2: expected a node"),
            ("id,left,right\n1,2,3", "line 1: expected a header with"),
            (
                "from,to,cost,length\n1,2,3,4",
                "line 1: it is unclear which",
            ),
            ("% bip unweighted\n1 1", "line 1: the two sides"),
            ("e 1 2\nv 1 2", "line 2: expected a DIMACS line"),
        ],
    );
}

#[test]
fn a_matrix_must_be_what_its_banner_and_size_say() {
    for (rest, cause) in [
        (
            "array real general\n1 1\n1",
            "line 1: a dense Matrix Market",
        ),
        ("coordinate real", "line 1: expected `%%MatrixMarket"),
        (
            "coordinate real general",
            "it ends before the matrix's size",
        ),
        (
            "coordinate real general\n2 3 0",
            "line 2: the matrix is 2 by 3",
        ),
        (
            "coordinate real general\n2 2 999999999",
            "line 2: expected the number",
        ),
        (
            "coordinate real general\n2 2 2\n1 2 1",
            "line 2: 2 entries are promised",
        ),
        (
            "coordinate real general\n2 2 0\n1 2 1",
            "line 3: line 2 promises only",
        ),
        (
            "coordinate real general\n2 2 1\n0 1 1",
            "line 3: expected a row",
        ),
        (
            "coordinate real general\n2 2 1\n1 2",
            "line 3: expected a weight",
        ),
        (
            "coordinate pattern general\n2 2 1\n1 2 1",
            "line 3: expected the end",
        ),
    ] {
        let text = format!("%%MatrixMarket matrix {rest}");
        assert_errors(Graph::read, &[(&text, cause)]);
    }
}

#[test]
fn a_random_graph_reads_alike_in_every_format() {
    for seed in 0..100 {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let nodes = random.random_range(3..30);
        let original = Graph::random(nodes, 2, seed).unwrap();
        let gap = *[" ", "\t", ",", "; "].choose(&mut random).unwrap();
        let stride = random.random_range(1..1_u64 << 40);
        let mut list = String::new();
        let mut matrix =
            format!("%%MatrixMarket matrix coordinate real general\n{nodes} {nodes} {nodes}\n");
        for edge in original.edges() {
            let (from, to, weight) = (u64::from(edge.from), u64::from(edge.to), edge.weight);
            list += &format!("{}{gap}{}{gap}{weight}\n", to * stride, from * stride);
            matrix += &format!("{} {} {:e}\n", to + 1, from + 1, weight as f64);
        }
        let edges =
            |graph: &Graph| BTreeSet::from_iter(graph.edges().map(|e| (e.from, e.to, e.weight)));
        assert_eq!(edges(&graph(&list)), edges(&original));
        assert_eq!(edges(&graph(&matrix)), edges(&original));
    }
}

#[test]
fn a_mutated_graph_gives_a_checked_forest_or_a_one_line_error() {
    const TOKENS: [&str; 16] = [
        "", "0", "3", " ", "\n", ",", ";", "%", "#", "{", "}", "\"", "-", ".", "é", "to",
    ];
    let (mut random, mut refused) = (Xoshiro256PlusPlus::seed_from_u64(1), 0);
    for _ in 0..5_000 {
        let mut bytes = Vec::from(*WEIGHTED.choose(&mut random).unwrap());
        for _ in 0..random.random_range(1..4) {
            let place = random.random_range(0..bytes.len());
            let token = TOKENS.choose(&mut random).unwrap();
            bytes.splice(place..place + random.random_range(0..2), token.bytes());
        }
        match Graph::read_ranked(lines(bytes)) {
            Ok((graph, _)) => mst::check(&graph, &mst::sequential(&graph)).unwrap(),
            Err(error) => {
                refused += 1;
                assert!(!error.to_string().contains(char::is_control), "{error}");
            }
        }
    }
    assert!((500..4_500).contains(&refused), "{refused}");
}
