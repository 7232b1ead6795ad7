//! Sends each command to the owners of its keys.

use smallvec::SmallVec;

use super::{Epoch, Id, Report, Task};
use crate::command::KEYS_MAX;
use crate::net::Purpose;
use crate::{Command, Error, Failure, codec, equal_keys};

impl<C: Command> Epoch<'_, C> {
    /// Returns this process's tasks in the agreed order, and a report that lacks only the outcomes.
    pub(super) fn route(
        &mut self,
        batch: Vec<C>,
        checkpoint_due: bool,
    ) -> Result<(Vec<Task<C>>, Report<C>), Error> {
        let here = self.network.process();
        let heading = codec::encode(&(batch.len(), checkpoint_due))?;
        let mut messages = vec![heading; self.network.processes()];
        let mut kept = Vec::with_capacity(batch.len());
        let mut report = Report {
            outcomes: Vec::new(),
            spanning: 0,
            batch_sizes: Vec::new(),
            checkpoint_due: false,
        };

        for (index, command) in (0_u32..).zip(batch) {
            let Some(owners) = self.owners_of(&command) else {
                self.outcomes[index as usize] = Some(Err(Failure::TooManyKeys));
                continue;
            };
            report.spanning += u64::from(owners.len() > 1);
            for &owner in owners.iter().filter(|&&owner| owner != here) {
                codec::append(&mut messages[owner], &(index, &command))?;
            }
            if owners.is_empty() || owners.contains(&here) {
                let submitter = here as u32;
                let id = Id { submitter, index };
                kept.push(Task { id, command });
            }
        }

        // The last byte asks for keys to be compared, which is known only now that all were seen.
        let mut compare_keys = self.balancer.key_check.is_needed();
        messages
            .iter_mut()
            .for_each(|message| message.push(compare_keys.into()));

        let mut tasks = Vec::with_capacity(kept.capacity());
        for (submitter, mut message) in
            (0_u32..).zip(self.network.exchange(Purpose::Commands, messages)?)
        {
            compare_keys |= message.pop() == Some(1);
            let mut bytes = &message[..];
            let (batch_size, due): (usize, bool) = codec::take(&mut bytes)?;
            report.batch_sizes.push(batch_size);
            report.checkpoint_due |= due;
            if submitter as usize == here {
                tasks.append(&mut kept);
            }
            while !bytes.is_empty() {
                let (index, command) = codec::take(&mut bytes)?;
                let id = Id { submitter, index };
                tasks.push(Task { id, command });
            }
        }
        if compare_keys {
            let keys = tasks.iter().flat_map(|task| task.command.keys());
            let own = keys.filter(|key| self.balancer.owners.of::<C>(key) == here);
            equal_keys::compare(self.network, self.store, &own.collect())?;
        }
        Ok((tasks, report))
    }

    /// Returns `None` if the command has too many keys.
    fn owners_of(&mut self, command: &C) -> Option<SmallVec<[usize; 4]>> {
        let mut owners = SmallVec::new();
        for (count, key) in command.keys().into_iter().enumerate() {
            if count == KEYS_MAX {
                return None;
            }
            let owner = self.balancer.route::<C>(key);
            if !owners.contains(&owner) {
                owners.push(owner);
            }
        }
        Some(owners)
    }
}
