//! Several runs of a row become the right figures.

use keylane_benchmarks::row::{Role, Row, Speed};
use keylane_benchmarks::runs::{PLAIN_THREAD, Runs};
use keylane_benchmarks::speed_table;

fn run(name: &str, [ours, dashmap, scc]: [f64; 3]) -> Row {
    let speeds = [
        ("for_each", Role::Ours, ours),
        ("dashmap", Role::Favourite, dashmap),
        ("scc", Role::Favourite, scc),
        ("sharded pool", Role::Peer, 301.0),
        (PLAIN_THREAD, Role::Beside, 10.0),
    ];
    let speeds = speeds.map(|(name, role, speed)| Speed::new(name, role, 1, vec![speed]));
    let mut row = Row::new(name, "", speeds.into());
    row.compare_with_fastest("for_each", &["dashmap", "scc"], Some(1.5));
    row.compare("for_each", "sharded pool", Some(1.5));
    row
}

fn stored() -> [Row; 4] {
    [
        run("hash-16", [300.0, 200.0, 100.0]),
        run("hash-24", [100.0, 200.0, 100.0]),
        run("hash-16", [400.0, 50.0, 100.0]),
        run("hash-16", [100.0, 100.0, 50.0]),
    ]
}

#[test]
fn a_ratio_is_followed_across_runs_whose_fastest_rival_differs() {
    let stored = stored();
    let reported = Runs::of_each_row(&stored)[0].reported();
    let [shared, pool] = &reported[..] else {
        panic!("{reported:?}");
    };
    assert_eq!(shared.over, ["dashmap", "scc"]);
    assert_eq!(shared.ratios, [1.5, 4.0, 1.0]);
    assert_eq!(shared.median(), 1.5);
    assert_eq!(pool.over, ["sharded pool"]);
    assert_eq!(pool.ratios, [300.0, 400.0, 100.0].map(|ours| ours / 301.0));
}

#[test]
fn the_speed_table_marks_losses_and_leaves_out_absent_rows() {
    let stored = stored();
    let table = speed_table::markdown(&speed_table::headlines(&Runs::of_each_row(&stored)));
    assert!(table.contains("the median of 1 to 3 runs"), "{table}");
    let lines = table.lines().filter(|line| line.starts_with('|')).skip(2);
    assert_eq!(
        Vec::from_iter(lines),
        [
            "| One key of a hash map of 2^24 | dashmap | **0.50** |",
            "| One key of a hash map of 2^16 | dashmap or scc | 1.5 |",
        ]
    );
}

#[test]
fn only_the_text_between_the_markers_is_replaced() {
    let (start, end) = ("<!-- speed table -->", "<!-- end of speed table -->");
    let insert = |readme: String| speed_table::insert(&readme, "new\n");
    let replaced = insert(format!("a\n{start}\nold\n{end}\nz\n")).unwrap();
    assert_eq!(replaced, format!("a\n{start}\nnew\n\n{end}\nz\n"));
    let error = |readme| insert(readme).unwrap_err().to_string();
    assert_eq!(error(end.into()), format!("README.md has no {start}"));
    assert!(error(format!("{end}{start}")).contains(end));
}
