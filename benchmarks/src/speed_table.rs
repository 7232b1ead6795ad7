//! The short table of speeds in the project's README.

use std::collections::BTreeSet;
use std::io;

use crate::runs::{RatioOverRuns, Runs};

const START: &str = "<!-- speed table -->";
const END: &str = "<!-- end of speed table -->";

/// One of the ratios that the results page has for the contender `of` in the stored `row`.
struct Line {
    work: &'static str,
    row: &'static str,
    of: &'static str,
    against: Against,
}

#[derive(Clone, Copy)]
enum Against {
    /// The first that is reported and is no pool, which is the fastest of its kind.
    FastestPeer,
    /// A contender, and what the table calls it.
    Named(&'static str, &'static str),
}

const fn line(work: &'static str, row: &'static str) -> Line {
    Line {
        work,
        row,
        of: "for_each",
        against: Against::FastestPeer,
    }
}

#[rustfmt::skip]
const LINES: &[Line] = &[
    line("Durable transfers, with commits of equal size", "durable-loop"),
    line("2 keys of a hash map of 2^22", "keys2-22"),
    line("One key of a hash map of 2^24", "hash-24"),
    line("One key of a hash map of 2^16", "hash-16"),
    Line { against: Against::Named("for_each, round-robin", "round-robin"), ..line("The same, by the adaptive scheduler", "hash-16") },
    Line { of: "atomically", ..line("The same, one `atomically` at a time", "hash-16") },
    line("One `String` key, 90% reads", "hash-text-reads-90"),
    line("Derived from TPC-C, not audited, 2 warehouses", "tpcc-2"),
    line("YCSB A", "ycsb-a"),
    line("SmallBank", "smallbank"),
];

/// A line of the table, and a bar of the chart.
#[derive(Debug)]
pub struct Headline {
    /// What was measured, in Markdown.
    pub work: &'static str,
    /// Whom it was measured against.
    pub rival: String,
    /// The median of the runs' ratios.
    pub ratio: f64,
    runs: usize,
}

impl Headline {
    /// The ratio. A loss is never rounded up to a draw.
    pub fn figure(&self) -> String {
        match self.ratio {
            loss @ ..1.0 => format!("{:.2}", loss.min(0.99)),
            win @ ..10.0 => format!("{win:.1}"),
            win => format!("{win:.0}"),
        }
    }
}

impl Line {
    fn is_about(&self, ratio: &RatioOverRuns<'_>) -> bool {
        ratio.of == self.of
            && match self.against {
                Against::FastestPeer => !ratio.over.iter().any(|name| name.contains("pool")),
                Against::Named(name, _) => ratio.over == [name],
            }
    }

    fn headline(&self, stored: &[Runs<'_>]) -> Option<Headline> {
        let row = stored.iter().find(|row| row.latest().name == self.row)?;
        let ratio = row.reported().into_iter().find(|it| self.is_about(it))?;
        Some(Headline {
            work: self.work,
            rival: match self.against {
                Against::FastestPeer => ratio.over.join(" or "),
                Against::Named(_, shown) => shown.into(),
            },
            ratio: ratio.median(),
            runs: ratio.ratios.len(),
        })
    }
}

/// Those whose rows are stored.
pub fn headlines(stored: &[Runs<'_>]) -> Vec<Headline> {
    LINES
        .iter()
        .filter_map(|line| line.headline(stored))
        .collect()
}

/// The table and its caption.
pub fn markdown(headlines: &[Headline]) -> String {
    let counts = BTreeSet::from_iter(headlines.iter().map(|line| line.runs));
    let runs = match (counts.first(), counts.last()) {
        (_, Some(1)) => "from one run".into(),
        (Some(least), Some(most)) if least < most => {
            format!("the median of {least} to {most} runs")
        }
        (_, Some(count)) => format!("the median of {count} runs"),
        (_, None) => return "No results are stored.\n".into(),
    };
    let lines = String::from_iter(headlines.iter().map(|line| {
        let mark = if line.ratio < 1.0 { "**" } else { "" };
        format!(
            "| {} | {} | {mark}{}{mark} |\n",
            line.work,
            line.rival,
            line.figure()
        )
    }));
    format!(
        "keylane's throughput through `for_each` over its fastest rival's, on 2 cores: {runs}.\n\
         Below 1, in **bold**, keylane is slower.\n\n\
         | Work | Against | Ratio |\n\
         | --- | --- | ---: |\n{lines}"
    )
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
