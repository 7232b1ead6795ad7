//! Rewrites README.md and chart.svg in bench-results/ from the results stored there.
//!
//! `cargo bench -p keylane-benchmarks --bench tables -- --save`

mod chart;
mod cluster;
mod workloads;

use std::collections::BTreeSet;
use std::error::Error;

use keylane_benchmarks::options::Options;
use keylane_benchmarks::record::{self, Recorded};
use keylane_benchmarks::row::{Role, Row};
use keylane_benchmarks::sheet::{Sheet, figure};
use serde_json::{Value, json};

const INTRODUCTION: &str = "\
# Benchmark results

`bench-results/regenerate` measures everything on this page and rewrites it, in about ten minutes
after the build. Give it parts of names, such as `hash-16` or `latency`, to redo only those. The
JSON files hold each result with its command, hardware, compiler and commit. One program runs alone
with `cargo bench -p keylane-benchmarks --bench NAME`, where `NAME` is that of its JSON file.

![Throughput of keylane, its fastest peer and one plain thread](chart.svg)

In a contest, 2 workers or 2 pinned threads run the same pre-generated operations, with the same
hasher. Contenders take turns in runs of up to about 0.1 s, and each one's final state is checked.
Maps start half full, and writes are half inserts and half removes. `execute` has 2 producers as
well. Speeds are medians, in millions of operations a second. They vary from one run of the
program to the next, so compare only within a row.

| Peer | Setting |
| --- | --- |
| dashmap | 1,024 shards |
| scc | `HashMap`, or `TreeIndex` for ordered keys |
| papaya | Blocking resizes, and one guard for 256 operations. It does not reuse the slot of a removed key, so on Zipf keys it spends its time copying its table |
| crossbeam-skiplist, fast-stm | Defaults |
| mutex | parking_lot's, around a `HashMap`, a `BTreeMap` or all balances |
| ordered locks | A parking_lot mutex for each account, the lower taken first |
| skipdb | `OptimisticDb`, retrying on a conflict |
| sharded pool | 2 producers and 2 workers that each own a `HashMap`, on crossbeam channels. Batched, a message holds 1,024 operations |

One plain thread has no synchronization, and is not counted as a peer. Where a pool is the fastest
peer, the fastest map that threads share is compared too.
";

fn millions(row: &Row, name: &str) -> Value {
    row.speed(name).map(|speed| speed.median / 1e6).into()
}

fn ratios(rows: &[Recorded<Row>]) -> Sheet {
    let mut sheet = Sheet::new(
        "keylane against the fastest peer, and the other comparisons that have a target.",
        &["row", "keylane", "against", "ratio", "target"],
    );
    for Recorded { result: row, .. } in rows {
        for ratio in &row.ratios {
            let (of, over) = (&ratio.of, &ratio.over);
            sheet.row(json!([row.name, of, over, ratio.ratio, ratio.verdict()]));
        }
    }
    sheet
}

/// With `compares`, also keylane's ratios to the fastest peer.
fn speeds(rows: &[Recorded<Row>], method: &str, compares: bool) -> Sheet {
    let mut columns = vec!["row", "work", "`for_each`", "`execute`", "one plain thread"];
    columns.push("the others, fastest first");
    if compares {
        columns.push("`for_each` and `execute` over the fastest peer");
    }
    let mut sheet = Sheet::new(method, &columns);
    for Recorded { result: row, .. } in rows {
        let own = ["for_each", "execute", "one plain thread"];
        let mut others = Vec::from_iter(row.speeds.iter().filter(|it| !own.contains(&&*it.name)));
        others.sort_by(|a, b| b.median.total_cmp(&a.median));
        let others = others.iter().map(|speed| {
            let whose = if speed.role == Role::Ours { "our " } else { "" };
            format!("{whose}{} {}", speed.name, figure(speed.median / 1e6))
        });
        let mut cells = vec![json!(row.name), json!(row.work)];
        cells.extend(own.map(|name| millions(row, name)));
        cells.push(Vec::from_iter(others).join("; ").into());
        if compares {
            let first_of = |name| row.ratios.iter().find(|ratio| ratio.of == name);
            let ratios = own.into_iter().filter_map(first_of);
            let ratios = ratios.map(|ratio| format!("{:.2}×", ratio.ratio));
            cells.push(Vec::from_iter(ratios).join(", ").into());
        }
        sheet.row(cells.into());
    }
    sheet
}

fn origins<T>(file: &str, results: &[Recorded<T>]) -> String {
    let describe = |Recorded { origin, .. }: &Recorded<T>| {
        format!(
            "{}; {}; commit {}",
            origin.hardware, origin.compiler, origin.commit
        )
    };
    let origins = Vec::from_iter(BTreeSet::from_iter(results.iter().map(describe)));
    format!("From [{file}]({file}): {}.\n", origins.join(", and "))
}

fn main() -> Result<(), Box<dyn Error>> {
    let options = Options::read(env!("CARGO_CRATE_NAME"));
    let mut parts = vec![INTRODUCTION.to_owned()];

    let peers = record::load::<Row>("peers.json")?;
    if !peers.is_empty() {
        parts.extend(["## Speed targets\n".into(), origins("peers.json", &peers)]);
        parts.push(ratios(&peers).to_string());
        parts.push(speeds(&peers, "The speeds behind those ratios.", false).to_string());
    }
    let limits = record::load::<Row>("limits.json")?;
    if !limits.is_empty() {
        parts.extend(["## Other work\n".into(), origins("limits.json", &limits)]);
        let method = "Keys are uniform. The scans of scc and crossbeam-skiplist are not atomic.";
        parts.push(speeds(&limits, method, true).to_string());
    }
    for (heading, file) in [
        ("The executor", "executor.json"),
        ("Instructions", "instructions.json"),
        ("Memory", "memory.json"),
        ("Speculation", "speculation.json"),
        ("The paper's figures", "paper.json"),
    ] {
        let sheets = record::load::<Sheet>(file)?;
        if !sheets.is_empty() {
            parts.extend([format!("## {heading}\n"), origins(file, &sheets)]);
        }
        let sections = sheets.iter().map(|stored| &stored.result);
        parts.extend(sections.map(|sheet| format!("### {}\n\n{sheet}", sheet.name)));
    }
    let comparisons = record::load("workloads.json")?;
    if !comparisons.is_empty() {
        parts.extend([
            "## Workloads\n".into(),
            origins("workloads.json", &comparisons),
        ]);
        parts.push(workloads::section(&comparisons));
    }
    let reports = record::load("cluster.json")?;
    if let Some(stored) = reports.first() {
        parts.extend(["## Cluster\n".into(), origins("cluster.json", &reports)]);
        parts.push(cluster::section(&stored.result));
    }

    if options.save {
        let rows = Vec::from_iter(peers.iter().map(|stored| &stored.result));
        record::write("chart.svg", &chart::draw(&rows)?)?;
        record::write("README.md", &parts.join("\n"))?;
    } else {
        print!("{}", parts.join("\n"));
    }
    Ok(())
}
