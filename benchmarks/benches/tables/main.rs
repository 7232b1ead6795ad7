//! Rewrites README.md and chart.svg in bench-results/ from the results stored there, and the speed
//! table in the project's README.md.
//!
//! `cargo bench -p keylane-benchmarks -F rivals --bench tables -- --save`

mod chart;
mod cluster;
mod contests;
mod workloads;

use std::collections::BTreeSet;
use std::error::Error;
use std::fs;
use std::process::ExitCode;

use keylane_benchmarks::options::Options;
use keylane_benchmarks::record::{self, Recorded};
use keylane_benchmarks::row::Row;
use keylane_benchmarks::runs::Runs;
use keylane_benchmarks::sheet::Sheet;
use keylane_benchmarks::speed_table;

const PROJECT_README: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../README.md");

const INTRODUCTION: &str = "\
# Benchmark results

`bench-results/regenerate` measures everything on this page and rewrites it.
Give it parts of names, such as `hash-16` or `latency`, to redo only those. The
JSON files hold each result with its command, hardware, compiler and commit.

In a contest, 2 workers or 2 pinned threads run the same pre-generated operations, with the same
hasher. Contenders take turns in rounds of up to about 0.1 s each, and each one's final state is
checked. Speeds are in millions of operations a second, and a run of a program gives the median of
its rounds. They vary from one run to the next, so compare only within a row. The latest three runs
of a row at one commit are stored, and the tables give their median. A run's ratio is the median of its
rounds' ratios.

keylane asks the kernel for huge pages. So that its rivals get them too, each program starts itself
again with `GLIBC_TUNABLES=glibc.malloc.hugetlb=1`, unless that tunable is already set. Each result
records the setting, and the kernel's mode for transparent huge pages.

In `peers` and `limits`, maps start half full, and writes are half inserts and half removes. A
transaction of 16 keys counts as 16 operations, and a transfer as one. `execute` has 2 producers as
well. In the `keys16` rows, the body under `for_each` begins by prefetching every key. A heavy body
ends with 1,200 dependent multiplications. `String` keys have 16 characters.

| Peer | Setting |
| --- | --- |
| dashmap | 1,024 shards |
| scc | `HashMap`, or `TreeIndex` for ordered keys |
| papaya | Blocking resizes, and one guard for 256 operations. It does not reuse the slot of a removed key, so on Zipf keys it spends its time copying its table |
| crossbeam-skiplist | Defaults |
| fast-stm | Without `wait-on-retry`, which nothing here needs and which slows its commits |
| mutex | parking_lot's, around a `HashMap`, a `BTreeMap` or all balances |
| ordered locks | A parking_lot mutex for each account, the lower taken first |
| skipdb | `OptimisticDb`, retrying on a conflict |
| surrealmx | Defaults, retrying on a conflict. Transfers use snapshot isolation, which is enough for them |
| sharded pool | 2 producers and 2 workers that each own a `HashMap`, or a `BTreeMap` of half the range, on crossbeam channels. Batched, a message holds 1,024 operations |

One plain thread has no synchronization. A pool is not a map that threads share, so in `peers` it
has a ratio of its own.

In `oltp`, an operation is one transaction, and one plain thread counts as a peer. The `tpcc` rows
are derived from TPC-C, not audited, and its consistency conditions are checked afterwards. Their
threads each serve their own warehouses where there are enough. In those rows and in `smallbank`,
the locks and the plain thread prefetch the rows that keylane does. The maps that run YCSB have no
call for that. YCSB's keys are integers, and the scans of scc are not atomic. surrealmx stores rows
encoded with postcard, and is left out at 8 warehouses, where it takes too long to load.

`durable` needs `-F databases`. Each database there has one writer and a cache that holds all the
data, and puts as many transfers in one synced commit as keylane syncs at once. surrealmx syncs its
log on each commit. A round of keylane's lasts for at least one checkpoint, and includes closing
the store. The rivals' background work after a round is not counted.
";

