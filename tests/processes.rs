//! What keylane does to its process, and among others: its own children, strangers that pin workers
//! too, and the neighbours that a CPU quota stands for.
#![cfg(all(target_os = "linux", not(keylane_loom), not(keylane_portable)))]

use std::io::{Read, Write};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;
use std::{fs, ptr, thread};

use keylane::{
    Contention, Error, Executor, Pinning, Shutdown, Tx, TxCell, TxQueue, TxTreeMap, atomically,
};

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
        let advises = |result: &&Result<(), Error>| matches!(result, Err(Error::Invalid(why)) if why.contains("fork before"));
        results.iter().filter(advises).count() as i32
    });
    assert_eq!(refusals(), 6);
    inherited.unwrap().submit(0, |_| Ok(())).wait().unwrap();
}

fn two_processes_of_one_worker_use_different_cores() {
    let start = || Executor::builder().workers(1).build().unwrap();
    let core_of = |executor: &Executor| executor.stats().workers[0].core.unwrap() as i32 % 255;
    let cores = core_affinity::get_core_ids().unwrap().len();
    let has_choice = cores > 1 && std::thread::available_parallelism().unwrap().get() == cores;
    let can_claim = fs::File::open("/sys/devices/system/cpu/cpu0").is_ok();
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

/// glibc maps a large block by itself, until it has seen a larger one freed.
#[cfg(target_env = "gnu")]
fn a_growing_tree_leaves_the_allocators_thresholds_alone() {
    let maps_a_megabyte = || {
        // SAFETY: it only reads the allocator's statistics.
        let mapped_blocks = || unsafe { libc::mallinfo2() }.hblks;
        let before = mapped_blocks();
        std::hint::black_box(vec![1_u8; 1 << 20].leak());
        mapped_blocks() > before
    };
    let unchanged = start_child(|| {
        let (before, map) = (maps_a_megabyte(), TxTreeMap::new());
        (0..10_000).for_each(|key| atomically(|tx| map.put(tx, key, [key; 250])).unwrap());
        i32::from(before && maps_a_megabyte())
    });
    assert_eq!(unchanged(), 1);
}

/// Simulates a quota of one core, for this process alone: it gets files of its own in place of the
/// kernel's, for both versions of cgroups. Returns false if it may not mount them.
fn simulate_a_quota() -> bool {
    // SAFETY: these calls take no memory of ours but constant texts.
    let is_mounted = unsafe {
        let (user, group) = (libc::getuid(), libc::getgid());
        let (none, tmpfs) = (ptr::null(), c"tmpfs".as_ptr());
        libc::unshare(libc::CLONE_NEWUSER | libc::CLONE_NEWNS) == 0
            && fs::write("/proc/self/setgroups", "deny").is_ok()
            && fs::write("/proc/self/uid_map", format!("0 {user} 1")).is_ok()
            && fs::write("/proc/self/gid_map", format!("0 {group} 1")).is_ok()
            && libc::mount(tmpfs, c"/sys/fs/cgroup".as_ptr(), tmpfs, 0, none) == 0
    };
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    for line in groups.lines().filter(|_| is_mounted) {
        let group = line.splitn(3, ':').last().unwrap();
        for (folder, file, text) in [
            ("", "cgroup.controllers", "cpu"),
            ("", "cpu.max", "100000 100000"),
            ("/cpu", "cpu.cfs_quota_us", "100000"),
            ("/cpu", "cpu.cfs_period_us", "100000"),
        ] {
            let folder = format!("/sys/fs/cgroup{folder}{group}");
            fs::create_dir_all(&folder).unwrap();
            fs::write(format!("{folder}/{file}"), text).unwrap();
        }
    }
    is_mounted
}

fn under_a_cpu_quota_workers_are_pinned_only_if_their_cores_are_named() {
    let pinned_by_default = start_child(|| {
        let cores = core_affinity::get_core_ids().unwrap();
        if cores.len() == 1 || !simulate_a_quota() {
            let why = "the test of quotas is skipped: it needs two cores, and user namespaces";
            // The test harness would swallow what `eprintln!` prints.
            let _ = writeln!(std::io::stderr(), "{why}");
            return 0;
        }
        let named = Executor::builder().pinning(Pinning::Cores(vec![cores[1].id]));
        let [named, default] = [named, Executor::builder()].map(|it| it.build().unwrap().stats());
        assert_eq!(named.workers[0].core, Some(cores[1].id));
        assert_eq!(default.workers.len(), 1);
        i32::from(default.workers[0].core.is_some())
    });
    assert_eq!(pinned_by_default(), 0);
}

static YIELDS: AtomicUsize = AtomicUsize::new(0);

/// Takes the place of the C library's in this program.
#[unsafe(no_mangle)]
extern "C" fn sched_yield() -> libc::c_int {
    YIELDS.fetch_add(1, Relaxed);
    0
}

/// Beside a busy thread, each yield would cost the rest of a time slice.
fn no_wait_yields() {
    let yields = start_child(|| {
        YIELDS.store(0, Relaxed);
        thread::yield_now();
        assert_eq!(YIELDS.swap(0, Relaxed), 1, "yields are not being counted");
        let (cell, keys) = (&TxCell::new(0), Vec::from_iter(0..100_u64));
        // It keeps its lock while it is off its core.
        let slow = |tx: &mut Tx| cell.modify(tx, |_| thread::sleep(Duration::from_micros(100)));
        for contention in [Contention::Delegation, Contention::Polka] {
            let builder = Executor::builder().workers(3).capacity(2);
            let executor = builder.contention(contention).build().unwrap();
            thread::scope(|threads| {
                threads.spawn(|| keys.iter().for_each(|_| atomically(slow).unwrap()));
                let each = executor.for_each(&keys, |&key| key, |_, tx| slow(tx));
                let full = executor.scope(|scope| (0..20).for_each(|_| scope.execute(0, slow)));
                let lone = executor.submit(0, |_| Ok(())).wait();
                each.and(full).and(lone).unwrap();
            });
            executor.shutdown(Shutdown::Drain, Duration::MAX).unwrap();
        }
        YIELDS.load(Relaxed).min(100) as i32
    });
    assert_eq!(yields(), 0);
}

/// One test, since a fork must not catch another test holding a lock.
#[test]
fn among_other_processes() {
    #[cfg(target_env = "gnu")]
    a_growing_tree_leaves_the_allocators_thresholds_alone();
    under_a_cpu_quota_workers_are_pinned_only_if_their_cores_are_named();
    no_wait_yields();
    an_inherited_executor_refuses_at_once();
    two_processes_of_one_worker_use_different_cores();
}
