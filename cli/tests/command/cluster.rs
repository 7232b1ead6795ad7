//! `--hosts`, `--process` and `--checkpoint`, with real processes on loopback.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Output, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::{Folder, PROGRAM, hosts};

const PAY: &str = "transfer --from 1 --to 2 --amount 3 --opening 50 --no-overdraft";

impl Folder {
    fn list_hosts(&self, processes: usize) {
        let hosts = hosts::free_addresses(processes).join("\r\n");
        fs::write(
            self.path().join("hosts"),
            format!("\u{feff}# loopback\r\n{hosts}"),
        )
        .unwrap();
    }

    /// Runs `arguments(process)` as each process of the listed hosts.
    fn run_all(&self, arguments: impl Fn(usize) -> String) -> Vec<Output> {
        thread::scope(|threads| {
            let start = |process| {
                let mut command = self.keylane(&member(&arguments(process), process));
                threads.spawn(move || command.output().unwrap())
            };
            let started: Vec<_> = (0..self.read("hosts").lines().count() - 1)
                .map(start)
                .collect();
            started
                .into_iter()
                .map(|thread| thread.join().unwrap())
                .collect()
        })
    }

    /// The last process's result, and the sorted lines of all dumps.
    #[track_caller]
    fn cluster(&self, arguments: &str) -> (Value, Vec<String>) {
        let (mut result, mut dumps) = (Value::Null, String::new());
        for (process, output) in self.run_all(|_| arguments.into()).into_iter().enumerate() {
            assert!(output.status.success(), "{output:?}");
            result = serde_json::from_slice(&output.stdout).unwrap();
            let dump = self.read(&format!("out-{process}"));
            assert_eq!(result["cluster"]["entries_owned"], dump.lines().count());
            assert!(!dump.is_empty(), "process {process} owns nothing");
            dumps += &dump;
        }
        (result, sorted_lines(&dumps))
    }

    /// Checks the cluster against one worker on one machine, and returns the cluster's result.
    #[track_caller]
    fn matches_one_machine(&self, arguments: &str, cluster_flags: &str) -> Value {
        // One worker with a single queue runs the rows in file order.
        let alone = self.json(&format!(
            "{arguments} --workers 1 --scheduler round-robin --dump out"
        ));
        let (result, dumps) = self.cluster(&format!("{arguments} {cluster_flags}"));
        assert!(dumps == sorted_lines(&self.read("out")), "{arguments}");
        for field in [
            "rows", "reads", "hits", "writes", "deletes", "entries", "refused", "accounts",
        ] {
            assert_eq!(result[field], alone[field], "{field} of {arguments}");
        }
        result
    }

    #[track_caller]
    fn all_fail(&self, arguments: impl Fn(usize) -> String, expected: &str) {
        self.run_all(arguments)
            .iter()
            .for_each(|output| assert_failure(output, 1, expected));
    }
}

fn member(arguments: &str, process: usize) -> String {
    let dump = match arguments.contains("--dump") {
        true => String::new(),
        false => format!("--dump out-{process}"),
    };
    format!("{arguments} --hosts hosts --process {process} {dump} --json")
}

#[track_caller]
fn assert_failure(output: &Output, status: i32, expected: &str) {
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(message.contains(expected), "no {expected:?} in: {message}");
    assert!(
        !message.contains("panicked") && output.stdout.is_empty(),
        "{output:?}"
    );
    assert_eq!(output.status.code(), Some(status), "{message}");
}

fn sorted_lines(text: &str) -> Vec<String> {
    let mut lines: Vec<_> = text.lines().map(str::to_owned).collect();
    lines.sort_unstable();
    lines
}

fn ledger(rows: u64) -> String {
    let row = |n: u64| {
        format!(
            "{},acct-{},{}.5\nacct-{},{},{}\n",
            n * 7 % 53,
            n % 41,
            n % 60,
            n * 3 % 41,
            n % 53,
            n % 70
        )
    };
    (0..rows / 2).map(row).collect()
}

