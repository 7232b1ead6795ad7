use std::fs;
use std::io::{Read, Write};
use std::process::{Command, Stdio};

use crate::{Folder, PROGRAM};

#[track_caller]
fn assert_fails(input: &[u8], arguments: &str, status: i32, expected: &str) {
    let folder = Folder::with(input);
    let done = folder.keylane(arguments).assert().code(status).stdout("");
    let message = String::from_utf8_lossy(&done.get_output().stderr);
    assert!(message.contains(expected), "{arguments}: {message}");
    assert!(status == 2 || message.lines().count() == 1, "{message}");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    assert_eq!(fs::read(folder.path().join("in")).unwrap(), input);
}

#[test]
fn wrong_usage_exits_with_2_and_says_what_to_give() {
    for (arguments, expected) in [
        ("", "Usage: keylane"),
        ("replay", "<FILE>"),
        ("replay in --keys 1", "'--key'"),
        ("replay in --key 0", "number from 1"),
        ("replay in --workers 0", "from 1 to 256"),
        ("replay in --workers -1", "from 1 to 256"),
        ("replay in --scheduler best", "adaptive-once"),
        ("replay in --read r", "--op"),
        (
            "replay in --key 1 --op 2 --read r --write R",
            "two meanings",
        ),
        ("replay in --dump ./in", "is an input"),
        ("replay in --dump -", "name of a file"),
        ("transfer in --from 1 --to 2", "--amount"),
        (
            "transfer in --from 1 --to 2 --amount 3 --opening lots",
            "--opening",
        ),
        ("tune in --from 1", "--to"),
        ("tune in --key 1 --from 1 --to 2", "cannot be used with"),
        ("tune in --workers 257", "from 1 to 256"),
        ("compare --seconds 0", "seconds"),
        ("compare --seconds NaN", "seconds"),
        ("compare --runs 0", "from 1"),
        ("compare --key 1", "--trace"),
        (
            "compare --workload transfers --trace in",
            "keylane transfer",
        ),
        (
            "compare --workload transfers --structure sorted-list",
            "hash-map or tree-map",
        ),
        (
            "compare --distribution zipf --trace in",
            "cannot be used with",
        ),
    ] {
        assert_fails(b"1\n", arguments, 2, expected);
    }
}

#[test]
fn bad_input_is_one_message_and_no_output_file() {
    let transfer = "transfer in --from 1 --to 2 --amount 3 --dump out";
    let replay = "replay in --key 1 --op 2 --dump out";
    let late = format!("{}a,b,12x\n", "a,b,1\n".repeat(40_000));
    let long = format!("a,get\n{}", "x".repeat(2 << 20));
    for (input, arguments, expected) in [
        (&b""[..], "replay absent", "absent: no such file"),
        (b"", replay, "in: it is empty"),
        (b"a,b\n", "replay in --key c", "starts with \"a\", \"b\""),
        (b"1\n", "replay in --dump no/out", "create its folder"),
        (b"key\n", "tune in --key key --report out", "no data rows"),
        (b"1\n", "replay in --dump .", "it is a folder"),
        (
            b"a,get\nb,peek\n",
            replay,
            "row 2 (line 2): the operation \"peek\"",
        ),
        (b"key,op\na,get\n", replay, "pass --header"),
        (
            b"a,get\nb,get\nc\n",
            replay,
            "in, row 3 (line 3): the row is too short",
        ),
        (
            b"\x1f\x8b\x08\0\0\0\0\0\0\x03\x33",
            replay,
            "gzip archive is cut off",
        ),
        (long.as_bytes(), replay, "line 2: the line is longer"),
        (
            late.as_bytes(),
            transfer,
            "row 40001 (line 40001): the amount \"12x\"",
        ),
        (b"a,b,\"1,200\"\n", transfer, "--decimal-mark"),
        (
            b"key\n",
            "compare --trace in --key key --report out",
            "no data rows",
        ),
    ] {
        assert_fails(input, arguments, 1, expected);
    }
}

