//! An executor among other processes: its own children, and strangers that pin workers too.
#![cfg(all(target_os = "linux", not(keylane_loom), not(keylane_portable)))]

use std::io::{Read, Write};
use std::time::Duration;

use keylane::{Error, Executor, Shutdown, TxQueue};

const PANICKED: i32 = 255;

/// Starts `code` in a child process. The result waits for its exit code. An alarm ends a child that
/// hangs.
fn start_child(code: impl FnOnce() -> i32) -> impl FnOnce() -> i32 {
    // SAFETY: the child ends without returning, and glibc's allocator works after a fork.
    let child = unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::alarm(120);
            libc::_exit(
                std::panic::catch_unwind(std::panic::AssertUnwindSafe(code)).unwrap_or(PANICKED),
            );
        }
        child
    };
    move || {
        let mut status = 0;
        // SAFETY: it writes only the status.
        unsafe { libc::waitpid(child, &mut status, 0) };
        assert!(libc::WIFEXITED(status), "the child hung or crashed");
        assert_ne!(libc::WEXITSTATUS(status), PANICKED);
        libc::WEXITSTATUS(status)
    }
}

fn an_inherited_executor_refuses_at_once() {
    let (executor, queue) = (Executor::new().unwrap(), TxQueue::<u8>::unbounded());
    let mut parked = executor.submit(0, move |tx| queue.pop(tx));
    executor.wait_idle();
    let mut inherited = Some(executor);
    let refusals = start_child(|| {
        let executor = inherited.take().unwrap();
        let results = [
            parked.wait_timeout(Duration::MAX).map(drop),
            executor.submit(0, |_| Ok(())).wait(),
            executor.producer().submit(0, |_| Ok(())).wait(),
            executor.for_each(&[1], |&key| key, |_, _| Ok(())),
            executor.scope(|_| ()),
            executor.shutdown(Shutdown::Drain, Duration::MAX),
        ];
        executor.wait_idle();
        drop(executor);
        Executor::new()
            .unwrap()
            .submit(0, |_| Ok(()))
            .wait()
            .unwrap();
        let names_fork = |result: &&Result<(), Error>| matches!(result, Err(Error::Invalid(why)) if why.contains("fork"));
        results.iter().filter(names_fork).count() as i32
    });
    assert_eq!(refusals(), 6);
    inherited.unwrap().submit(0, |_| Ok(())).wait().unwrap();
}

fn two_processes_of_one_worker_use_different_cores() {
    let start = || Executor::builder().workers(1).build().unwrap();
    let core_of = |executor: &Executor| executor.stats().workers[0].core.unwrap() as i32 % 255;
    let has_choice = core_affinity::get_core_ids().unwrap().len() > 1;
    let can_claim = std::fs::File::open("/sys/devices/system/cpu/cpu0").is_ok();
    for _ in (0..8).filter(|_| has_choice && can_claim) {
        // The child is forked first, so that it inherits no knowledge of our executor.
        let (mut has_started, mut tell) = std::io::pipe().unwrap();
        let theirs = start_child(move || {
            has_started.read_exact(&mut [0]).unwrap();
            core_of(&start())
        });
        let ours = start();
        tell.write_all(&[1]).unwrap();
        assert_ne!(theirs(), core_of(&ours));
    }
}

/// One test, since a fork must not catch another test holding a lock.
#[test]
fn among_other_processes() {
    an_inherited_executor_refuses_at_once();
    two_processes_of_one_worker_use_different_cores();
}
