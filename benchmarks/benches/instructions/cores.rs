//! Makes this process see any number of cores, since keylane sizes a hash map's segments and its
//! striped locks by that number. As in `clock`, the standard library binds to the definition below.

use std::sync::OnceLock;
use std::thread;

use libc::{c_int, cpu_set_t, pid_t};

static CORES: OnceLock<usize> = OnceLock::new();

/// # Safety
/// `set` is valid for a write of `bytes`, which is at least the size of a `cpu_set_t`.
#[unsafe(no_mangle)]
unsafe extern "C" fn sched_getaffinity(thread: pid_t, bytes: usize, set: *mut cpu_set_t) -> c_int {
    // SAFETY: by the caller. The kernel fills only as much of the set as it has cores for.
    unsafe { set.cast::<u8>().write_bytes(0, bytes) };
    let Some(&cores) = CORES.get() else {
        // SAFETY: by the caller.
        let filled = unsafe { libc::syscall(libc::SYS_sched_getaffinity, thread, bytes, set) };
        return filled.min(0) as c_int;
    };
    // SAFETY: by the caller, and the set was initialized above.
    (0..cores).for_each(|core| unsafe { libc::CPU_SET(core, &mut *set) });
    0
}

/// Call it once, before keylane is used. Panics if it has no effect.
pub(crate) fn simulate(cores: usize) {
    CORES.set(cores).expect("this is the first call");
    let seen = thread::available_parallelism().map_or(0, usize::from);
    assert_eq!(seen, cores, "the cores seen differ: is there a CPU quota?");
}