#[test]
fn replay_and_transfer_on_one_two_and_three_processes_match_one_machine() {
    let folder = Folder::with(ledger(3_000));
    let operation = |n: i64| {
        format!(
            "{},{}\n",
            n * 31 % 211 - 100,
            ["get", "set", "get", "del", "set"][n as usize % 5]
        )
    };
    fs::write(
        folder.path().join("trace"),
        (0..3_000).map(operation).collect::<String>(),
    )
    .unwrap();
    for processes in 1..=3 {
        folder.list_hosts(processes);
        folder.matches_one_machine("replay in --key 2", "");
        folder.matches_one_machine("replay trace --key 1 --op 2", "--epoch-rows 170");
        let result = folder.matches_one_machine(&format!("{PAY} in"), "--epoch-rows 170");
        assert!(result["refused"].as_u64().unwrap() > 100);
    }
}

#[test]
fn in_order_gives_the_same_on_one_machine_and_with_hosts() {
    let folder = Folder::with(ledger(3_000));
    folder.list_hosts(2);
    let arguments = format!("{PAY} in --in-order --workers 3");
    let alone = folder.json(&format!("{arguments} --dump out"));
    let (result, dumps) = folder.cluster(&format!("{arguments} --epoch-rows 170"));
    assert_eq!(result["refused"], alone["refused"]);
    assert_eq!(dumps, sorted_lines(&folder.read("out")));
}

#[test]
fn a_killed_process_stops_the_other_and_a_restart_resumes() {
    let (rows, flags) = (
        ledger(20_000),
        "--checkpoint saved --checkpoint-seconds 0 --epoch-rows 2000",
    );
    let (folder, arguments) = (Folder::with(&rows), format!("{PAY} in {flags}"));
    folder.list_hosts(2);
    // Its input stays open, so it stalls before the end.
    let mut victim = Command::new(PROGRAM)
        .current_dir(folder.path())
        .args(member(&format!("{PAY} - {flags}"), 1).split_whitespace())
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    thread::scope(|threads| {
        let survivor = threads.spawn(|| folder.keylane(&member(&arguments, 0)).output().unwrap());
        victim
            .stdin
            .as_mut()
            .unwrap()
            .write_all(rows.as_bytes())
            .unwrap();
        let start = Instant::now();
        while !folder.path().join("saved/process-1-4.checkpoint").exists()
            && start.elapsed().as_secs() < 100
        {
            thread::sleep(Duration::from_millis(5));
        }
        victim.kill().unwrap();
        victim.wait().unwrap();
        assert_failure(&survivor.join().unwrap(), 1, "lost process 1 at 127.");
    });
    assert!(!folder.path().join("out-0").exists());

    fs::write(folder.path().join("other"), rows.replacen(".5", ".25", 1)).unwrap();
    folder.all_fail(
        |_| format!("{PAY} other {flags}"),
        ".checkpoint: it was made from other input",
    );
    folder.all_fail(
        |_| arguments.replace("50", "51"),
        "made by another job: transfer --opening 50",
    );

    let result = folder.matches_one_machine(&format!("{PAY} in"), flags);
    assert!((3..=4).contains(&result["cluster"]["epochs_restored"].as_u64().unwrap()));
}

/// The samples are from two processes on this input. Release 0.1.0 wrote those of format 1, which
/// cover four of its five epochs.
const SAMPLE_ROWS: u64 = 17_000;
const SAMPLE_FLAGS: &str = "--checkpoint saved --checkpoint-seconds 0 --epoch-rows 2000";

fn sample_input() -> String {
    let row = |n: u64| format!("{},{}-café,{}.5\n", n * 7 % 53, n * 31 % 211, n % 60);
    (0..SAMPLE_ROWS).map(row).collect()
}

impl Folder {
    /// Copies the given processes' files of a checkpoint in `tests/samples` into `saved`.
    fn copy_sample(&self, name: &str, number: u64, processes: &[usize]) {
        let samples = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/samples");
        let saved = self.path().join("saved");
        fs::create_dir_all(&saved).unwrap();
        for process in processes {
            let file = format!("process-{process}-{number}.checkpoint");
            fs::copy(samples.join(name).join(&file), saved.join(file)).unwrap();
        }
    }
}

