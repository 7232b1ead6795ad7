//! Runs the release command and awk as processes, and reads their results.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Instant;

use serde_json::Value;

use crate::Result;
use crate::inputs::{Input, ROWS};

const AWKS: [&str; 6] = ["mawk", "gawk", "nawk", "original-awk", "goawk", "awk"];

/// One timed run, from the start of the process to its end.
pub(crate) struct Run {
    pub(crate) seconds: f64,
    pub(crate) entries: u64,
}

/// Each key's value, to two decimal places.
pub(crate) type Values = BTreeMap<String, String>;

fn to_cents(value: &str) -> Result<String> {
    // Adding zero turns a negative zero into the other one.
    Ok(format!("{:.2}", value.parse::<f64>()? + 0.0))
}

/// The seconds taken, and what was printed.
fn run(command: &mut Command) -> Result<(f64, String)> {
    let start = Instant::now();
    let output = command.stderr(Stdio::inherit()).output()?;
    let seconds = start.elapsed().as_secs_f64();
    match output.status.success() {
        true => Ok((seconds, String::from_utf8(output.stdout)?)),
        false => Err(format!("{command:?} failed: {}", output.status).into()),
    }
}

pub(crate) struct Keylane(PathBuf);

impl Keylane {
    /// Has cargo bring the release build up to date.
    pub(crate) fn build() -> Result<Self> {
        let (_, messages) = run(Command::new(env!("CARGO"))
            .args(["build", "--quiet", "--release", "--package=keylane-cli"])
            .arg("--message-format=json-render-diagnostics"))?;
        let executable = |message| {
            let message: Value = serde_json::from_str(message).ok()?;
            message["executable"].as_str().map(PathBuf::from)
        };
        let path = messages.lines().rev().find_map(executable);
        Ok(Self(path.ok_or("cargo built no command")?))
    }

    fn command(&self, input: &Input) -> Command {
        let mut command = Command::new(&self.0);
        command.args(input.kind.arguments()).arg(&input.path);
        command
    }

    pub(crate) fn time(&self, input: &Input, flags: &[&str]) -> Result<Run> {
        let (seconds, printed) = run(self.command(input).args(flags).arg("--json"))?;
        let summary: Value = serde_json::from_str(&printed)?;
        let entries = summary["entries"].as_u64().or(summary["accounts"].as_u64());
        match entries.filter(|_| summary["rows"] == ROWS) {
            Some(entries) => Ok(Run { seconds, entries }),
            None => Err(format!("the command did not read {ROWS} rows: {printed}").into()),
        }
    }

    pub(crate) fn values(&self, input: &Input) -> Result<Values> {
        let path = input.path.with_extension("jsonl");
        run(self.command(input).arg("--dump").arg(&path))?;
        let dump = fs::read_to_string(&path)?;
        fs::remove_file(path)?;
        let entry = |line| {
            let entry: Value = serde_json::from_str(line)?;
            let [key, value] = ["key", "value"].map(|at| entry[at].to_string().replace('"', ""));
            Ok((key, to_cents(&value)?))
        };
        dump.lines().map(entry).collect()
    }
}

pub(crate) struct Awk(&'static str);

impl Awk {
    /// Of those installed, the fastest on `trial`.
    pub(crate) fn fastest(trial: &Input) -> Result<Self> {
        let timed = AWKS.map(Self).into_iter();
        let timed = timed.filter_map(|awk| Some((awk.time(trial).ok()?.seconds, awk)));
        let fastest = timed.min_by(|left, right| left.0.total_cmp(&right.0));
        Ok(fastest.ok_or("no awk is installed; install mawk")?.1)
    }

    /// Its name and version, as it gives them.
    pub(crate) fn name(&self) -> String {
        let mut command = Command::new(self.0);
        let output = command.args(["-W", "version"]).output();
        let text = output.map(|output| output.stdout).unwrap_or_default();
        let text = String::from_utf8_lossy(&text);
        text.split([',', '\n'])
            .find(|part| !part.is_empty())
            .unwrap_or(self.0)
            .to_owned()
    }

    fn run(&self, input: &Input, at_end: &str) -> Result<(f64, String)> {
        let program = format!("{} END {{ {at_end} }}", input.kind.awk_rules());
        // Some awks are far slower in a UTF-8 locale.
        run(Command::new(self.0)
            .env("LC_ALL", "C")
            .arg(program)
            .arg(&input.path))
    }

    pub(crate) fn time(&self, input: &Input) -> Result<Run> {
        let (seconds, printed) = self.run(input, "print length(a)")?;
        let entries = printed.trim().parse()?;
        Ok(Run { seconds, entries })
    }

    pub(crate) fn values(&self, input: &Input) -> Result<Values> {
        let (_, printed) = self.run(input, r#"for (k in a) printf "%s %.2f\n", k, a[k]"#)?;
        let entries = printed.lines().filter_map(|line| line.split_once(' '));
        let entry = |(key, value): (&str, _)| Ok((key.to_owned(), to_cents(value)?));
        entries.map(entry).collect()
    }
}
