//! Finishes an epoch on one process, when its commands wait for each other in long chains.

use serde::{Deserialize, Serialize};

use super::plan::Plan;
use super::wave::NoteOf;
use super::{Epoch, Task};
use crate::net::Purpose;
use crate::{Command, Error, codec};

#[derive(Serialize, Deserialize)]
enum Loan<T, K, V> {
    Task(T),
    Entry(K, V),
}

impl<C: Command> Epoch<'_, C> {
    pub(super) fn lend(&mut self, plan: &Plan<C>, borrower: usize) -> Result<(), Error> {
        let here = plan.here;
        let mut messages = self.network.blank_messages();
        let loans = &mut messages[borrower];
        let mut lent = foldhash::HashSet::default();
        for &task in &plan.unfinished {
            if plan.speaks_for(task) {
                codec::append(loans, &Loan::<_, (), ()>::Task(&plan.tasks[task]))?;
            }
            for key in plan.keys_of(task) {
                if key.owner == here
                    && here != borrower
                    && lent.insert(key.key)
                    && let Some(value) = self.store.remove(key.key)?
                {
                    codec::append(loans, &Loan::<(), _, _>::Entry(key.key, value))?;
                }
            }
        }

        let mut tasks: Vec<Task<C>> = Vec::new();
        for message in self.network.exchange(Purpose::Lend, messages)? {
            let mut bytes = &message[..];
            while !bytes.is_empty() {
                match codec::take(&mut bytes)? {
                    Loan::Task(task) => tasks.push(task),
                    Loan::Entry(key, value) => self.store.put(&key, &value)?,
                }
            }
        }
        tasks.sort_by_key(|task| task.id);

        let messages = self.run_borrowed(&tasks)?;
        for message in self.network.exchange(Purpose::Return, messages)? {
            let mut bytes = &message[..];
            while !bytes.is_empty() {
                self.file(codec::take(&mut bytes)?)?;
            }
        }
        Ok(())
    }

    /// Returns the outcomes and entries to send back. Only the borrower has any tasks.
    fn run_borrowed(&mut self, tasks: &[Task<C>]) -> Result<Vec<Vec<u8>>, Error> {
        let here = self.network.process();
        let mut messages = self.network.blank_messages();
        let mut plan = Plan::new(tasks, here, |_| here)?;
        let steps = plan.next_wave();
        self.perform(&plan, steps, &mut messages)?;

        let mut returned = foldhash::HashSet::default();
        for key in tasks.iter().flat_map(|task| task.command.keys()) {
            let owner = self.balancer.owners.of::<C>(key);
            if owner != here
                && returned.insert(key)
                && let Some(value) = self.store.remove(key)?
            {
                codec::append(
                    &mut messages[owner],
                    &NoteOf::<C>::Entry(key.clone(), value),
                )?;
            }
        }
        Ok(messages)
    }
}
