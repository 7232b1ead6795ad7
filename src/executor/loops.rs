//! What `Adaptive` has learned about each loop that it has run lately.

use std::collections::VecDeque;
use std::panic::Location;

use crate::adapt::{Mode, ModeChooser, Parallelism};
use crate::partition::{Policy, Scheduler};
use crate::sync::Mutex;

const LOOPS_MAX: usize = 64;

/// A call of `for_each` in the user's source, with the type of its body, which tells apart the
/// callers of a generic function.
pub(crate) type CallSite = (&'static Location<'static>, &'static str);

pub(crate) struct Loops {
    workers: usize,
    /// What a new loop starts with. `None` under the other schedulers.
    first: Option<ModeChooser>,
    /// The latest first.
    known: Mutex<VecDeque<(CallSite, ModeChooser)>>,
}

impl Loops {
    pub(crate) fn new(policy: &Policy, workers: usize) -> Self {
        let adapts = policy.scheduler == Scheduler::Adaptive;
        Self {
            workers,
            first: adapts.then(|| {
                ModeChooser::new(workers, policy.repartitions_constantly)
                    .preferring_pairs(policy.prefers_pairs)
            }),
            known: Mutex::default(),
        }
    }

    pub(crate) fn is_forced(&self) -> bool {
        self.first.as_ref().is_some_and(ModeChooser::is_forced)
    }

    /// A chooser for the calls that come through rings, if there is any choice to make.
    pub(crate) fn for_rings(&self) -> Option<ModeChooser> {
        self.first.clone().filter(|_| self.workers > 1)
    }

    /// A copy, so that threads which run the same loop at once do not mix their measurements.
    pub(crate) fn get(&self, site: CallSite) -> Option<ModeChooser> {
        let first = self.first.as_ref()?;
        let known = self.known.lock();
        let found = known.iter().find(|(other, _)| *other == site);
        Some(found.map_or(first, |(_, chooser)| chooser).clone())
    }

    pub(crate) fn store(&self, site: CallSite, chooser: ModeChooser) {
        let mut known = self.known.lock();
        known.retain(|(other, _)| *other != site);
        known.truncate(LOOPS_MAX - 1);
        known.push_front((site, chooser));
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
