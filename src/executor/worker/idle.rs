//! Puts idle workers to sleep, and wakes them.
//!
//! A worker is `AWAKE`, `ASLEEP` or `GONE`. Only it makes itself asleep or gone; anyone may wake it.
//!
//! - A worker writes `ASLEEP`, passes the heavy barrier, and looks for work once more.
//! - Whoever gives it work writes that, passes a barrier, and reads the worker's state.
//!
//! If the worker's barrier comes first, the giver sees `ASLEEP` and wakes it. If the giver's
//! comes first, the worker sees the work. `GONE` is announced the same way, so work that arrives
//! late is swept up by one side or the other. States are `Relaxed`: the barriers order them.
//!
//! Only a lane's own worker is woken for it. If that one is stuck in a long transaction, others
//! should take its lanes. So while some workers are awake, one sleeper keeps *watch*, and looks
//! for such lanes every millisecond. When all are asleep there is no timer at all.

use std::time::Duration;

use crossbeam_utils::CachePadded;

use crate::platform::Barrier;
use crate::sync::{AtomicU8, Condvar, Mutex, Relaxed, SeqCst, fence};

const AWAKE: u8 = 0;
const ASLEEP: u8 = 1;
const GONE: u8 = 2;
const WATCH_INTERVAL: Duration = Duration::from_millis(1);

#[derive(Default)]
struct Bed {
    state: AtomicU8,
    alarm: Condvar,
}

struct Roster {
    awake: usize,
    watcher: Option<usize>,
}

pub(crate) struct Sleep {
    barrier: Barrier,
    keeps_watch: bool,
    beds: Box<[CachePadded<Bed>]>,
    roster: CachePadded<Mutex<Roster>>,
}

impl Sleep {
    pub(crate) fn new(workers: usize, keeps_watch: bool) -> Self {
        Self {
            barrier: Barrier::new(),
            keeps_watch,
            beds: (0..workers).map(|_| CachePadded::default()).collect(),
            roster: CachePadded::new(Mutex::new(Roster {
                awake: workers,
                watcher: None,
            })),
        }
    }

    /// Tells `worker` of a record just written to its ring. Returns false if it is gone.
    #[inline(always)]
    pub(crate) fn alert_after_push(&self, worker: usize) -> bool {
        self.barrier.light();
        self.beds[worker].state.load(Relaxed) == AWAKE || self.rouse(worker) != GONE
    }

    /// Tells `worker` of other work. Returns false if it is gone.
    pub(crate) fn alert(&self, worker: usize) -> bool {
        fence(SeqCst);
        self.alert_after_push(worker)
    }

    /// Wakes one sleeper, if there is one, for work that any worker can do.
    pub(crate) fn alert_any(&self) {
        fence(SeqCst);
        let is_asleep = |worker: &usize| self.beds[*worker].state.load(Relaxed) == ASLEEP;
        (0..self.beds.len())
            .filter(is_asleep)
            .any(|worker| self.rouse(worker) == ASLEEP);
    }

    pub(crate) fn alert_all(&self) {
        for worker in 0..self.beds.len() {
            self.alert(worker);
        }
    }

    /// Returns the state that the worker was in.
    #[cold]
    fn rouse(&self, worker: usize) -> u8 {
        let bed = &self.beds[worker];
        if let Err(state) = bed.state.compare_exchange(ASLEEP, AWAKE, Relaxed, Relaxed) {
            return state;
        }
        // The sleeper reads its state under this lock, so it is not between reading and waiting.
        drop(self.roster.lock());
        bed.alarm.notify_all();
        ASLEEP
    }

    /// Sleeps until woken, unless `has_work`. A watcher also gets up when `can_steal`.
    pub(crate) fn sleep(
        &self,
        worker: usize,
        has_work: impl Fn() -> bool,
        can_steal: impl Fn() -> bool,
    ) {
        let bed = &self.beds[worker];
        bed.state.store(ASLEEP, Relaxed);
        let fenced = self.barrier.heavy();
        if has_work() {
            bed.state.store(AWAKE, Relaxed);
            return;
        }
        let mut roster = self.roster.lock();
        roster.awake -= 1;
        while bed.state.load(Relaxed) == ASLEEP {
            let watcher = roster.watcher.or(Some(worker));
            roster.watcher = watcher.filter(|_| self.keeps_watch && roster.awake > 0);
            let watches = roster.watcher == Some(worker);
            // Without the barrier a wake-up could be missed, so look again from time to time.
            roster = bed
                .alarm
                .wait(roster, (watches || !fenced).then_some(WATCH_INTERVAL));
            if watches && can_steal() || !fenced && has_work() {
                bed.state.store(AWAKE, Relaxed);
            }
        }
        roster.awake += 1;
        roster.watcher.take_if(|watcher| *watcher == worker);
        if self.keeps_watch && roster.watcher.is_none() {
            // Any sleeper that is stirred takes up the watch, or wakes and stirs the next.
            let sleeper = self
                .beds
                .iter()
                .find(|bed| bed.state.load(Relaxed) == ASLEEP);
            drop(roster);
            sleeper.inspect(|bed| bed.alarm.notify_all());
        }
    }

    /// Announces that `worker` has stopped. It must then sweep its lanes.
    pub(crate) fn leave(&self, worker: usize) {
        self.beds[worker].state.store(GONE, Relaxed);
        if !self.barrier.heavy() {
            std::thread::sleep(WATCH_INTERVAL);
        }
    }
}