#[test]
fn checkpoints_of_format_1_with_text_keys_resume_whole() {
    for (sample, arguments) in [
        ("format-1-replay", "replay in --key 2"),
        ("format-1-transfer", &format!("{PAY} in")),
    ] {
        let folder = Folder::with(sample_input());
        folder.list_hosts(2);
        folder.copy_sample(sample, 4, &[0, 1]);
        let result = folder.matches_one_machine(arguments, SAMPLE_FLAGS);
        assert_eq!(result["cluster"]["epochs_restored"], 4);
        assert_eq!(result["cluster"]["range_moves"], 1);
    }
}

#[test]
fn a_crash_during_the_first_checkpoint_of_format_2_loses_nothing() {
    for (written, restored, moves) in [(&[0][..], 4, 1), (&[1], 4, 1), (&[0, 1], 5, 0)] {
        let folder = Folder::with(sample_input());
        folder.list_hosts(2);
        folder.copy_sample("format-1-replay", 4, &[0, 1]);
        folder.copy_sample("format-2-replay", 5, written);
        let result = folder.matches_one_machine("replay in --key 2", SAMPLE_FLAGS);
        assert_eq!(result["cluster"]["epochs_restored"], restored);
        assert_eq!(result["cluster"]["range_moves"], moves);
    }
}

#[test]
fn processes_with_different_or_bad_input_all_fail_and_dump_nothing() {
    let folder = Folder::with("a,b,1\nb,c,2\n");
    fs::write(folder.path().join("other"), "a,b,1\nb,c,3\n").unwrap();
    fs::write(folder.path().join("bad"), "a,b,1\nb,c,x\n").unwrap();
    folder.list_hosts(2);
    folder.all_fail(
        |process| format!("{PAY} {}", ["in", "other"][process]),
        "give every process the same input",
    );
    folder.all_fail(|process| format!("{PAY} {}", ["in", "bad"][process]), "bad");
    assert!(!folder.path().join("out-0").exists() && !folder.path().join("out-1").exists());
}

#[test]
fn processes_may_dump_to_one_name_but_not_to_one_file() {
    let folder = Folder::with("1\n2\n3\n");
    folder.list_hosts(3);
    for name in ["a", "b", "c"] {
        fs::create_dir(folder.path().join(name)).unwrap();
    }
    let dump_in =
        |names: [&str; 3]| folder.run_all(|at| format!("replay in --dump {}/out", names[at]));
    for output in dump_in(["a", "b", "b/../a"]) {
        assert_failure(&output, 2, "one file");
    }
    assert_eq!(fs::read_dir(folder.path().join("a")).unwrap().count(), 0);
    assert!(
        dump_in(["a", "b", "c"])
            .iter()
            .all(|output| output.status.success())
    );
}

#[test]
fn wrong_flags_hosts_and_secrets_are_explained() {
    let folder = Folder::with("7\n");
    folder.list_hosts(2);
    for (flags, status, expected) in [
        ("--hosts hosts", 2, "--process"),
        ("--process 0", 2, "--hosts"),
        ("--checkpoint saved", 2, "--hosts"),
        ("--hosts hosts --process 2", 2, "there is no process 2"),
        (
            "--hosts hosts --process 0 --scheduler round-robin",
            2,
            "keeps no order",
        ),
        (
            "--hosts hosts --process 0 --join-seconds NaN",
            2,
            "number of seconds",
        ),
        (
            "--hosts hosts --process 0 --join-seconds 0.1",
            1,
            "did not join within 100ms",
        ),
        (
            "--hosts hosts --process 0 --checkpoint in",
            1,
            "checkpoint in: ",
        ),
        ("--hosts in --process 0", 1, "in: line 1 of the host list"),
        ("--hosts nowhere --process 0", 1, "nowhere"),
    ] {
        assert_failure(
            &folder
                .keylane(&format!("replay in {flags}"))
                .output()
                .unwrap(),
            status,
            expected,
        );
    }

    let with_secret = |process, secret| {
        folder
            .keylane(&member("replay in", process))
            .env("KEYLANE_SECRET", secret)
            .output()
            .unwrap()
    };
    thread::scope(|threads| {
        let listener = threads.spawn(|| with_secret(0, "right"));
        assert_failure(&with_secret(1, "wrong"), 1, "has another secret");
        assert!(with_secret(1, "right").status.success());
        assert!(listener.join().unwrap().status.success());
    });
}

