//! What a round's tasks have done so far, and whether a later task's speculative run still holds.
//!
//! Logs are replayed in order, so writes never conflict with each other: of Janus's two tests,
//! only the one for reads is needed.

use std::collections::BTreeSet;

use foldhash::{HashMap, HashSet};

use super::Rules;
use super::rules::Query;
use crate::lock::RecordedAccess;
use crate::operation::{Description, Sequence};
use crate::tx::{Described, Location, SpeculativeRun, Step};
use crate::{Tx, TxResult};

/// The rules of one run, and how well they serve.
pub(super) struct RuleCache {
    rules: Rules,
    learns: bool,
    pub(super) lookups: BTreeSet<Query>,
    pub(super) misses: BTreeSet<Query>,
}

impl RuleCache {
    pub(super) fn new(trained: Option<Rules>) -> Self {
        Self {
            learns: trained.is_none(),
            rules: trained.unwrap_or_default(),
            lookups: BTreeSet::new(),
            misses: BTreeSet::new(),
        }
    }

    /// Whether `later` still holds after `earlier`. With no rule, the two conflict.
    fn admits(&mut self, earlier: &Sequence, later: &Sequence) -> bool {
        let query = (earlier.shape(), later.shape());
        let mut condition = self.rules.get(&query);
        if condition.is_none() {
            condition = self.learns.then(|| self.rules.learn(&query)).flatten();
            self.misses.insert(query.clone());
        }
        self.lookups.insert(query);
        condition.is_some_and(|condition| condition.holds(earlier, later))
    }
}

#[derive(Default)]
pub(super) struct History {
    /// The objects that have been written.
    changed: HashSet<usize>,
    /// What named operations have written, by place.
    described: HashMap<Location, Description>,
    /// The collections that were written in other ways.
    undescribed: HashSet<usize>,
    /// Whether a task has written without a speculative run, so that it is unknown which
    /// collections the task wrote.
    has_gaps: bool,
    /// The objects whose stale reads the user allows.
    harmless: Vec<usize>,
}

impl History {
    pub(super) fn new(tasks: usize, harmless: Vec<usize>) -> Self {
        Self {
            changed: HashSet::with_capacity_and_hasher(tasks, Default::default()),
            harmless,
            ..Self::default()
        }
    }

    pub(super) fn admits<R>(
        &self,
        run_ahead: &SpeculativeRun<'_, R>,
        rule_cache: &mut RuleCache,
    ) -> bool {
        !self.has_changed(&run_ahead.reads)
            && run_ahead
                .described()
                .all(|(location, described)| self.admits_at(location, described, rule_cache))
    }

    fn has_changed(&self, reads: &[RecordedAccess]) -> bool {
        reads
            .iter()
            .any(|read| self.changed.contains(&read.address))
    }

    fn admits_at(
        &self,
        location: &Location,
        described: &Described,
        rule_cache: &mut RuleCache,
    ) -> bool {
        let mut places = described.description.places();
        if !self.has_changed(&described.reads) {
            return true;
        }
        if self.has_gaps || self.undescribed.contains(&location.0) {
            return !places.any(|(_, sequence)| sequence.selects());
        }
        self.described.get(location).is_none_or(|history| {
            places.all(|(place, later)| {
                let earlier = history.sequence(place);
                earlier.is_empty() || rule_cache.admits(earlier, later)
            })
        })
    }

    /// Applies a speculative run's writes, and notes them. Runs `task` if the replay fails.
    pub(super) fn replay<'scope, R>(
        &mut self,
        tx: &mut Tx<'scope>,
        mut run_ahead: SpeculativeRun<'scope, R>,
        task: impl FnOnce(&mut Tx<'scope>) -> TxResult<R>,
    ) -> TxResult<Step<R>> {
        self.undescribed.extend(run_ahead.undescribed());
        let described = run_ahead.take_described();
        let Some(step) = tx.replay(run_ahead)? else {
            return self.run(tx, task);
        };
        if matches!(step, Step::Ended(Ok(_))) {
            for (location, Described { description, .. }) in described {
                let history = self.described.entry(location).or_default();
                history.add_writes(&description);
            }
        }
        self.note_writes(tx, &step);
        Ok(step)
    }

    /// Runs a task with no speculative run, and notes what it wrote.
    pub(super) fn run<'scope, R>(
        &mut self,
        tx: &mut Tx<'scope>,
        task: impl FnOnce(&mut Tx<'scope>) -> TxResult<R>,
    ) -> TxResult<Step<R>> {
        let step = tx.step(task)?;
        self.has_gaps |= self.note_writes(tx, &step);
        Ok(step)
    }

    /// Notes the step's writes, unless it rolled back. Returns whether it left any write.
    fn note_writes<R>(&mut self, tx: &mut Tx<'_>, step: &Step<R>) -> bool {
        let (stands, mut wrote) = (matches!(step, Step::Ended(Ok(_))), false);
        tx.drain_writes(|address| {
            wrote |= stands;
            if stands && !self.harmless.contains(&address) {
                self.changed.insert(address);
            }
        });
        wrote
    }
}
