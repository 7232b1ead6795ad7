//! Runs one case of this program under valgrind.

use std::error::Error;
use std::process::Command;
use std::{env, fs};

use crate::work::Case;

/// Set in the process that runs under valgrind, to its `Case` as JSON.
pub(crate) const CASE_VARIABLE: &str = "KEYLANE_BENCH_CASE";

/// Runs `case` under `valgrind`, whose tool is chosen, and returns what it prints after `label`.
pub(crate) fn run(
    valgrind: &mut Command,
    case: &Case,
    label: &str,
) -> Result<String, Box<dyn Error>> {
    let case = serde_json::to_string(case)?;
    let output = valgrind
        // Valgrind runs one thread at a time. By default a thread that polls can keep the others
        // out.
        .arg("--fair-sched=yes")
        .arg(env::current_exe()?)
        .env(CASE_VARIABLE, &case)
        .output()
        .map_err(|why| format!("cannot start valgrind: {why}"))?;
    let log = String::from_utf8_lossy(&output.stderr);
    if !output.status.success() {
        return Err(format!("{case} ended with {}: {log}", output.status).into());
    }
    let total = log.lines().find_map(|line| line.split_once(label));
    let (_, total) = total.ok_or_else(|| format!("valgrind printed no total: {log}"))?;
    Ok(total.trim().into())
}

/// The instructions of all threads in one run of `case`, after its warm-up.
pub(crate) fn count_instructions(case: &Case) -> Result<u64, Box<dyn Error>> {
    let stem = concat!(env!("CARGO_TARGET_TMPDIR"), "/callgrind.out");
    let mut valgrind = Command::new("valgrind");
    valgrind.args(["--tool=callgrind", &format!("--callgrind-out-file={stem}")]);
    valgrind.args(["start", "stop"].map(|mark| format!("--dump-before=keylane_mark_{mark}")));
    // Each dump has what came since the one before.
    let counted = format!("{stem}.2");
    let _ = fs::remove_file(&counted);
    run(&mut valgrind, case, "Collected :")?;
    let dump = fs::read_to_string(&counted)
        .map_err(|why| format!("callgrind wrote no {counted}: is the program stripped? {why}"))?;
    let total = dump.lines().find_map(|line| line.strip_prefix("totals:"));
    Ok(total
        .ok_or("callgrind's dump has no total")?
        .trim()
        .parse()?)
}