/// Runs a process that may have only so many files open.
#[cfg(unix)]
fn with_descriptors(folder: &Folder, limit: usize, process: usize) -> Output {
    let arguments = member("replay in --checkpoint saved", process);
    assert_cmd::Command::new("sh")
        .current_dir(folder.path())
        .args([
            "-c",
            &format!("ulimit -n {limit} && exec \"$0\" {arguments}"),
            PROGRAM,
        ])
        .timeout(Duration::from_secs(120))
        .output()
        .unwrap()
}

#[test]
#[cfg(unix)]
fn too_few_file_descriptors_are_named_whether_a_process_calls_or_listens() {
    let folder = Folder::with("7\n");
    folder.list_hosts(30);
    for process in [0, 29] {
        let output = with_descriptors(&folder, 30, process);
        let cause = format!("process {process} ran out of file descriptors");
        assert_failure(&output, 1, &cause);
        assert_failure(&output, 1, "With 30 hosts it needs 32 ");
    }
}

#[test]
#[cfg(unix)]
fn a_peer_takes_one_file_descriptor() {
    let (folder, processes) = (&Folder::with("7\n"), 10);
    folder.list_hosts(processes);
    thread::scope(|threads| {
        for process in 0..processes {
            threads.spawn(move || {
                let output = with_descriptors(folder, processes + 12, process);
                assert!(output.status.success(), "{output:?}");
            });
        }
    });
}

#[test]
#[ignore = "needs KEYLANE_DATA"]
#[cfg(unix)]
fn public_data_gives_its_known_answers_on_three_processes() {
    let data = std::env::var_os("KEYLANE_DATA").expect("KEYLANE_DATA names the data folder");
    let folder = Folder::with("");
    std::os::unix::fs::symlink(
        Path::new(&data).canonicalize().unwrap(),
        folder.path().join("data"),
    )
    .unwrap();
    folder.list_hosts(3);
    let sum = |dump: &str| -> u64 {
        let value = |line| {
            serde_json::from_str::<Value>(line).unwrap()["value"]
                .as_u64()
                .unwrap()
        };
        dump.lines().map(value).sum()
    };

    for (file, rows, entries) in [
        ("oltp.lis.zst --key 1", 914_145, 186_880),
        ("sprite.txt.gz", 133_996, 7_075),
        ("web07.txt.zst", 76_118, 20_484),
        ("orm-busy.txt.zst", 5_000_000, 76_349),
    ] {
        let result = folder.matches_one_machine(&format!("replay data/traces/{file}"), "");
        assert_eq!([&result["rows"], &result["entries"]], [rows, entries]);
        assert_eq!(sum(&folder.read("out")), rows);
    }

    let blocks = "replay data/traces/cloudphysics.csv --key lbn --op op --read 28 --write 2a";
    let result = folder.matches_one_machine(blocks, "");
    let figures = ["rows", "reads", "hits", "writes", "entries"].map(|name| &result[name]);
    assert_eq!(figures, [113_872, 46_974, 19_483, 66_898, 33_165]);
    assert_eq!(sum(&folder.read("out")), 2_230_650_161);

    for (file, accounts, negative, refused) in [
        ("erc20.csv", 4_669, 2_031, 4_304),
        ("erc20.jsonl", 319, 151, 71),
    ] {
        let transfer = format!(
            "transfer data/transfers/{file} --from from_address --to to_address --amount value"
        );
        assert_eq!(
            folder.matches_one_machine(&transfer, "")["accounts"],
            accounts
        );
        assert_eq!(
            folder.read("out").matches("\"value\":\"-").count(),
            negative
        );
        let strict = format!("{transfer} --opening 100000000000000000000 --no-overdraft");
        for flags in ["", "--epoch-rows 64"] {
            assert_eq!(
                folder.matches_one_machine(&strict, flags)["refused"],
                refused
            );
        }
    }
}
