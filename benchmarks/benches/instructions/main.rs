//! Instructions a transaction, counted by callgrind. Unlike a time, the count hardly depends on
//! what else the machine is doing, so it shows a change of one percent. It needs Linux and
//! valgrind.
//!
//! `cargo bench -p keylane-benchmarks --no-default-features --bench instructions -- [--workers N]
//! [--runs N] [--save]`
//!
//! The program runs itself under callgrind at two sizes, and divides the difference in instructions
//! by the difference in transactions. That cancels start-up, warm-up and the final check.

mod callgrind;
#[cfg(target_os = "linux")]
mod clock;
mod work;

use std::env;
use std::error::Error;

use clap::Args;
use keylane_benchmarks::options::Options;
use keylane_benchmarks::row::quantile;
use keylane_benchmarks::sheet::Sheet;
use serde_json::json;

use crate::work::{Case, Data, EntryPoint, PASS_TRANSACTIONS};

/// Set in the process that runs under callgrind, to its `Case` as JSON.
const CASE_VARIABLE: &str = "KEYLANE_BENCH_CASE";
/// The smaller size is long enough for regions to reach their full length.
const PASSES: [u64; 2] = [4, 12];

#[derive(Args)]
struct Extra {
    /// The executor's workers. With more than one, conflicts make the counts vary between runs.
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=64))]
    workers: u16,
}

fn per_transaction(
    data: Data,
    entry_point: EntryPoint,
    workers: usize,
) -> Result<f64, Box<dyn Error>> {
    let count = |passes| {
        let case = Case {
            data,
            entry_point,
            workers,
            passes,
        };
        callgrind::count_instructions(CASE_VARIABLE, &json!(case).to_string())
    };
    let [few, many] = PASSES;
    let added = count(many)? as f64 - count(few)? as f64;
    Ok(added / ((many - few) * PASS_TRANSACTIONS) as f64)
}

fn main() -> Result<(), Box<dyn Error>> {
    if let Ok(case) = env::var(CASE_VARIABLE) {
        #[cfg(target_os = "linux")]
        clock::assert_in_use();
        return Ok(work::run(serde_json::from_str(&case)?)?);
    }
    let (options, Extra { workers }) = Options::read_with(env!("CARGO_CRATE_NAME"));
    let name = format!("instructions-workers-{workers}");
    if !options.select(&name) {
        return Ok(());
    }
    if !cfg!(target_os = "linux") {
        return Err("instructions can be counted only on Linux".into());
    }
    let method = format!(
        "Instructions a transaction on all threads, counted by callgrind: the median of {} runs, \
         and the range as a share of it. One thread submits. The clock is virtual, so regions have \
         their full length and data is fetched ahead.",
        options.runs
    );
    let mut sheet = Sheet::new(&method, &["work", "through", "instructions", "range, %"]);
    for data in Data::ALL {
        for entry_point in EntryPoint::ALL {
            let runs =
                (0..options.runs).map(|_| per_transaction(data, entry_point, workers.into()));
            let runs = runs.collect::<Result<Vec<_>, _>>()?;
            let [least, median, most] = [0.0, 0.5, 1.0].map(|share| quantile(&runs, share));
            // A sheet shows three digits of a number, which would hide a change of half a percent.
            sheet.row(json!([
                data.description(),
                entry_point.name(),
                format!("{median:.1}"),
                100.0 * (most - least) / median,
            ]));
        }
    }
    Ok(sheet.publish(&name, &options)?)
}
