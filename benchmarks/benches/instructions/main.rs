//! Instructions and shared cache lines a transaction, counted under valgrind. Unlike a time, a
//! count hardly depends on what else the machine is doing, and can be had for more cores than it
//! has. It needs Linux and valgrind, and for the lines also a C compiler and pkg-config.
//!
//! `cargo bench -p keylane-benchmarks --bench instructions -- [FILTER...]
//! [--workers N,N] [--scheduler NAME] [--runs N] [--save]`
//!
//! For instructions, the program runs itself under callgrind, and counts from the end of a warm-up.

#[cfg(target_os = "linux")]
mod clock;
#[cfg(target_os = "linux")]
mod cores;
mod marks;
mod passes;
mod sharing;
mod valgrind;
mod work;

use std::env;
use std::error::Error;

use clap::Args;
use keylane::Scheduler;
use keylane_benchmarks::options::Options;
use keylane_benchmarks::real_transfers;
use keylane_benchmarks::row::quantile;
use keylane_benchmarks::sheet::Sheet;
use serde_json::json;

use crate::sharing::{Sharing, Tool};
use crate::work::{Case, Data, EntryPoint};

/// The passes of the warm-up, and of a whole run. With one worker, regions reach their full length
/// in the warm-up. With more, idle workers poll, which valgrind is too slow to simulate for long.
fn sizes(workers: usize) -> [u64; 2] {
    if workers == 1 { [4, 8] } else { [2, 3] }
}

#[derive(Args)]
#[command(mut_arg("runs", |runs| runs.default_value("1")))]
struct Extra {
    /// The numbers of workers to count at, beside one. Conflicts make these counts vary between
    /// runs.
    #[arg(long, default_value = "2,16,64", value_delimiter = ',')]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=64))]
    workers: Vec<u16>,
    /// Under `adaptive-once`, no worker takes another's work.
    #[arg(long, default_value_t)]
    scheduler: Scheduler,
}

fn cases(workers: &[u16], scheduler: Scheduler) -> Vec<Case> {
    let mut cases = Vec::new();
    let mut kinds = Vec::from_iter(
        Data::ALL
            .iter()
            .flat_map(|&data| EntryPoint::ALL.map(|it| (data, it))),
    );
    if workers != [1] {
        kinds.push((Data::Array, EntryPoint::ForEachByPairs));
        kinds.extend(
            real_transfers::read().map(|_| (Data::RealTransfers, EntryPoint::ForEachByPairs)),
        );
    }
    for (data, entry_point) in kinds {
        cases.extend(workers.iter().map(|&workers| {
            Case {
                data,
                entry_point,
                workers: workers.into(),
                scheduler: match entry_point {
                    // On the virtual clock `Adaptive` would settle on one worker.
                    EntryPoint::ForEach if workers > 1 => Scheduler::AdaptiveOnce,
                    _ => scheduler,
                }
                .to_string(),
                passes: sizes(workers.into())[1],
                warm_up_passes: sizes(workers.into())[0],
                marks_transactions: false,
            }
        }));
    }
    cases
}

fn setting(scheduler: Scheduler) -> String {
    format!(
        "The scheduler is `{scheduler}`, or for `for_each` on several workers `adaptive-once`, which \
 uses them all. One thread submits. For `atomically`, the workers are \
         threads that call it. The process sees a core for each worker, but valgrind runs one \
         thread at a time. The clock is virtual, so regions have their full length and data is \
         fetched ahead. Counts include the polling of idle workers, which one producer cannot keep busy. \
         With a backlog, the workers start only when a whole pass has been queued, as if they were \
         the slower side. Past 4 workers, keys and transactions grow with the workers. The real transfers are those that are \
         modelled under `pairs-modelled`, repeated. On that clock, `adaptive` may \
         choose another number of workers than it would natively."
    )
}

fn per_transaction(case: &Case, total: f64) -> f64 {
    let [few, many] = sizes(case.workers);
    total / (many - few) as f64 / case.pass_transactions() as f64
}

