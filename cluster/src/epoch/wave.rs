//! Runs one wave on the executor, and trades its offers and outcomes with the other processes.

use std::sync::Mutex;

use keylane::{Key, Tx, TxResult};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::plan::{Action, Declared, Plan, Step};
use super::{Epoch, Id, not_deterministic};
use crate::net::Purpose;
use crate::{Command, Entries, Error, Outcome, codec};

/// One item of a message that follows some work.
#[derive(Serialize, Deserialize)]
pub(super) enum Note<K, V, O> {
    /// The value of a task's key with this number.
    Offer(Id, u16, Option<V>),
    /// What became of the addressee's command with this index.
    Outcome(u32, O),
    /// A lent entry comes home.
    Entry(K, V),
}

pub(super) type NoteOf<C> = Note<<C as Command>::Key, <C as Command>::Value, Outcome<C>>;

enum Yield<C: Command> {
    Offer(u16, Option<C::Value>),
    Outcome(Outcome<C>),
}

/// A step as a worker sees it. It points straight at what it needs, since each pointer followed
/// is a miss in that worker's cache.
struct Work<'a, C: Command> {
    step: Step<'a, C::Key>,
    command: &'a C,
    keys: &'a [Declared<'a, C>],
    /// An attempt that is rolled back is overwritten by the one that commits.
    yielded: Mutex<Option<Yield<C>>>,
}

impl<C: Command> Epoch<'_, C> {
    /// Returns how many tasks each process has left.
    pub(super) fn wave(&mut self, plan: &mut Plan<C>) -> Result<Vec<usize>, Error> {
        let steps = plan.next_wave();
        let mut messages = vec![codec::encode(&plan.unfinished.len())?; self.network.processes()];
        self.perform(plan, steps, &mut messages)?;

        let mut left_by_process = Vec::new();
        for message in self.network.exchange(Purpose::Wave, messages)? {
            let mut bytes = &message[..];
            left_by_process.push(codec::take(&mut bytes)?);
            while !bytes.is_empty() {
                match codec::take::<NoteOf<C>>(&mut bytes)? {
                    Note::Offer(id, number, value) => plan.accept(id, number, value)?,
                    note => self.file(note)?,
                }
            }
        }
        Ok(left_by_process)
    }

    /// Puts an outcome or an entry where it belongs.
    pub(super) fn file(&mut self, note: NoteOf<C>) -> Result<(), Error> {
        match note {
            Note::Outcome(index, outcome) => {
                let place = self.outcomes.get_mut(index as usize);
                *place.ok_or_else(not_deterministic)? = Some(outcome);
                Ok(())
            }
            Note::Entry(key, value) => self.store.put(&key, &value),
            Note::Offer(..) => Err(not_deterministic()),
        }
    }

    /// Runs the steps, and adds what they yield to `messages`.
    pub(super) fn perform<'a>(
        &mut self,
        plan: &'a Plan<C>,
        steps: Vec<Step<'a, C::Key>>,
        messages: &mut [Vec<u8>],
    ) -> Result<(), Error> {
        let (map, here) = (&self.store.map, plan.here);
        let prepare = |step: Step<'a, _>| Work {
            command: &plan.tasks[step.task].command,
            keys: plan.keys_of(step.task),
            yielded: Mutex::new(None),
            step,
        };
        let works: Vec<_> = steps.into_iter().map(prepare).collect();
        self.store.executor.for_each(
            &works,
            |work| match work.step.group {
                Some(key) => map.key_of(key),
                None => Key::from(work.step.task as u64),
            },
            |work, tx| {
                let yielded = take_step(map, here, work, tx)?;
                *work.yielded.lock().expect("storing does not panic") = Some(yielded);
                Ok(())
            },
        )?;

        for Work { step, yielded, .. } in works {
            let id = plan.tasks[step.task].id;
            let yielded = yielded.into_inner().ok().flatten();
            match yielded.expect("no step aborts, and for_each reports panics") {
                Yield::Offer(number, value) => {
                    let note = NoteOf::<C>::Offer(id, number, value);
                    let mut told = SmallVec::<[usize; 4]>::from_slice(&[plan.here]);
                    for key in plan.keys_of(step.task) {
                        if !told.contains(&key.owner) {
                            told.push(key.owner);
                            codec::append(&mut messages[key.owner], &note)?;
                        }
                    }
                }
                Yield::Outcome(outcome) => {
                    let (note, submitter) =
                        (Note::Outcome(id.index, outcome), id.submitter as usize);
                    if submitter == plan.here {
                        self.file(note)?;
                    } else if plan.speaks_for(step.task) {
                        codec::append(&mut messages[submitter], &note)?;
                    }
                }
            }
        }
        Ok(())
    }
}

fn take_step<C: Command>(
    map: &keylane::TxHashMap<C::Key, C::Value>,
    here: usize,
    work: &Work<C>,
    tx: &mut Tx,
) -> TxResult<Yield<C>> {
    let keys = work.keys;
    if let Action::Offer(number) = work.step.action {
        return Ok(Yield::Offer(
            number,
            map.get(tx, keys[usize::from(number)].key)?,
        ));
    }
    let mut entries = Entries::new();
    for declared in keys {
        let value = if declared.owner == here {
            map.get(tx, declared.key)?
        } else {
            declared.offered.clone()
        };
        entries.declare(declared.key, value);
    }
    let outcome = entries.run(work.command);
    if outcome.is_ok() {
        for (entry, declared) in entries.declared.drain(..).zip(keys) {
            match entry.value {
                _ if !entry.written || declared.owner != here => {}
                Some(value) => map.put(tx, entry.key.clone(), value)?,
                None => map.delete(tx, entry.key)?,
            }
        }
    }
    Ok(Yield::Outcome(outcome))
}
