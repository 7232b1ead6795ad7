//! Runs this program under callgrind.

use std::env;
use std::error::Error;
use std::process::Command;

/// The instructions of all threads in one run of this program, with `variable` set to `value`.
pub(crate) fn count_instructions(variable: &str, value: &str) -> Result<u64, Box<dyn Error>> {
    let output = Command::new("valgrind")
        .args(["--tool=callgrind", "--callgrind-out-file=/dev/null"])
        // Valgrind runs one thread at a time. By default a thread that polls can keep the others
        // out.
        .arg("--fair-sched=yes")
        .arg(env::current_exe()?)
        .env(variable, value)
        .output()
        .map_err(|why| format!("cannot start valgrind: {why}"))?;
    let log = String::from_utf8_lossy(&output.stderr);
    if !output.status.success() {
        return Err(format!("{value} ended with {}: {log}", output.status).into());
    }
    let total = log.lines().find_map(|line| line.split_once("Collected :"));
    let (_, total) = total.ok_or_else(|| format!("callgrind printed no total: {log}"))?;
    Ok(total.trim().parse()?)
}
