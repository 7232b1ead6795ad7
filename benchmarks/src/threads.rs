//! The threads that peers and producers run on.

use std::thread;

use keylane::{Builder, Executor};

/// Workers for keylane, and threads for a peer.
pub const THREADS: usize = 2;

/// The default settings, with [`THREADS`] workers.
pub fn builder() -> Builder {
    Executor::builder().workers(THREADS)
}

/// One consecutive part of `items` for each thread, in whole groups.
pub fn shares<T>(items: &[T], group: usize) -> impl Iterator<Item = &[T]> {
    items.chunks(items.len().div_ceil(THREADS).next_multiple_of(group))
}

/// Runs `job` on each part at once, on threads that are pinned as keylane's workers are.
pub fn on_threads<T: Send>(parts: impl IntoIterator<Item = T>, job: impl Fn(T) + Sync) {
    let cores = core_affinity::get_core_ids().unwrap_or_default();
    let (mut cores, job) = (cores.into_iter().cycle(), &job);
    thread::scope(|threads| {
        for part in parts {
            let core = cores.next();
            threads.spawn(move || {
                core.map(core_affinity::set_for_current);
                job(part);
            });
        }
    });
}
