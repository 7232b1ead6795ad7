//! The command as scripts and people use it.

mod cluster;
mod compare;
mod failures;
mod forms;
mod hosts;
mod paper;
mod real_data;
mod replay;
mod transfer;
mod tune;
mod workload;

mod output;
mod tune_choice;

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::time::Duration;

use assert_cmd::Command;
use serde_json::Value;
use tempfile::TempDir;

const PROGRAM: &str = env!("CARGO_BIN_EXE_keylane");

/// A folder of its own to run the command in.
struct Folder(TempDir);

impl Folder {
    /// A folder that holds a file named `in`.
    fn with(input: impl AsRef<[u8]>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("in"), input).unwrap();
        Self(folder)
    }

    fn path(&self) -> &Path {
        self.0.path()
    }

    /// The command with arguments that are separated by spaces.
    fn keylane(&self, arguments: &str) -> Command {
        let mut command = Command::new(PROGRAM);
        command
            .current_dir(self.path())
            .args(arguments.split_whitespace());
        command.timeout(Duration::from_secs(120));
        command
    }

    #[track_caller]
    fn text(&self, arguments: &str) -> String {
        let done = self.keylane(arguments).assert().success();
        String::from_utf8(done.get_output().stdout.clone()).unwrap()
    }

    #[track_caller]
    fn json(&self, arguments: &str) -> Value {
        json_of(&mut self.keylane(arguments))
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path().join(name)).unwrap()
    }

    /// The file that `--dump out` wrote.
    fn dump(&self) -> BTreeMap<String, Value> {
        let mut entries = BTreeMap::new();
        for line in self.read("out").lines() {
            let entry: Value = serde_json::from_str(line).unwrap();
            let key = entry["key"].as_str().unwrap().to_owned();
            assert_eq!(entries.insert(key, entry["value"].clone()), None);
        }
        entries
    }
}

#[track_caller]
fn json_of(command: &mut Command) -> Value {
    let done = command.arg("--json").assert().success();
    serde_json::from_slice(&done.get_output().stdout).unwrap()
}

fn numbers(array: &Value) -> Vec<u64> {
    serde_json::from_value(array.clone()).unwrap()
}

/// The busiest worker's share of the transactions.
fn busiest_share(result: &Value) -> f64 {
    let loads = numbers(&result["worker_committed"]);
    *loads.iter().max().unwrap() as f64 / loads.iter().sum::<u64>() as f64
}
