use std::fs;

use serde_json::{Value, json};

use crate::{Folder, json_of};

const GRAPH: &str = "a 0 1 4\na 1 2 0\na 2 0 3\na 2 2 9\na 5 6 -1000\n";
const EDGE_LIST: &str = "# FromNodeId\tToNodeId\n0\t1\n1\t2\n0\t2\n";
const MATRIX: &str =
    "%%MatrixMarket matrix coordinate pattern symmetric\n% a triangle\n3 3 3\n2 1\n3 1\n3 2\n";
const REAL_WEIGHTS: &str = "1 2 0.1\n2 3 0.2\n1 3 0.25\n";
const STRIP: &str = "4 2 0 0\n1 0 0\n2 40 0\n3 40 1\n4 0 1\n";

#[track_caller]
fn assert_has(result: &Value, expected: Value) {
    assert_eq!(result["verified"], true, "{result}");
    for name in ["committed", "conflicts", "seconds", "sequential_seconds"] {
        assert!(result[name].is_number(), "{name}: {result}");
    }
    for (name, value) in expected.as_object().unwrap() {
        assert_eq!(&result[name], value, "{name}: {result}");
    }
}

#[test]
fn each_program_reports_its_answer() {
    let points = "1 0\n2 2\n3 10\n4 12\n";
    let clusters = json!({"iterations": 3, "centres": [[1.0], [11.0]]});
    for (input, arguments, expected) in [
        (GRAPH, "mst in", json!({"weight": -997, "edges": 3})),
        (GRAPH, "colour in", json!({"colours": 3})),
        (GRAPH, "spanning-tree in", json!({"edges": 3})),
        (EDGE_LIST, "colour in", json!({"colours": 3})),
        (EDGE_LIST, "mst in", json!({"weight": 2, "edges": 2})),
        (EDGE_LIST, "spanning-tree in", json!({"edges": 2})),
        (MATRIX, "colour in", json!({"colours": 3})),
        (MATRIX, "mst in", json!({"weight": 2, "edges": 2})),
        (MATRIX, "spanning-tree in", json!({"edges": 2})),
        (REAL_WEIGHTS, "colour in", json!({"colours": 3})),
        (REAL_WEIGHTS, "mst in", json!({"weight": 0.3, "edges": 2})),
        (
            "",
            "spanning-tree --nodes 500 --degree 9",
            json!({"edges": 499}),
        ),
        (STRIP, "triangulate in", json!({"triangles": 2})),
        ("", "triangulate --points 3", json!({"triangles": 1})),
        ("", "queens --size 8", json!({"solutions": 92})),
        ("", "queens --size 6 --pinning off", json!({"solutions": 4})),
        (
            "d 3 3 1\np 0 1 0 2 1 0\np 1 0 0 1 2 0",
            "labyrinth in",
            json!({"routed": 1}),
        ),
        (points, "kmeans in --clusters 2", clusters.clone()),
        (points, "kmeans in --clusters 2 --no-aggregators", clusters),
        (
            "To be, or not to be",
            "word-count in",
            json!({"words": 6, "distinct": 4, "conflicts": 0}),
        ),
        (
            "To be, or not to be",
            "word-count in --no-aggregators",
            json!({"distinct": 4}),
        ),
        // One customer, who comes to hold the only car, flight and room.
        (
            "",
            "vacation -n4 -q60 -u100 -r1 -t200",
            json!({"tasks": 200, "customers": 1, "reservations": 3}),
        ),
        (
            "",
            "vacation --user 0 --relations 5 --queried 100 --tasks 900",
            json!({"customers": 0, "reservations": 0}),
        ),
        (
            "",
            "intruder -a100 -l1 -n50 -s7",
            json!({"flows": 50, "packets": 50, "attacks": 50}),
        ),
        ("", "intruder", json!({"flows": 4096})),
    ] {
        for flags in ["--workers 1", "--workers 3 --scheduler fixed"] {
            let result = Folder::with(input).json(&format!("workload {arguments} {flags}"));
            assert_has(&result, expected.clone());
        }
    }
}

#[test]
fn a_mesh_is_named_without_its_ending() {
    let folder = Folder::with("");
    fs::write(folder.path().join("strip.1.node"), STRIP).unwrap();
    fs::write(
        folder.path().join("strip.1.ele"),
        "2 3 0\n1 1 2 3\n2 1 3 4\n",
    )
    .unwrap();
    let result = folder.json("workload refine strip.1 --angle 25");
    assert_has(&result, json!({"bad_before": 2, "bad_after": 0}));
    assert!(result["triangles"].as_u64().unwrap() > 30, "{result}");
    let in_waves = folder.json("workload refine strip.1 --angle 25 --waves");
    assert_has(&in_waves, json!({"bad_before": 2, "bad_after": 0}));
    assert_has(
        &folder.json("workload refine strip.1 --angle 1"),
        json!({"bad_before": 0, "triangles": 2}),
    );
}

