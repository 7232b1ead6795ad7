//! Puts idle workers to sleep, and wakes them.
//!
//! A worker is `AWAKE`, `ASLEEP` or `GONE`. Only the worker sets the last two. Anyone may wake it.
//!
//! - A worker writes `ASLEEP`, passes the heavy barrier, and looks for work once more.
//! - Whoever gives it work queues the work, passes a barrier, and reads the worker's state.
//!
//! If the worker's barrier comes first, the giver sees `ASLEEP` and wakes it. If the giver's
//! comes first, the worker sees the work. `GONE` is announced the same way, so work that arrives
//! late is cancelled by one side or the other. States are `Relaxed`: the barriers order them.
//!
//! Only a lane's own worker is woken for it. If that one is busy with a long transaction, others
//! should take its lanes. So while some workers are awake, one sleeper is the *monitor*, and looks
//! for such lanes now and then. When all are asleep there is no timer at all.
//!
//! A worker that shares a core with its producer runs only by taking turns with it, and each turn
//! is a sleep and a wake-up. So where lanes may be stolen, one worker that polls on another core
//! *offers* to stand in. A producer accepts by swapping its lane for the offer, and then wakes
//! nobody. The worker withdraws the offer by a swap too, so it cannot miss the acceptance. It then
//! runs the lane, and wakes the lane's own worker for whatever is left.

use std::time::Duration;

use crossbeam_utils::CachePadded;

use crate::adapt::tuning::STUCK_NANOS;
use crate::platform::Barrier;
use crate::sync::{
    Acquire, AtomicU8, AtomicUsize, Condvar, Mutex, Relaxed, Release, SeqCst, fence,
};
use crate::tx::role;
use crate::wait::{self, Presence};

const AWAKE: u8 = 0;
const ASLEEP: u8 = 1;
const GONE: u8 = 2;
const NO_OFFER: usize = usize::MAX;
const OFFERED: usize = usize::MAX - 1;
const MONITOR_INTERVAL: Duration = Duration::from_nanos(STUCK_NANOS);

#[derive(Default)]
struct Parker {
    state: AtomicU8,
    condvar: Condvar,
    /// On its own cache line, since the worker writes it while producers keep reading `state`.
    presence: CachePadded<Presence>,
}

struct IdleSet {
    awake: usize,
    monitor: Option<usize>,
}

pub(crate) struct Sleep {
    barrier: Barrier,
    may_steal: bool,
    parkers: Box<[CachePadded<Parker>]>,
    idle_set: CachePadded<Mutex<IdleSet>>,
    /// `NO_OFFER`, `OFFERED`, or the lane for which the offer has been accepted.
    offer: CachePadded<AtomicUsize>,
}

impl Sleep {
    pub(crate) fn new(workers: usize, may_steal: bool) -> Self {
        Self {
            barrier: Barrier::new(),
            may_steal,
            parkers: (0..workers).map(|_| CachePadded::default()).collect(),
            idle_set: CachePadded::new(Mutex::new(IdleSet {
                awake: workers,
                monitor: None,
            })),
            offer: CachePadded::new(AtomicUsize::new(NO_OFFER)),
        }
    }

    /// Whether `worker` will see a new record in a ring of its own. If not, the caller goes on to
    /// `wake_or_hand_over`.
    #[inline]
    pub(crate) fn is_awake_after_push(&self, worker: usize) -> bool {
        self.barrier.light();
        self.parkers[worker].state.load(Relaxed) == AWAKE
    }

    /// Tells `worker` of a new record in its `lane`. Returns false if it is gone.
    pub(crate) fn wake_or_hand_over(&self, worker: usize, lane: usize) -> bool {
        // Hand over only if the lane's worker would take this core, and no other worker is awake
        // here: the offer might come from that worker.
        let is_better_elsewhere = cfg!(keylane_loom)
            || self.parkers[worker].presence.was_here() && !wait::shares_core_with_worker();
        // Release: pairs with the swap in `poll`, whose worker then sees the record.
        let accept = || self.offer.compare_exchange(OFFERED, lane, Release, Relaxed);
        self.may_steal && is_better_elsewhere && accept().is_ok() || self.wake(worker) != GONE
    }

    /// Tells `worker` of other work. Returns false if it is gone.
    pub(crate) fn notify(&self, worker: usize) -> bool {
        fence(SeqCst);
        self.parkers[worker].state.load(Relaxed) == AWAKE || self.wake(worker) != GONE
    }

