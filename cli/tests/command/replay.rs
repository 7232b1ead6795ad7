use std::collections::BTreeMap;

use keylane_distributions::{Distribution, Generator};
use serde_json::json;

use crate::{Folder, json_of, numbers};

#[test]
fn key_based_schedulers_give_the_result_of_file_order() {
    let (mut file, mut model, mut hits) = (String::from("op,key\n"), BTreeMap::new(), 0);
    let keys = Generator::new(Distribution::Drifting, 1)
        .keys(3_000)
        .drift_period(500);
    let choices = Generator::new(Distribution::Uniform, 2).keys(12);
    for (row, (drawn, choice)) in (1..=40_000).zip(keys.zip(choices)) {
        // Spellings of one number share a routing key, and are different entries.
        let key = match choice.key % 4 {
            0 => format!("{}", drawn.key),
            1 => format!("0{}", drawn.key),
            2 => format!("-{}", drawn.key),
            _ => format!("user{:06}", drawn.key),
        };
        let word = ["GET", "put", "x"][choice.key as usize % 3];
        file += &format!("{word},{key}\n");
        match word {
            "GET" => hits += u64::from(model.contains_key(&key)),
            "put" => drop(model.insert(key, json!(row))),
            _ => drop(model.remove(&key)),
        }
    }
    let folder = Folder::with(file);
    for flags in [
        "--workers 1",
        "--workers 2 --structure hash-map",
        "--workers 8",
        "--workers 3 --scheduler fixed",
        "--workers 3 --scheduler adaptive-once --structure hash-map",
    ] {
        let result = folder.json(&format!(
            "replay in --key key --op op --delete y,X --dump out {flags}"
        ));
        assert_eq!(result["hits"], hits, "{flags}");
        assert_eq!(result["entries"], model.len());
        assert!(folder.dump() == model, "{flags}");
        let kinds = ["reads", "writes", "deletes"].map(|kind| result[kind].as_u64().unwrap());
        assert_eq!(kinds.iter().sum::<u64>(), 40_000);
        assert_eq!(
            numbers(&result["worker_committed"]).iter().sum::<u64>(),
            40_000
        );
    }
}

#[test]
fn rows_without_an_operation_count_their_keys_in_the_dumps_stable_format() {
    let folder = Folder::with("10\n9\n-3\n\"a \"\"b\"\"\"\n 9 \n09\n");
    folder.json("replay in --dump out --scheduler round-robin");
    assert_eq!(folder.read("out"), include_str!("../samples/dump-v1.jsonl"));
}

#[test]
fn fixed_ranges_divide_whole_numbers_in_numeric_order() {
    // Three quarters of the rows are in the lower half, which text order would scatter.
    // Reads never conflict, so none is delegated to the other worker.
    let keys = (-500..500).chain(-500..0).chain(-500..0);
    let file: String = keys.map(|key| format!("{key},get\n")).collect();
    let folder = Folder::with(&file);
    for source in ["in", "-"] {
        let mut command = folder.keylane(&format!(
            "replay {source} --key 1 --op 2 --scheduler fixed --workers 2"
        ));
        let loads = numbers(&json_of(command.write_stdin(file.clone()))["worker_committed"]);
        assert_eq!(loads, [1_500, 500], "{source}");
    }
}

#[test]
fn a_header_read_as_data_is_a_warning_beside_clean_json() {
    let folder = Folder::with("block\n1\n2\n");
    let done = folder.keylane("replay in --json").assert().success();
    assert!(String::from_utf8_lossy(&done.get_output().stderr).contains("--header"));
    assert_eq!(folder.json("replay in")["rows"], 3);
    assert_eq!(folder.json("replay in --header")["rows"], 2);
    assert!(
        folder
            .text("replay in --key BLOCK")
            .starts_with("rows           2\n")
    );
}

#[cfg(target_os = "linux")]
#[test]
fn ten_times_the_rows_take_no_more_memory() {
    use std::io::Write;
    use std::process::{Command, Stdio};

    let mut child = Command::new(crate::PROGRAM)
        .args(["replay", "-", "--workers", "2"])
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    let block: String = (0..100_000)
        .map(|row| format!("key{}\n", row % 100))
        .collect();
    // A write to a pipe returns only when nearly all of it has been read.
    let mut peak_kib_after = |blocks| {
        let stdin = child.stdin.as_mut().unwrap();
        (0..blocks).for_each(|_| stdin.write_all(block.as_bytes()).unwrap());
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        let peak = status
            .split("VmHWM:")
            .nth(1)
            .unwrap()
            .split_whitespace()
            .next();
        peak.unwrap().parse::<u64>().unwrap()
    };
    let (early, late) = (peak_kib_after(1), peak_kib_after(9));
    assert!(child.wait().unwrap().success());
    assert!(late < early + 4_096, "{early} KiB grew to {late} KiB");
}

#[test]
fn a_long_file_keeps_its_order_and_its_counts_when_a_worker_stands_by() {
    // Long enough for the pool to try leaving a core to the reader.
    let file = String::from_iter((0..150_000).map(|row| format!("{},set\n", row % 3)));
    let folder = Folder::with(file);
    let result = folder.json("replay in --key 1 --op 2 --dump out");
    let committed = numbers(&result["worker_committed"]);
    assert_eq!(committed.iter().sum::<u64>(), 150_000);
    let last_rows = json!({"0": 149_998, "1": 149_999, "2": 150_000});
    assert_eq!(json!(folder.dump()), last_rows);
}
