//! Decides whether a history is strictly serializable, opaque and ordered per key.
//!
//! Each attempt takes a moment from one clock at the end of its body. Sorting by it proposes a
//! serial order that agrees with real time, and the model verifies that order: every value that
//! any attempt saw, rolled back or not, must be the one that a sequential run gives. Each
//! snapshot must be the state after some prefix of that order, which ends while it was being taken.

use std::collections::HashMap;

use super::model::{Model, Stop};
use super::script::{Ending, Script};
use super::world::{Attempt, Snapshot};

#[derive(Clone, Debug)]
pub(super) struct Transaction {
    /// Its place in the history. A source sends its transactions in this order.
    pub(super) number: usize,
    pub(super) source: usize,
    pub(super) key: u64,
    pub(super) script: Script,
}

/// What a caller or a callback was told, and when.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reply {
    pub(super) transaction: usize,
    pub(super) moment: u64,
    pub(super) ending: Ending,
}

#[derive(Clone)]
pub(super) struct History {
    pub(super) transactions: Vec<Transaction>,
    pub(super) attempts: Vec<Attempt>,
    pub(super) replies: Vec<Reply>,
    pub(super) snapshots: Vec<Snapshot>,
}

impl History {
    pub(super) fn check(&mut self, ordered: bool) -> Result<(), String> {
        self.attempts.sort_by_key(|attempt| attempt.moment);
        let moments = self.each_ran_once()?;
        self.replies_are_true(&moments)?;
        if ordered {
            self.keys_kept_their_order(&moments)?;
        }
        self.is_serial()
    }

    /// The moment of each transaction's one complete attempt.
    fn each_ran_once(&self) -> Result<Vec<u64>, String> {
        let mut moments = vec![None; self.transactions.len()];
        for attempt in &self.attempts {
            let number = attempt.transaction;
            if moments[number].is_some() {
                return Err(format!("{number} ran again after it was over"));
            }
            moments[number] = attempt.complete.then_some(attempt.moment);
        }
        let ran = |(number, moment): (_, Option<_>)| moment.ok_or(format!("{number} never ran"));
        moments.into_iter().enumerate().map(ran).collect()
    }

    fn replies_are_true(&self, moments: &[u64]) -> Result<(), String> {
        let is_false = |reply: &&Reply| {
            reply.moment < moments[reply.transaction]
                || reply.ending != self.transactions[reply.transaction].script.ending
        };
        match self.replies.iter().find(is_false) {
            Some(reply) => Err(format!("{reply:?} is early or wrong")),
            None => Ok(()),
        }
    }

    fn keys_kept_their_order(&self, moments: &[u64]) -> Result<(), String> {
        let mut latest = HashMap::new();
        for it in &self.transactions {
            if let Some(before) = latest.insert((it.source, it.key), it.number)
                && moments[before] > moments[it.number]
            {
                return Err(format!("{} overtook {before} on key {}", it.number, it.key));
            }
        }
        Ok(())
    }

    fn is_serial(&self) -> Result<(), String> {
        let mut model = Model::default();
        let (mut unmatched, mut since) = (Vec::from_iter(&self.snapshots), 0);
        for attempt in &self.attempts {
            // The model's state lasted from `since` until this attempt.
            unmatched.retain(|Snapshot { taken, state }| {
                taken.end < since || attempt.moment < taken.start || *state != model.state()
            });
            since = attempt.moment;
            let transaction = &self.transactions[attempt.transaction];
            match model.replay(&transaction.script, &attempt.seen) {
                Ok(()) => {}
                Err(Stop::CutShort) if !attempt.complete => {}
                Err(Stop::CutShort) => return Err(format!("{attempt:?} skipped a step")),
                Err(Stop::Differs(how)) => {
                    return Err(format!(
                        "not serial: {how}\nin {transaction:?}\n{attempt:?}"
                    ));
                }
            }
        }
        match unmatched.first() {
            Some(snapshot) => Err(format!("no prefix gives {snapshot:?}")),
            None => Ok(()),
        }
    }
}
