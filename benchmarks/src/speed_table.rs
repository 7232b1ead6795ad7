//! The short table of speeds in the project's README.

use std::collections::BTreeSet;
use std::io;

use crate::row::Row;
use crate::runs::{PLAIN_THREAD, RatioOverRuns, Runs};

const START: &str = "<!-- speed table -->";
const END: &str = "<!-- end of speed table -->";

/// Related rows, shown side by side.
struct Line {
    work: &'static str,
    /// Each row's name, and what sets it apart. The chart shows the first.
    rows: &'static [(&'static str, &'static str)],
    /// Whether the rival is the sharded pool, and not the fastest of the other peers.
    against_pool: bool,
}

const fn line(work: &'static str, rows: &'static [(&'static str, &'static str)]) -> Line {
    Line {
        work,
        rows,
        against_pool: false,
    }
}

const ONE_KEY: &[(&str, &str)] = &[
    ("hash-16", "2^16"),
    ("hash-20-zipf", "Zipf"),
    ("hash-24", "2^24"),
];

#[rustfmt::skip]
const LINES: &[Line] = &[
    line("TPC-C NewOrder and Payment, warehouses", &[("tpcc-1", "1"), ("tpcc-2", "2"), ("tpcc-8", "8")]),
    line("TPC-C, all five transactions, warehouses", &[("tpcc-full-2", "2")]),
    line("YCSB", &[("ycsb-a", "A"), ("ycsb-b", "B"), ("ycsb-c", "C"), ("ycsb-f", "F")]),
    line("YCSB with scans", &[("ycsb-e", "E")]),
    line("SmallBank", &[("smallbank", "")]),
    line("2 keys of a hash map", &[("keys2-16", "2^16"), ("keys2-22", "2^22"), ("keys2-20-zipf", "Zipf")]),
    line("16 keys of a hash map", &[("keys16-16", "2^16"), ("keys16-22", "2^22"), ("keys16-20-zipf", "Zipf")]),
    line("Transfers on an array", &[("transfer-6", "64"), ("transfer-20-uniform", "2^20"), ("transfer-20-zipf", "Zipf")]),
    line("Transfers on a tree map", &[("transfer-tree-18", "2^18")]),
    line("One key of a hash map", ONE_KEY),
    Line { against_pool: true, ..line("One key of a hash map", ONE_KEY) },
    line("One `String` key", &[("hash-text-writes", "writes"), ("hash-text-reads-90", "90% reads")]),
    line("One key of a tree map", &[("tree-16", "2^16"), ("tree-22", "2^22")]),
];

impl Line {
    /// Those of its rows that are stored, each with its label.
    fn find<'r, 'a>(&self, stored: &'r [Runs<'a>]) -> Vec<(&'static str, &'r Runs<'a>)> {
        let find = |&(name, label): &(&str, &'static str)| {
            Some((label, stored.iter().find(|row| row.latest().name == name)?))
        };
        self.rows.iter().filter_map(find).collect()
    }

    fn title(&self, labels: &str) -> String {
        match labels {
            "" => self.work.into(),
            _ => format!("{}: {labels}", self.work),
        }
    }

    /// The plain thread has a column of its own.
    fn rival<'a>(&self, run: &'a Row) -> Option<&'a str> {
        let admit = |name: &str| name != PLAIN_THREAD && name.contains("pool") == self.against_pool;
        Some(&run.fastest_peer(admit)?.name)
    }

    fn markdown(&self, rows: &[(&str, &Runs<'_>)]) -> String {
        let over_rival = |of| {
            let ratios = rows
                .iter()
                .map(|(_, row)| row.ratio(of, |run| self.rival(run)));
            Vec::from_iter(ratios)
        };
        let over_plain = rows.iter();
        let over_plain = over_plain.map(|(_, row)| row.ratio("for_each", |_| Some(PLAIN_THREAD)));
        let for_each = over_rival("for_each");
        let rivals = for_each.iter().flatten().flat_map(|ratio| &ratio.over);
        let cells = [
            self.title(&Vec::from_iter(rows.iter().map(|row| row.0)).join(", ")),
            Vec::from_iter(BTreeSet::from_iter(rivals.copied())).join(" or "),
            cell(&for_each),
            cell(&over_rival("atomically")),
            cell(&Vec::from_iter(over_plain)),
        ];
        format!("| {} |\n", cells.join(" | "))
    }
}

/// A loss is bold, and never rounded up to a draw.
fn cell(ratios: &[Option<RatioOverRuns<'_>>]) -> String {
    if ratios.iter().all(Option::is_none) {
        return String::new();
    }
    let text = |ratio: &Option<RatioOverRuns<'_>>| match ratio.as_ref().map(RatioOverRuns::median) {
        None => "–".into(),
        Some(loss @ ..1.0) => format!("**{:.2}**", loss.min(0.99)),
        Some(win @ ..10.0) => format!("{win:.1}"),
        Some(win) => format!("{win:.0}"),
    };
    Vec::from_iter(ratios.iter().map(text)).join(", ")
}

/// The table and its caption. Rows that are not stored are left out.
pub fn markdown(stored: &[Runs<'_>]) -> String {
    let (mut lines, mut counts) = (String::new(), BTreeSet::new());
    for line in LINES {
        let rows = line.find(stored);
        if !rows.is_empty() {
            lines += &line.markdown(&rows);
            counts.extend(rows.iter().map(|(_, row)| row.count()));
        }
    }
    let runs = match (counts.first(), counts.last()) {
        (_, Some(1)) => "from one run".into(),
        (Some(least), Some(most)) if least < most => {
            format!("the median of {least} to {most} runs")
        }
        (_, Some(count)) => format!("the median of {count} runs"),
        (_, None) => return "No results are stored.\n".into(),
    };
    format!(
        "keylane's throughput over its fastest rival's, with 2 workers against 2 threads: {runs}.\n\
         Below 1, in **bold**, keylane is slower. Rows named TPC-C are derived from TPC-C, not audited.\n\n\
         | Work | Rival | `for_each` | `atomically` | `for_each` over one plain thread |\n\
         | --- | --- | ---: | ---: | ---: |\n{lines}"
    )
}

/// One stored row for each line of the table, with a title.
pub fn charted<'r, 'a>(stored: &'r [Runs<'a>]) -> Vec<(String, &'r Runs<'a>)> {
    let first_of = |line: &Line| {
        let &(label, row) = line.find(stored).first()?;
        Some((line.title(label).replace('`', ""), row))
    };
    // A panel shows the pool already, where that is the fastest peer.
    let lines = LINES.iter().filter(|line| !line.against_pool);
    lines.filter_map(first_of).collect()
}

/// `readme`, with `table` in place of what lies between the markers.
pub fn insert(readme: &str, table: &str) -> io::Result<String> {
    let missing = |what: String| io::Error::other(format!("README.md has no {what}"));
    let (before, rest) = readme
        .split_once(START)
        .ok_or_else(|| missing(START.into()))?;
    let (_, after) = rest
        .split_once(END)
        .ok_or_else(|| missing(format!("{END} after {START}")))?;
    Ok(format!("{before}{START}\n{table}\n{END}{after}"))
}
