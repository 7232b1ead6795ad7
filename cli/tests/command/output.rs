//! Output files under broken pipes and signals.
#![cfg(target_os = "linux")]

use std::fs;
use std::io::{Read, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, Stdio};

use crate::{Folder, PROGRAM};

/// More than a pipe holds, as input or as a dump.
fn many_keys() -> String {
    String::from_iter((1_000_000..1_030_000).map(|key| format!("{key}\n")))
}

/// Runs a shell script in which `$0` is the command.
fn start(folder: &Folder, script: &str) -> Child {
    let mut shell = Command::new("sh");
    shell
        .current_dir(folder.path())
        .args(["-c", script, PROGRAM]);
    shell.stdin(Stdio::piped()).stdout(Stdio::piped());
    shell.stderr(Stdio::piped()).spawn().unwrap()
}

pub(crate) fn send(signal: &str, child: &Child) {
    let kill = format!("kill -{signal} {}", child.id());
    assert!(
        Command::new("sh")
            .args(["-c", &kill])
            .status()
            .unwrap()
            .success()
    );
}

fn files_in(folder: &Folder) -> usize {
    fs::read_dir(folder.path()).unwrap().count()
}

#[test]
fn a_dump_into_a_broken_pipe_fails_unless_it_is_standard_output() {
    for (redirection, status, message) in [
        (
            "/dev/fd/3 3>&1 >/dev/null",
            1,
            "error: cannot write /dev/fd/3: Broken pipe",
        ),
        ("/dev/stdout", 0, ""),
    ] {
        let folder = Folder::with(many_keys());
        let mut child = start(
            &folder,
            &format!("exec \"$0\" replay in --dump {redirection}"),
        );
        child.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
        let ended = child.wait_with_output().unwrap();
        let complaint = String::from_utf8_lossy(&ended.stderr);
        assert_eq!(ended.status.code(), Some(status), "{complaint}");
        assert!(complaint.starts_with(message), "{complaint}");
        assert_eq!(complaint.is_empty(), message.is_empty(), "{complaint}");
    }
}

#[test]
fn an_ignored_signal_stays_ignored() {
    let folder = Folder::with("");
    let mut child = start(&folder, "trap '' HUP INT; exec \"$0\" replay - --dump out");
    let mut stdin = child.stdin.take().unwrap();
    // Once this is written the command is reading, and so has set up its signals.
    stdin.write_all(many_keys().as_bytes()).unwrap();
    send("INT", &child);
    send("HUP", &child);
    drop(stdin);
    assert_eq!(child.wait_with_output().unwrap().status.code(), Some(0));
    assert_eq!(folder.dump().len(), 30_000);
}

#[test]
fn a_signal_during_a_dump_leaves_no_temporary_file() {
    for (signal, number) in [("HUP", 1), ("TERM", 15)] {
        // The dump may end before the signal comes, but must then be whole.
        let folder = Folder::with(many_keys());
        let mut child = start(&folder, "exec \"$0\" replay in --dump out");
        let is_dumping = |file: fs::DirEntry| {
            file.file_name() != "in" && file.metadata().is_ok_and(|about| about.len() > 0)
        };
        while !fs::read_dir(folder.path())
            .unwrap()
            .flatten()
            .any(is_dumping)
        {
            if child.try_wait().unwrap().is_some() {
                break;
            }
            std::thread::yield_now();
        }
        if child.try_wait().unwrap().is_none() {
            send(signal, &child);
        }
        let status = child.wait_with_output().unwrap().status;
        if folder.path().join("out").exists() {
            assert_eq!((folder.dump().len(), files_in(&folder)), (30_000, 2));
        } else {
            assert_eq!((status.signal(), files_in(&folder)), (Some(number), 1));
        }
    }
}

#[test]
fn a_dump_past_the_limit_on_file_size_fails_and_leaves_nothing() {
    let folder = Folder::with(many_keys());
    let child = start(&folder, "ulimit -f 8; exec \"$0\" replay in --dump out");
    let ended = child.wait_with_output().unwrap();
    let complaint = String::from_utf8_lossy(&ended.stderr);
    assert!(
        complaint.contains("cannot write out: File too large"),
        "{complaint}"
    );
    assert_eq!((ended.status.code(), files_in(&folder)), (Some(1), 1));
}
