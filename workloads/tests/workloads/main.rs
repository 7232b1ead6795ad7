//! Each program against its sequential version and its check, and each check against faults.

mod graph_files;
mod graphs;
mod intruder;
mod malformed;
mod mesh_files;
mod meshes;
mod others;
mod real_data;
mod vacation;

use std::io::Cursor;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use keylane::{Contention, Executor, Scheduler};
use keylane_distributions::Lines;
use keylane_workloads::Error;

fn lines(text: impl Into<Vec<u8>>) -> Lines {
    Lines::from_reader("in", Cursor::new(text.into())).unwrap()
}

/// Runs `test` on each executor, and ends the process if one hangs.
fn on_each(executors: impl IntoIterator<Item = keylane::Builder>, test: impl Fn(&Executor)) {
    for builder in executors {
        let (_running, ended) = mpsc::channel::<()>();
        let name = format!("{:?} on {builder:?}", thread::current().name());
        thread::spawn(move || {
            if ended.recv_timeout(Duration::from_secs(300)) == Err(RecvTimeoutError::Timeout) {
                eprintln!("{name} hangs");
                std::process::abort();
            }
        });
        test(&builder.build().unwrap());
    }
}

fn on_1_2_and_8_workers(test: impl Fn(&Executor)) {
    on_each(
        [1, 2, 8].map(|workers| Executor::builder().workers(workers)),
        test,
    );
}

/// Adds the settings that make conflicts common.
fn on_all_executors(test: impl Fn(&Executor)) {
    on_1_2_and_8_workers(&test);
    let three = || Executor::builder().workers(3);
    on_each(
        [
            three().scheduler(Scheduler::RoundRobin),
            three().contention(Contention::Polka),
        ],
        test,
    );
}

#[track_caller]
fn assert_rejected(verdict: Result<(), Error>, fault: &str) {
    match verdict {
        Err(Error::Wrong(found)) => assert!(found.contains(fault), "{found}"),
        other => panic!("expected {fault:?}, got {other:?}"),
    }
}

#[track_caller]
fn assert_invalid<T>(outcome: Result<T, Error>, cause: &str) {
    match outcome.err() {
        Some(Error::Invalid(found)) => assert!(found.contains(cause), "{found}"),
        other => panic!("expected {cause:?}, got {other:?}"),
    }
}