fn instructions(workers: &[u16], scheduler: Scheduler, runs: u16) -> Result<Sheet, Box<dyn Error>> {
    let method = format!(
        "Instructions a transaction on all threads, counted by callgrind: the median of {runs} \
         runs, and the range as a share of it. {}",
        setting(scheduler)
    );
    let columns = ["work", "through", "workers", "instructions", "range, %"];
    let mut sheet = Sheet::new(&method, &columns);
    for case in cases(workers, scheduler) {
        let run = |_| {
            Ok(per_transaction(
                &case,
                valgrind::count_instructions(&case)? as f64,
            ))
        };
        let runs = (0..runs)
            .map(run)
            .collect::<Result<Vec<_>, Box<dyn Error>>>()?;
        let [least, median, most] = [0.0, 0.5, 1.0].map(|share| quantile(&runs, share));
        // A sheet shows three digits of a number, which would hide a change of half a percent.
        sheet.row(json!([
            format!("{}, {} keys", case.data.description(), case.keys()),
            case.entry_point.name(),
            case.workers,
            format!("{median:.1}"),
            100.0 * (most - least) / median,
        ]));
    }
    Ok(sheet)
}

fn shared_lines(workers: &[u16], scheduler: Scheduler, runs: u16) -> Result<Sheet, Box<dyn Error>> {
    let method = format!(
        "Cache lines of 64 bytes a transaction, from every load and store under valgrind: the \
         median of {runs} runs. *Written* counts the lines that a transaction writes and that \
         another thread touches at any time after the warm-up. *Read* counts those that it only \
         reads and that another thread writes. Both include the data itself, and lines that change \
         hands seldom, so they overstate the traffic. *Misses* are accesses to a line that another \
         thread wrote since this one last touched it, simulated with unbounded caches. Threads \
         take long turns, so these understate it. {}",
        setting(scheduler)
    );
    #[rustfmt::skip]
    let columns = [
        "work", "through", "workers", "threads that ran bodies",
        "written, counted", "read, counted", "misses, simulated",
    ];
    let (tool, mut sheet) = (Tool::build()?, Sheet::new(&method, &columns));
    for mut case in cases(workers, scheduler) {
        case.marks_transactions = true;
        let runs = (0..runs).map(|_| tool.count(&case));
        let runs = runs.collect::<Result<Vec<_>, _>>()?;
        let median = |total: fn(&Sharing) -> u64| {
            quantile(
                &Vec::from_iter(runs.iter().map(|run| total(run) as f64)),
                0.5,
            )
        };
        sheet.row(json!([
            format!("{}, {} keys", case.data.description(), case.keys()),
            case.entry_point.name(),
            case.workers,
            median(|run| run.threads) as u64,
            per_transaction(&case, median(|run| run.written)),
            per_transaction(&case, median(|run| run.read)),
            per_transaction(&case, median(|run| run.misses)),
        ]));
    }
    Ok(sheet)
}

fn main() -> Result<(), Box<dyn Error>> {
    if let Ok(case) = env::var(valgrind::CASE_VARIABLE) {
        let case: Case = serde_json::from_str(&case)?;
        #[cfg(target_os = "linux")]
        {
            clock::assert_in_use();
            cores::simulate(case.workers);
        }
        return Ok(work::run(&case)?);
    }
    let (options, Extra { workers, scheduler }) = Options::read_with(env!("CARGO_CRATE_NAME"));
    type Measure = fn(&[u16], Scheduler, u16) -> Result<Sheet, Box<dyn Error>>;
    let parts: [(&str, Measure, &[u16]); 3] = [
        ("instructions-workers-1", instructions, &[1]),
        ("instructions-by-workers", instructions, &workers),
        ("shared-lines", shared_lines, &workers),
    ];
    for (name, measure, workers) in parts.into_iter().filter(|part| options.select(part.0)) {
        if !cfg!(target_os = "linux") {
            return Err("valgrind's counts can be had only on Linux".into());
        }
        measure(workers, scheduler, options.runs)?.publish(name, &options)?;
    }
    Ok(())
}
