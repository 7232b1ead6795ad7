//! Logs and other forms of file that are easy to misread.

use std::fs;

use serde_json::{Value, json};

use crate::Folder;

const TRANSFER: &str = "transfer in --from from --to to --amount amount";
const IN_CHINESE: &str = "transfer in --from 付款人 --to 收款人 --amount 金额";

fn sample(name: &str) -> Folder {
    let samples = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/samples/forms");
    Folder::with(fs::read(format!("{samples}/{name}")).unwrap())
}

/// The one message of a run that must fail.
#[track_caller]
fn refusal(folder: &Folder, arguments: &str) -> String {
    let done = folder.keylane(arguments).assert().code(1);
    String::from_utf8_lossy(&done.get_output().stderr).into_owned()
}

fn figures<const N: usize>(result: &Value, names: [&str; N]) -> [u64; N] {
    names.map(|name| result[name].as_u64().expect(name))
}

#[test]
fn each_sample_gives_its_right_dump() {
    for (name, arguments, expected) in [
        (
            "access-semicolon.log",
            "replay in --key 1",
            json!({"192.0.2.1": 2, "192.0.2.2": 1}),
        ),
        ("access-escaped.log", "replay in --key 7", json!({"200": 4})),
        (
            "nested.jsonl",
            "replay in --key req.key",
            json!({"a": 2, "b": 1}),
        ),
        ("graph.mtx", "replay in --key 1", json!({"2": 1, "3": 2})),
        (
            "one-percent.mtx",
            "replay in --key 1",
            json!({"2": 1, "3": 2}),
        ),
        (
            "iis.log",
            "replay in --key 5",
            json!({"/home": 2, "/cart": 1}),
        ),
        (
            "iis.log",
            "replay in --key c-ip",
            json!({"198.51.100.1": 2, "198.51.100.2": 1}),
        ),
        (
            "cloudfront.log",
            "replay in --key c-ip",
            json!({"198.51.100.1": 2, "198.51.100.2": 1}),
        ),
        (
            "haproxy.log",
            "replay in --key 6",
            json!({"198.51.100.1:4001": 2, "198.51.100.2:4002": 1}),
        ),
        (
            "monitor-spaces.txt",
            "replay in --key 5",
            json!({"k": 1, "k ": 1, " k": 1}),
        ),
        (
            "logfmt.log",
            "replay in --key user",
            json!({"ann": 2, "bob": 1, "cy": 1}),
        ),
        (
            "gb18030.csv",
            &format!("{IN_CHINESE} --encoding GB18030"),
            json!({"甲": "-12.5", "乙": "10", "丙": "2.5"}),
        ),
        (
            "marks.jsonl",
            TRANSFER,
            json!({"ann": "-1.625", "bob": "1.625"}),
        ),
        (
            "currency.csv",
            TRANSFER,
            json!({"ann": "-14", "bob": "-987.5", "cy": "1001.5"}),
        ),
    ] {
        let folder = sample(name);
        let mut command = folder.keylane(&format!("{arguments} --dump out"));
        command.assert().success().stderr("");
        assert_eq!(json!(folder.dump()), expected, "{name}");
    }
}

#[test]
fn a_quote_that_may_hide_rows_is_refused_until_a_flag_settles_it() {
    let folder = sample("quotes.tsv");
    let message = refusal(&folder, "replay in --key key");
    assert!(message.contains("(line 2): a quote opens") && message.contains("--quotes none"));
    assert_eq!(folder.json("replay in --key key --quotes none")["rows"], 4);
    assert_eq!(
        folder.json("replay in --key key --quotes doubled")["rows"],
        2
    );
}

#[test]
fn a_line_that_is_cut_off_lacks_only_the_fields_from_the_cut_on() {
    let folder = sample("access-cut.log");
    let whole = folder.json("replay in --key 1");
    assert_eq!(figures(&whole, ["entries", "skipped"]), [4, 0]);
    assert!(refusal(&folder, "replay in --key 10").contains("row 2 (line 2): the line is cut off"));
    let part = folder.json("replay in --key 10 --skip-bad-rows");
    assert_eq!(figures(&part, ["rows", "skipped"]), [3, 1]);
}

#[test]
fn redis_monitor_output_replays_without_the_lines_that_have_no_key() {
    let folder = sample("monitor.txt");
    let replay = "replay in --key 5 --op 4";
    assert!(refusal(&folder, replay).contains("--skip-bad-rows"));
    for (flags, skipped) in [("", 2), ("--header", 1)] {
        let result = folder.json(&format!("{replay} --skip-bad-rows {flags}"));
        let names = ["writes", "reads", "hits", "skipped"];
        assert_eq!(figures(&result, names), [1, 2, 1, skipped], "{flags}");
    }
}

#[test]
fn two_currencies_in_one_file_are_refused() {
    let folder = Folder::with("from,to,amount\na,b,£5\na,b,2\na,b,5 €\n");
    let expected = "row 3 (line 4): the amount \"5 €\" is in another currency than £";
    assert!(refusal(&folder, TRANSFER).contains(expected));
}

#[test]
fn every_subcommand_that_reads_a_table_skips_and_names_bad_rows() {
    let folder = Folder::with("from,to,amount\na,b,1\nc\nb,a,2\n");
    for arguments in [
        "replay in --key to --scheduler fixed",
        TRANSFER,
        &format!("{TRANSFER} --in-order"),
        "compare --trace in --key to --runs 1 --seconds 0.001 --scheduler fixed",
        "tune in --key to",
    ] {
        let mut command = folder.keylane(&format!("{arguments} --skip-bad-rows --json"));
        let done = command.assert().success();
        let warnings = String::from_utf8_lossy(&done.get_output().stderr);
        assert_eq!(
            warnings.matches("in, line 3: skipped").count(),
            1,
            "{arguments}"
        );
        let result: Value = serde_json::from_slice(&done.get_output().stdout).unwrap();
        assert_eq!(result["skipped"], 1, "{arguments}");
    }
}

#[test]
fn a_header_in_another_encoding_is_refused_with_the_flag_for_it() {
    let folder = sample("gb18030.csv");
    let message = refusal(&folder, IN_CHINESE);
    assert!(
        message.contains("not UTF-8") && message.contains("--encoding"),
        "{message}"
    );
    let wrong = refusal(&folder, &format!("{IN_CHINESE} --encoding utf-8"));
    assert!(
        wrong.contains("line 1: the line is not UTF-8 text"),
        "{wrong}"
    );
    folder
        .keylane("replay in --encoding ebcdic")
        .assert()
        .code(2);
}

#[test]
fn a_matrix_that_is_cut_short_is_refused() {
    let message = refusal(&sample("cut-short.mtx"), "replay in --key 1 --dump out");
    assert!(message.contains("line 2: 20 entries are promised, but the file ends after 3"));
}
