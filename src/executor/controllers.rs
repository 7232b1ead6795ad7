//! What `Adaptive` has learned about each loop that it has run lately.

use std::collections::VecDeque;
use std::panic::Location;

use crate::partition::{Controller, Mode, Parallelism, Policy, Scheduler};
use crate::sync::Mutex;

const LOOPS_MAX: usize = 64;

/// A call of `for_each` in the user's source, with the type of its body, which tells apart the
/// callers of a generic function.
pub(crate) type CallSite = (&'static Location<'static>, &'static str);

pub(crate) struct Controllers {
    workers: usize,
    /// What a new loop starts with. `None` under the other schedulers.
    first: Option<Controller>,
    /// The latest first.
    known: Mutex<VecDeque<(CallSite, Controller)>>,
}

impl Controllers {
    pub(crate) fn new(policy: &Policy, workers: usize) -> Self {
        let adapts = policy.scheduler == Scheduler::Adaptive;
        Self {
            workers,
            first: adapts.then(|| Controller::new(workers, policy.repartitions_constantly)),
            known: Mutex::default(),
        }
    }

    pub(crate) fn is_forced(&self) -> bool {
        self.first.as_ref().is_some_and(Controller::is_forced)
    }

    /// A controller for the calls that come through rings, if there is any choice to make.
    pub(crate) fn for_rings(&self) -> Option<Controller> {
        self.first.clone().filter(|_| self.workers > 1)
    }

    /// A copy, so that threads which run the same loop at once do not mix their measurements.
    pub(crate) fn get(&self, site: CallSite) -> Option<Controller> {
        let first = self.first.as_ref()?;
        let known = self.known.lock();
        let found = known.iter().find(|(other, _)| *other == site);
        Some(found.map_or(first, |(_, controller)| controller).clone())
    }

    pub(crate) fn store(&self, site: CallSite, controller: Controller) {
        let mut known = self.known.lock();
        known.retain(|(other, _)| *other != site);
        known.truncate(LOOPS_MAX - 1);
        known.push_front((site, controller));
    }

    pub(crate) fn latest(&self) -> Parallelism {
        let known = self.known.lock();
        let untried = || Parallelism {
            mode: Mode::parallel(self.workers),
            ..Parallelism::default()
        };
        known
            .front()
            .map_or_else(untried, |(_, latest)| latest.chosen().clone())
    }
}
