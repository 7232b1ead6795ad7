//! A virtual clock, in place of the C library's for this whole program.
//!
//! The executor reads the time to size its regions, to decide whether to fetch ahead, and to stop
//! polling. Under callgrind the code is some fifty times slower, by a factor that varies, so with
//! the real clock regions would be far shorter than in a native run, and no two counts would agree.
//!
//! Here each thread has its own time, which passes only when that thread asks for its core, as it
//! does each time that it polls. Work takes no time, so regions grow to their limit, as they do
//! natively for transactions this small. A thread with nothing to do polls a fixed number of times,
//! and then sleeps.
//!
//! The standard library is linked statically, so its calls bind to the definitions below.

use std::cell::Cell;
use std::time::{Duration, Instant};

use libc::{c_int, clockid_t, timespec};

/// The kernel compares a timed wait's deadline with the real clock. Starting decades ahead of that
/// keeps such waits from ending at once, and so from spinning.
const START: Duration = Duration::from_secs(1 << 30);
const POLL: Duration = Duration::from_micros(25);

thread_local! {
    static NOW: Cell<Duration> = const { Cell::new(START) };
}

/// # Safety
/// `time` is valid for a write.
#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(_: clockid_t, time: *mut timespec) -> c_int {
    let now = NOW.get();
    // SAFETY: the caller passes a pointer that is valid for a write.
    unsafe {
        (*time).tv_sec = now.as_secs() as _;
        (*time).tv_nsec = now.subsec_nanos() as _;
    }
    0
}

/// Valgrind runs one thread at a time, so this lets the others go on, and says that it cannot tell.
#[unsafe(no_mangle)]
extern "C" fn sched_getcpu() -> c_int {
    NOW.set(NOW.get() + POLL);
    std::thread::yield_now();
    -1
}

/// Panics if the standard library reaches the real clock some other way.
pub(crate) fn assert_in_use() {
    let start = Instant::now();
    // SAFETY: it takes no arguments.
    unsafe { libc::sched_getcpu() };
    assert_eq!(start.elapsed(), POLL, "the virtual clock is not in use");
}