#[test]
fn standard_input_and_flags_before_the_name() {
    let mut command = Folder::with("").keylane("workload --workers 3 mst -");
    let result = json_of(command.current_dir(".").write_stdin(GRAPH));
    assert_has(&result, json!({"weight": -997, "workers": 3}));
}

#[test]
fn the_table_has_the_answer_and_the_verdict() {
    let text = Folder::with("a 1 2 -123456").text("workload mst in");
    let words = text.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(
        words.starts_with("weight -123,456 edges 1 ") && words.ends_with("verified yes"),
        "{text}"
    );
}

#[test]
fn word_count_warns_of_a_guessed_code_page_and_of_no_words() {
    for (input, words, warning) in [
        (
            &b"tea\ncaf\xe9"[..],
            2,
            "warning: in, line 2: the text is not UTF-8",
        ),
        (b"", 0, "warning: in has no words"),
        ("tea\ncafé".as_bytes(), 2, ""),
    ] {
        let folder = Folder::with(input);
        let done = folder
            .keylane("workload word-count in --json")
            .assert()
            .success();
        let result = serde_json::from_slice(&done.get_output().stdout).unwrap();
        assert_has(&result, json!({"words": words}));
        let message = String::from_utf8_lossy(&done.get_output().stderr);
        assert!(message.starts_with(warning), "{message}");
        assert_eq!(message.is_empty(), warning.is_empty(), "{message}");
    }
}

#[test]
fn word_count_reads_the_encoding_that_is_named() {
    // As Windows-1252 the second letter is a sign, which would divide the word.
    let folder = Folder::with(b"\xee\xf7\xea\xe8 \xce\xd7\xca\xc8");
    let result = folder.json("workload word-count in --encoding windows-1251");
    assert_has(&result, json!({"words": 2, "distinct": 1}));
}

#[test]
fn a_markdown_code_fence_is_skipped() {
    let result = Folder::with(format!("```text\n{GRAPH}```\n")).json("workload mst in");
    assert_has(&result, json!({"weight": -997}));
    let result = Folder::with("```\n1 2\n2 4\n```").json("workload kmeans in --clusters 1");
    assert_has(&result, json!({"centres": [[3.0]]}));
}

#[test]
fn failures_name_their_cause() {
    for (input, arguments, status, expected) in [
        (
            "a 1 2 3\na 1 x 3",
            "mst in",
            1,
            "in, line 2: expected a node",
        ),
        ("", "refine lake", 1, "lake.node: no such file"),
        (
            "1 5\n2 6",
            "kmeans in --clusters 3",
            1,
            "in: it has too few points for 3 clusters; pass --clusters 2 or fewer",
        ),
        ("x,y", "colour in", 1, "\nGive a DIMACS graph"),
        ("x,y", "triangulate in", 1, "\nGive a .node file"),
        ("x,y", "labyrinth in", 1, "\nGive a STAMP maze"),
        ("x,y", "kmeans in", 1, "\nGive STAMP points"),
        ("", "refine lake", 1, "\nGive the NAME of Triangle's files"),
        ("", "mst in", 1, "in: it is empty; check the export"),
        ("", "mst --nodes -5 --degree 2", 2, "give a whole number"),
        ("", "mst --nodes 5 --degree -2", 2, "give a whole number"),
        ("", "triangulate --points 1e6", 2, "in digits only"),
        (
            "",
            "triangulate --points 5 --seed -1",
            2,
            "give a whole number",
        ),
        ("", "queens --cut-off -1", 2, "give a whole number"),
        ("", "queens --size -1", 2, "from 1 to 18"),
        ("", "kmeans in --clusters -1", 2, "give a whole number"),
        ("", "mst", 2, "FILE"),
        ("", "mst in --nodes 5 --degree 2", 2, "cannot be used with"),
        ("", "spanning-tree --nodes 5", 2, "--degree"),
        (
            "",
            "spanning-tree --nodes 5 --degree 5",
            2,
            "less than the number of nodes",
        ),
        ("", "triangulate --points 99999999999", 2, "at most"),
        ("", "refine lake --angle 45", 2, "from 0 to 30"),
        ("", "queens --size 40", 2, "from 1 to 18"),
        ("", "queen", 2, "queens"),
        ("", "vacation -q 101", 2, "from 1 to 100, not 101"),
        ("", "vacation -n -2", 2, "give a whole number"),
        ("", "vacation -t 99999999999", 2, "the number of tasks"),
        ("", "intruder -l0", 2, "the most packets per flow"),
        ("", "intruder -l9999 -n999999", 2, "flows times packets"),
    ] {
        let folder = Folder::with(input);
        let done = folder
            .keylane(&format!("workload {arguments}"))
            .assert()
            .code(status)
            .stdout("");
        let message = String::from_utf8_lossy(&done.get_output().stderr);
        assert!(message.contains(expected), "{arguments}: {message}");
    }
}
