//! What the tests share.

pub(crate) mod hosts;
pub(crate) mod ledger;

use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::Duration;
use std::{fs, thread};

use keylane_cluster::{Builder, Error, Hosts, Node, Outcome};
use tempfile::TempDir;

use self::ledger::Order;

/// Ends the program if the returned value lives too long.
pub(crate) fn watchdog() -> Sender<()> {
    let (alive, dropped) = mpsc::channel();
    let test = thread::current().name().unwrap_or_default().to_owned();
    thread::spawn(move || {
        if dropped.recv_timeout(Duration::from_secs(180)) == Err(RecvTimeoutError::Timeout) {
            std::io::Write::write_all(&mut std::io::stderr(), format!("{test} hangs\n").as_bytes())
                .unwrap();
            std::process::abort();
        }
    });
    alive
}

pub(crate) fn builder(hosts: &Hosts, process: usize) -> Builder {
    Builder::new(hosts, process).secret("for tests").workers(2)
}

/// Runs `member` as each process of a cluster, on threads that talk over loopback.
pub(crate) fn cluster<T: Send>(
    processes: usize,
    member: impl Fn(Builder, usize) -> T + Sync,
) -> Vec<T> {
    let _watchdog = watchdog();
    let (hosts, member) = (&hosts::free_hosts(processes), &member);
    thread::scope(|scope| {
        let start = |process| scope.spawn(move || member(builder(hosts, process), process));
        let threads: Vec<_> = (0..processes).map(start).collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .collect()
    })
}

pub(crate) fn run_all(
    node: &mut Node<Order>,
    orders: &[Order],
) -> Result<Vec<Outcome<Order>>, Error> {
    node.run(orders.iter().cloned(), Vec::new(), Vec::push)
}

#[track_caller]
pub(crate) fn assert_fails<T>(result: &Result<T, Error>, expected: &str) {
    let Err(error) = result else {
        panic!("expected an error with {expected:?}");
    };
    assert!(
        error.to_string().contains(expected),
        "no {expected:?} in: {error}"
    );
}

/// A copy of a folder of checkpoints from `tests/samples`.
pub(crate) fn sample(name: &str) -> TempDir {
    let copy = tempfile::tempdir().unwrap();
    let samples = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/samples");
    for file in fs::read_dir(samples.join(name))
        .unwrap()
        .map(Result::unwrap)
    {
        fs::copy(file.path(), copy.path().join(file.file_name())).unwrap();
    }
    copy
}
