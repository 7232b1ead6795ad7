//! The threads that peers and producers run on.

use std::thread;

use keylane::{Builder, Executor};

/// Workers for keylane, and threads for a peer.
pub const THREADS: usize = 2;

/// The default settings, with [`THREADS`] workers.
pub fn builder() -> Builder {
    Executor::builder().workers(THREADS)
}

/// How many workers a contender's executor has.
#[derive(Clone, Copy, Debug)]
pub enum Workers {
    /// [`THREADS`] of them.
    All,
    /// One, to show whether the others help.
    One,
}

impl Workers {
    /// The default settings, with this many workers.
    pub fn builder(self) -> Builder {
        match self {
            Self::All => builder(),
            Self::One => builder().workers(1),
        }
    }

    /// The name of the contender that calls `for_each` on this many.
    pub fn for_each_name(self) -> &'static str {
        match self {
            Self::All => "for_each",
            Self::One => "for_each, 1 worker",
        }
    }

    /// The name of the contender that calls `for_each_prefetched` on this many.
    pub fn prefetched_name(self) -> &'static str {
        match self {
            Self::All => "for_each_prefetched",
            Self::One => "for_each_prefetched, 1 worker",
        }
    }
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