fn origins<T>(file: &str, results: &[Recorded<T>]) -> String {
    let describe = |Recorded { origin, .. }: &Recorded<T>| {
        let mut facts = vec![origin.hardware.clone(), origin.compiler.clone()];
        facts.extend(origin.glibc_tunables.iter().map(|set| format!("`{set}`")));
        let mode = origin.transparent_huge_pages.iter();
        facts.extend(mode.map(|mode| format!("transparent huge pages `{mode}`")));
        format!("{}; commit {}", facts.join("; "), origin.commit)
    };
    let origins = Vec::from_iter(BTreeSet::from_iter(results.iter().map(describe)));
    format!("From [{file}]({file}): {}.\n", origins.join(", and "))
}

fn main() -> ExitCode {
    // Returning the error would print it in its debugging form.
    let done = run().inspect_err(|why| eprintln!("error: {why}"));
    done.map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn run() -> Result<(), Box<dyn Error>> {
    let options = Options::read(env!("CARGO_CRATE_NAME"));
    let mut parts = vec![INTRODUCTION.to_owned()];

    let oltp = record::load::<Row>("oltp.json")?;
    let peers = record::load::<Row>("peers.json")?;
    let answers = record::load::<Row>("answers.json")?;
    let durable = record::load::<Row>("durable.json")?;
    for (heading, file, stored) in [
        ("TPC-C, YCSB and SmallBank", "oltp.json", &oltp),
        ("Maps and transfers", "peers.json", &peers),
        ("Answers", "answers.json", &answers),
        ("Logs and the store", "durable.json", &durable),
    ] {
        if !stored.is_empty() {
            let rows = Runs::of_each_row(stored.iter().map(|run| &run.result));
            parts.extend([format!("## {heading}\n"), origins(file, stored)]);
            parts.push(contests::ratios(&rows).to_string());
            parts.push(
                contests::speeds(&rows, "The speeds behind those ratios.", false).to_string(),
            );
        }
    }
    let limits = record::load::<Row>("limits.json")?;
    if !limits.is_empty() {
        let rows = Runs::of_each_row(limits.iter().map(|run| &run.result));
        parts.extend(["## Other work\n".into(), origins("limits.json", &limits)]);
        let method = "Keys are uniform. The scans of scc and crossbeam-skiplist are not atomic.";
        parts.push(contests::speeds(&rows, method, true).to_string());
    }
    for (heading, file) in [
        ("The executor", "executor.json"),
        ("Instructions", "instructions.json"),
        ("Build time", "build_time.json"),
        ("Growth and views", "growth.json"),
        ("Memory", "memory.json"),
        ("Snapshots", "snapshots.json"),
        ("What a store costs", "durable_costs.json"),
        ("The command", "command.json"),
        ("After bursts", "soak.json"),
        ("Speculation", "speculation.json"),
        ("The paper's figures", "paper.json"),
    ] {
        let sheets = record::load::<Sheet>(file)?;
        if !sheets.is_empty() {
            parts.extend([format!("## {heading}\n"), origins(file, &sheets)]);
        }
        let sections = sheets.into_iter().map(|it| it.result.without_targets());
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

    let stored = oltp.iter().chain(&peers).chain(&durable);
    let headlines = speed_table::headlines(&Runs::of_each_row(stored.map(|run| &run.result)));
    let table = speed_table::markdown(&headlines);
    if options.save {
        // All that can fail on its input comes before the first write.
        let readme = speed_table::insert(&fs::read_to_string(PROJECT_README)?, &table)?;
        record::write("chart.svg", &chart::draw(&headlines)?)?;
        record::write("README.md", &parts.join("\n"))?;
        record::write("../README.md", &readme)?;
    } else {
        print!(
            "{}\n## For the project's README\n\n{table}",
            parts.join("\n")
        );
    }
    Ok(())
}
