//! Decides whether a history is strictly serializable, opaque and ordered per key.
//!
//! Each attempt takes a moment from one clock at the end of its body. Sorting by it proposes a
//! serial order that agrees with real time, and the model verifies that order: every value that
//! any attempt saw, rolled back or not, must be the one that a sequential run gives. Each
//! snapshot must be the state after some prefix of that order, which ends while it was being taken.
//!
//! A log proposes a second order, which has to be as good. Replaying its events has to give each
//! snapshot's state at the position that the snapshot names.

use std::collections::HashMap;

use keylane::Key;

use super::model::{Model, Stop};
use super::script::{Ending, Script};
use super::world::{Attempt, Event, Snapshot};

#[derive(Clone, Debug)]
pub(super) struct Transaction {
    /// Its place in the history. A source sends its transactions in this order.
    pub(super) number: usize,
    pub(super) source: usize,
    pub(super) key: u64,
    pub(super) script: Script,
}

impl Transaction {
    /// Its key, with a second that is as likely to be wrong as right.
    pub(super) fn both_keys(&self) -> Key {
        Key::from(self.key).also(Key::hashed(self.number).point() % super::KEYS)
    }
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
    /// The events of each transaction, as the reader got them, if there was a log.
    pub(super) log: Option<Vec<Vec<Event>>>,
}

const NOT_LOGGED: u64 = u64::MAX;

impl History {
    pub(super) fn check(&mut self, ordered: bool) -> Result<(), String> {
        self.attempts.sort_by_key(|attempt| attempt.moment);
        let moments = self.each_ran_once()?;
        self.replies_are_true(&moments)?;
        if ordered {
            self.keys_kept_their_order(&moments)?;
        }
        self.is_serial()?;
        let Some(log) = &self.log else { return Ok(()) };
        let places = self.log_is_serial(log)?;
        if ordered {
            self.keys_kept_their_order(&places)?;
        }
        self.log_keeps_real_time(&places)?;
        self.log_gives_the_snapshots(log)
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
        for it in self
            .transactions
            .iter()
            .filter(|it| moments[it.number] != NOT_LOGGED)
        {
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
            unmatched.retain(|Snapshot { taken, state, .. }| {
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
        unmatched.retain(|it| it.taken.end < since || it.state != model.state());
        match unmatched.first() {
            Some(snapshot) => Err(format!("no prefix gives {snapshot:?}")),
            None => Ok(()),
        }
    }

    /// Each transaction's place in the log, if each that committed is there once, and saw what a
    /// run in that order gives.
    fn log_is_serial(&self, log: &[Vec<Event>]) -> Result<Vec<u64>, String> {
        let complete = self.attempts.iter().filter(|attempt| attempt.complete);
        let seen: HashMap<_, _> = complete.map(|it| (it.transaction, &it.seen)).collect();
        let (mut model, mut places) = (Model::default(), vec![NOT_LOGGED; self.transactions.len()]);
        for (place, events) in (0..).zip(log) {
            let begins = events
                .iter()
                .filter(|event| matches!(event, Event::Begin(_)));
            let (&Event::Begin(number), 1) = (&events[0], begins.count()) else {
                return Err(format!("the log has these as one transaction: {events:?}"));
            };
            if std::mem::replace(&mut places[number], place) != NOT_LOGGED {
                return Err(format!("the log has {number} twice"));
            }
            if let Err(Stop::Differs(how)) =
                model.replay(&self.transactions[number].script, seen[&number])
            {
                return Err(format!("the log's order is not serial at {number}: {how}"));
            }
        }
        let is_wrong = |it: &&Transaction| {
            (it.script.ending == Ending::Commit) == (places[it.number] == NOT_LOGGED)
        };
        match self.transactions.iter().find(is_wrong) {
            Some(it) => Err(format!("the log disagrees with the ending of {it:?}")),
            None => Ok(places),
        }
    }

    /// A transaction that was answered before another's body ended comes before it.
    fn log_keeps_real_time(&self, places: &[u64]) -> Result<(), String> {
        let answers = self
            .replies
            .iter()
            .map(|it| (it.moment, it.transaction, true));
        let ends = self.attempts.iter().filter(|it| it.complete);
        let mut all =
            Vec::from_iter(answers.chain(ends.map(|it| (it.moment, it.transaction, false))));
        all.retain(|&(_, number, _)| places[number] != NOT_LOGGED);
        all.sort_unstable();
        let mut answered = 0;
        for (_, number, is_answer) in all {
            if is_answer {
                answered = answered.max(places[number]);
            } else if places[number] < answered {
                return Err(format!(
                    "the log has {number} before one that was answered earlier"
                ));
            }
        }
        Ok(())
    }

    fn log_gives_the_snapshots(&self, log: &[Vec<Event>]) -> Result<(), String> {
        let mut snapshots = Vec::from_iter(&self.snapshots);
        snapshots.sort_by_key(|snapshot| snapshot.position);
        let (mut model, mut position, mut log) = (Model::default(), 0, log.iter());
        for snapshot in snapshots {
            while position < snapshot.position
                && let Some(events) = log.next()
            {
                position += events.len() as u64;
                for event in events {
                    if let Event::Step(step) = event {
                        model.step(step);
                    }
                }
            }
            if position != snapshot.position || model.state() != snapshot.state {
                return Err(format!("replaying the log does not give {snapshot:?}"));
            }
        }
        Ok(())
    }
}
