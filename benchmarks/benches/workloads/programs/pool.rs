//! The threads that rivals run on. Like keylane's workers, they are pinned and outlast a run.

use std::collections::VecDeque;
use std::sync::Mutex;

use keylane_benchmarks::threads::THREADS;
use rayon::{ThreadPool, ThreadPoolBuilder};

pub(super) struct Pool(ThreadPool);

impl Pool {
    pub(super) fn new() -> Self {
        let cores = core_affinity::get_core_ids().unwrap_or_default();
        let pin = move |thread| {
            let core = cores.iter().cycle().nth(thread);
            core.copied().map(core_affinity::set_for_current);
        };
        let threads = ThreadPoolBuilder::new().num_threads(THREADS);
        Self(threads.start_handler(pin).build().unwrap())
    }

    /// Runs `job`, whose calls of rayon use these threads.
    pub(super) fn install<R: Send>(&self, job: impl FnOnce() -> R + Send) -> R {
        self.0.install(job)
    }

    /// Gives each thread a `worker`, and feeds those `batches` and all that they hand back.
    ///
    /// One list for all would be contended, and would put the threads side by side in the data. So
    /// each has a consecutive part as its own queue, and then steals from the far end of another.
    pub(super) fn drain<B: Send, W: FnMut(B) -> Option<B>>(
        &self,
        batches: Vec<B>,
        worker: impl Fn() -> W + Sync,
    ) {
        #[repr(align(128))]
        struct Queue<B>(Mutex<VecDeque<B>>);

        let (share, mut batches) = (batches.len().div_ceil(THREADS), batches.into_iter());
        let queues: [_; THREADS] =
            std::array::from_fn(|_| Queue(Mutex::new(batches.by_ref().take(share).collect())));
        let queue = |thread: usize| queues[thread % THREADS].0.lock().unwrap();
        self.0.broadcast(|thread| {
            let (own, mut worker, mut left) = (thread.index(), worker(), None);
            loop {
                let next = {
                    let mut queue = queue(own);
                    queue.extend(left);
                    queue.pop_front()
                };
                // A batch leaves at most one, so a thread that finds none is not needed again.
                let steal = || (1..THREADS).find_map(|other| queue(own + other).pop_back());
                let Some(batch) = next.or_else(steal) else {
                    return;
                };
                left = worker(batch);
            }
        });
    }
}