#[test]
fn every_help_has_an_example() {
    for command in ["compare", "replay", "transfer", "tune"] {
        let help = Folder::with("").text(&format!("{command} --help"));
        assert!(help.contains(&format!("\n  keylane {command}")), "{help}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_dump_never_replaces_the_file_that_holds_standard_output() {
    let folder = Folder::with("1\n");
    for dump in ["out", "/dev/stdout"] {
        let mut command = Command::new(PROGRAM);
        command
            .current_dir(folder.path())
            .args(["replay", "in", "--dump", dump]);
        command.stdout(fs::File::create(folder.path().join("out")).unwrap());
        assert_eq!(command.output().unwrap().status.code(), Some(2));
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_dump_never_replaces_standard_input_or_the_host_list() {
    let folder = Folder::with("127.0.0.1:1\n");
    for arguments in [
        "replay - --dump in",
        "replay absent --hosts in --process 0 --dump in",
    ] {
        let mut command = Command::new(PROGRAM);
        command
            .current_dir(folder.path())
            .args(arguments.split(' '));
        command.stdin(fs::File::open(folder.path().join("in")).unwrap());
        assert_eq!(command.output().unwrap().status.code(), Some(2));
        assert_eq!(folder.read("in"), "127.0.0.1:1\n");
    }
}

/// A replay that waits for its input.
fn waiting_replay(folder: &Folder) -> std::process::Child {
    let mut command = Command::new(PROGRAM);
    command
        .current_dir(folder.path())
        .args(["replay", "-", "--dump", "out"]);
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    command.spawn().unwrap()
}

#[test]
fn a_closed_pipe_ends_the_command_quietly() {
    let folder = Folder::with("");
    let mut child = waiting_replay(&folder);
    drop(child.stdout.take());
    child.stdin.take().unwrap().write_all(b"1\n").unwrap();
    let mut complaint = String::new();
    child
        .stderr
        .take()
        .unwrap()
        .read_to_string(&mut complaint)
        .unwrap();
    assert_eq!(
        (child.wait().unwrap().code(), &complaint[..]),
        (Some(0), "")
    );
}

#[cfg(unix)]
#[test]
fn an_interrupt_ends_the_command_and_leaves_no_file() {
    use std::os::unix::process::ExitStatusExt;

    let folder = Folder::with("");
    let mut child = waiting_replay(&folder);
    let mut stdin = child.stdin.take().unwrap();
    // More than a pipe holds, so the command is known to be reading.
    stdin
        .write_all("1234567\n".repeat(40_000).as_bytes())
        .unwrap();
    // A suite that a script starts in the background ignores interrupts, and so does the command.
    let probe = Command::new("sh").args(["-c", "kill -INT $$"]).status();
    let (signal, number) = match probe.unwrap().signal() {
        Some(_) => ("INT", 2),
        None => ("TERM", 15),
    };
    crate::output::send(signal, &child);
    assert_eq!(child.wait().unwrap().signal(), Some(number));
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

/// Each thread asks for a stack of 8 GB, so a limit on address space says how many can start.
#[test]
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
fn a_thread_that_cannot_start_is_an_error_that_says_so() {
    let folder = Folder::with("a,b,1\n");
    for arguments in [
        "replay in --key 1 --workers 1",
        "transfer in --from 1 --to 2 --amount 3 --workers 1",
        "workload queens --size 4 --workers 1",
    ] {
        for threads in 0..4 {
            let kilobytes = (8 * threads + 4) << 20;
            let done = Command::new("sh")
                .args([
                    "-c",
                    &format!("ulimit -v {kilobytes}; exec \"$0\" {arguments}"),
                ])
                .arg(PROGRAM)
                .env("RUST_MIN_STACK", (8_u64 << 30).to_string())
                .current_dir(folder.path())
                .output()
                .unwrap();
            let message = String::from_utf8_lossy(&done.stderr);
            let names_it = message.contains("start a") && message.contains("thread");
            match done.status.code() {
                Some(0) => assert!(threads > 1, "{arguments}"),
                Some(1) => assert!(names_it, "{arguments}, {threads}: {message}"),
                other => panic!("{arguments}, {threads}: {other:?}, {message}"),
            }
        }
    }
}
