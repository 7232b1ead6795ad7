//! What produced a result.

use std::fs;
use std::process::Command;

/// New results, and the tables made from them, do not make the code differ from its commit.
pub(crate) fn commit() -> Option<String> {
    let head = output("git rev-parse --short HEAD")?;
    let changes =
        output("git status --porcelain --untracked-files=no -- :/ :!/bench-results :!/README.md")?;
    if changes.is_empty() {
        Some(head)
    } else {
        Some(head + " with changes")
    }
}

pub(crate) fn compiler() -> Option<String> {
    output("rustc --version")
}

pub(crate) fn processor() -> Option<String> {
    let about = fs::read_to_string("/proc/cpuinfo").ok()?;
    let line = about.lines().find(|line| line.starts_with("model name"))?;
    Some(line.split_once(':')?.1.trim().to_owned())
}

fn output(command: &str) -> Option<String> {
    let mut words = command.split(' ');
    let mut command = Command::new(words.next()?);
    command.args(words).current_dir(env!("CARGO_MANIFEST_DIR"));
    let output = command.output().ok().filter(|done| done.status.success())?;
    Some(String::from_utf8_lossy(&output.stdout).trim().into())
}
