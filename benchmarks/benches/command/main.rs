//! The `keylane` command from a file's bytes to its result: 2 workers beside 1, and beside awk.
//!
//! `cargo bench -p keylane-benchmarks --bench command -- [FILTER...] [--runs N] [--save]`

mod inputs;
mod programs;

use std::error::Error;
use std::time::{Duration, Instant};

use keylane_benchmarks::options::Options;
use keylane_benchmarks::row::quantile;
use keylane_benchmarks::sheet::{Sheet, run_parts, verdict};
use serde_json::json;

use crate::inputs::{Input, Kind, ROWS, TRIAL_ROWS};
use crate::programs::{Awk, Keylane, Run};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// With the default of 5 runs, this keeps the program under 2 minutes where awk is slow.
const TIME_FOR_EACH_RUN: Duration = Duration::from_millis(1_500);

/// The medians of two contenders' rounds.
struct Contest {
    rounds: usize,
    seconds: [f64; 2],
    /// The first one's time over the second's.
    speedup: f64,
}

/// Times two contenders in turns, for `--runs` rounds or as many as start in the time for those.
fn contest(options: &Options, mut run: impl FnMut(usize) -> Result<Run>) -> Result<Contest> {
    let deadline = Instant::now() + TIME_FOR_EACH_RUN * options.runs.into();
    let mut rounds = Vec::new();
    while rounds.len() < options.runs.into() && Instant::now() < deadline {
        let (first, second) = (run(0)?, run(1)?);
        if first.entries != second.entries {
            return Err("the runs disagree on the number of entries".into());
        }
        rounds.push([
            first.seconds,
            second.seconds,
            first.seconds / second.seconds,
        ]);
    }
    let median = |at: usize| quantile(&Vec::from_iter(rounds.iter().map(|round| round[at])), 0.5);
    Ok(Contest {
        rounds: rounds.len(),
        seconds: [median(0), median(1)],
        speedup: median(2),
    })
}

/// On a short file, finds the fastest awk and checks the command against it. Then makes the long one.
fn prepare(keylane: &Keylane, kind: Kind) -> Result<(Awk, Input)> {
    let trial = Input::generate(kind, TRIAL_ROWS)?;
    let awk = Awk::fastest(&trial)?;
    if keylane.values(&trial)? != awk.values(&trial)? {
        return Err(format!(
            "the command's dump differs from the result of {}",
            awk.name()
        )
        .into());
    }
    Ok((awk, Input::generate(kind, ROWS)?))
}

fn method(what: &str) -> String {
    format!(
        "{what} Each file has {ROWS} rows and is in the page cache. Times are of the whole \
         process, and are medians of runs in turns. The speedup is the median of the rounds' \
         ratios. Each round must agree on the number of entries, and on the first {TRIAL_ROWS} \
         rows every value is checked against awk's."
    )
}

fn workers(options: &Options) -> Result<Sheet> {
    let keylane = Keylane::build()?;
    let what = "`replay` counts uniform whole numbers. One more thread reads the file. Where that \
                needs most of a core and there are 2, the second worker stands by, and the best \
                to be had is a tie.";
    let columns = [
        "keys",
        "rounds",
        "1 worker, s",
        "2 workers, s",
        "speedup",
        "target",
    ];
    let mut sheet = Sheet::new(&method(what), &columns);
    for keys in [1_000, 1_000_000] {
        let (_, input) = prepare(&keylane, Kind::Numbers(keys))?;
        let flags = ["--workers=1", "--workers=2"];
        let Contest {
            rounds,
            seconds: [one, two],
            speedup,
        } = contest(options, |at| keylane.time(&input, &[flags[at]]))?;
        sheet.row(json!([
            keys,
            rounds,
            one,
            two,
            speedup,
            verdict(speedup >= 1.0, "1×")
        ]));
    }
    Ok(sheet)
}

fn beside_awk(what: &str, kind: Kind, target: f64, options: &Options) -> Result<Sheet> {
    let keylane = Keylane::build()?;
    let (awk, input) = prepare(&keylane, kind)?;
    let Contest {
        rounds,
        seconds: [theirs, ours],
        speedup,
    } = contest(options, |at| match at {
        0 => awk.time(&input),
        _ => keylane.time(&input, &[]),
    })?;
    let what = format!(
        "{what} The command has its default flags and may use every core. The fastest awk \
         installed uses one, and runs `{}`.",
        kind.awk_rules()
    );
    let columns = ["awk", "rounds", "awk, s", "keylane, s", "speedup", "target"];
    let mut sheet = Sheet::new(&method(&what), &columns);
    let target = verdict(speedup >= target, &format!("{target}×"));
    sheet.row(json!([awk.name(), rounds, theirs, ours, speedup, target]));
    Ok(sheet)
}

fn transfer(options: &Options) -> Result<Sheet> {
    let what = "`transfer` moves amounts with two decimals between 100,000 named accounts, exactly, \
                and awk does so in floats.";
    beside_awk(what, Kind::Ledger(100_000), 2.0, options)
}

fn text_keys(options: &Options) -> Result<Sheet> {
    let what = "`replay` counts keys of 16 characters that are all different.";
    beside_awk(what, Kind::DistinctText, 1.0, options)
}

fn or_exit(sheet: Result<Sheet>) -> Sheet {
    sheet.unwrap_or_else(|why| {
        eprintln!("error: {why}");
        std::process::exit(1)
    })
}

fn main() -> std::io::Result<()> {
    run_parts(
        env!("CARGO_CRATE_NAME"),
        &[
            ("replay-workers", |options| or_exit(workers(options))),
            ("transfer-beside-awk", |options| or_exit(transfer(options))),
            ("text-beside-awk", |options| or_exit(text_keys(options))),
        ],
    )
}