    /// Polls for a moment. Returns whether `has_work` held, and the lane that `worker` has been
    /// handed, which it must then run.
    pub(crate) fn poll(
        &self,
        worker: usize,
        mut has_work: impl FnMut() -> bool,
    ) -> (bool, Option<usize>) {
        let presence = &self.parkers[worker].presence;
        if has_work() {
            return (true, None);
        }
        // Relaxed: an offer publishes nothing.
        let offer = || {
            self.offer
                .compare_exchange(NO_OFFER, OFFERED, Relaxed, Relaxed)
        };
        let offers = self.may_steal && self.offer.load(Relaxed) == NO_OFFER && offer().is_ok();
        let found = presence.poll(|| offers && self.offer.load(Relaxed) != OFFERED || has_work());
        // Acquire: pairs with `wake_or_hand_over`.
        let answer = offers.then(|| self.offer.swap(NO_OFFER, Acquire));
        (found, answer.filter(|&lane| lane != OFFERED))
    }

    /// Wakes one sleeper, if there is one, for work that any worker can do.
    pub(crate) fn notify_any(&self) {
        fence(SeqCst);
        let is_asleep = |worker: &usize| self.parkers[*worker].state.load(Relaxed) == ASLEEP;
        (0..self.parkers.len())
            .filter(is_asleep)
            .any(|worker| self.wake(worker) == ASLEEP);
    }

    pub(crate) fn notify_all(&self) {
        for worker in 0..self.parkers.len() {
            self.notify(worker);
        }
    }

    /// Returns the state that the worker was in.
    #[cold]
    fn wake(&self, worker: usize) -> u8 {
        let parker = &self.parkers[worker];
        if let Err(state) = parker
            .state
            .compare_exchange(ASLEEP, AWAKE, Relaxed, Relaxed)
        {
            return state;
        }
        parker.presence.wake(!role::is_worker());
        // The sleeper reads its state under this lock, so it is not between reading and waiting.
        drop(self.idle_set.lock());
        parker.condvar.notify_all();
        ASLEEP
    }

    /// Sleeps until woken, unless `has_work`. A monitor also gets up when `can_steal`.
    pub(crate) fn sleep(
        &self,
        worker: usize,
        has_work: impl Fn() -> bool,
        can_steal: impl Fn() -> bool,
    ) {
        let parker = &self.parkers[worker];
        parker.state.store(ASLEEP, Relaxed);
        let fenced = self.barrier.heavy();
        if has_work() {
            parker.state.store(AWAKE, Relaxed);
            return;
        }
        let mut idle_set = self.idle_set.lock();
        idle_set.awake -= 1;
        if parker.state.load(Relaxed) == ASLEEP {
            parker.presence.leave();
        }
        while parker.state.load(Relaxed) == ASLEEP {
            let monitor = idle_set.monitor.or(Some(worker));
            idle_set.monitor = monitor.filter(|_| self.may_steal && idle_set.awake > 0);
            let monitors = idle_set.monitor == Some(worker);
            // Without the barrier a wake-up could be missed, so look again from time to time.
            idle_set = parker
                .condvar
                .wait(idle_set, (monitors || !fenced).then_some(MONITOR_INTERVAL));
            if monitors && can_steal() || !fenced && has_work() {
                parker.state.store(AWAKE, Relaxed);
            }
        }
        parker.presence.run_here();
        idle_set.awake += 1;
        idle_set.monitor.take_if(|monitor| *monitor == worker);
        if self.may_steal && idle_set.monitor.is_none() {
            // The sleeper that gets this signal becomes the monitor. If it is woken for work
            // instead, it signals the next.
            let sleeper = self
                .parkers
                .iter()
                .find(|parker| parker.state.load(Relaxed) == ASLEEP);
            drop(idle_set);
            sleeper.inspect(|parker| parker.condvar.notify_all());
        }
    }

    /// Lets `worker` sleep somewhere else, in `wait`.
    pub(crate) fn sleep_in(&self, worker: usize, wait: impl FnOnce()) {
        let presence = &self.parkers[worker].presence;
        presence.leave();
        wait();
        presence.run_here();
    }

    /// Announces that `worker` has stopped. It must then cancel what is in its lanes.
    pub(crate) fn leave(&self, worker: usize) {
        self.parkers[worker].state.store(GONE, Relaxed);
        self.parkers[worker].presence.leave();
        if !self.barrier.heavy() {
            std::thread::sleep(MONITOR_INTERVAL);
        }
    }
}
