//! Decides, from declared keys alone, what this process may do in each wave. No threads, no I/O.
//!
//! The executor keeps order only among transactions with equal keys. So commands that are linked
//! through shared keys form a *group*, and all of a group run under one executor key.

use std::ops::Range;

use foldhash::{HashMap, HashMapExt};

use super::{Id, Task, not_deterministic};
use crate::{Command, Error};

/// One key of one task.
pub(super) struct Declared<'a, C: Command> {
    pub(super) key: &'a C::Key,
    pub(super) owner: usize,
    /// What the owner offered, for a key of another process.
    pub(super) offered: Option<C::Value>,
    /// Only keys of this process that some task with several keys names have a slot.
    slot: Option<u32>,
}

/// A key at which tasks may have to wait for each other.
struct Slot<'a, K> {
    key: &'a K,
    /// A step towards the slot that stands for the group.
    parent: u32,
    /// The last wave in which an unfinished task held this slot.
    held_in_wave: u32,
}

struct Progress {
    declared: Range<usize>,
    offers_awaited: u32,
    must_offer: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Action {
    Run,
    /// Read the task's key with this number, for the other owners.
    Offer(u16),
}

/// One transaction for the executor.
pub(super) struct Step<'a, K> {
    pub(super) task: usize,
    pub(super) action: Action,
    /// The key that stands for the task's group. A task without keys has none.
    pub(super) group: Option<&'a K>,
}

pub(super) struct Plan<'a, C: Command> {
    pub(super) tasks: &'a [Task<C>],
    pub(super) here: usize,
    /// The tasks that have not run, in the agreed order.
    pub(super) unfinished: Vec<usize>,
    progress: Vec<Progress>,
    declared: Vec<Declared<'a, C>>,
    slots: Vec<Slot<'a, C::Key>>,
    /// The tasks that span processes.
    task_with_id: HashMap<Id, usize>,
    wave: u32,
}

impl<'a, C: Command> Plan<'a, C> {
    /// `tasks` must be in the agreed order.
    pub(super) fn new(
        tasks: &'a [Task<C>],
        here: usize,
        owner_of: impl Fn(&C::Key) -> usize,
    ) -> Result<Self, Error> {
        let mut declared: Vec<Declared<C>> = Vec::with_capacity(tasks.len());
        let mut progress = Vec::with_capacity(tasks.len());
        for task in tasks {
            let (start, mut offers_awaited) = (declared.len(), 0);
            for key in task.command.keys() {
                if declared[start..].iter().all(|earlier| earlier.key != key) {
                    let owner = owner_of(key);
                    offers_awaited += u32::from(owner != here);
                    declared.push(Declared {
                        key,
                        owner,
                        offered: None,
                        slot: None,
                    });
                }
            }
            if offers_awaited > 0 && offers_awaited as usize == declared.len() - start {
                return Err(not_deterministic());
            }
            progress.push(Progress {
                declared: start..declared.len(),
                offers_awaited,
                must_offer: offers_awaited > 0,
            });
        }
        let spanning = (0..tasks.len()).filter(|&task| progress[task].must_offer);
        let mut task_with_id = HashMap::with_capacity(spanning.clone().count());
        task_with_id.extend(spanning.map(|task| (tasks[task].id, task)));
        let mut plan = Self {
            tasks,
            here,
            unfinished: (0..tasks.len()).collect(),
            progress,
            declared,
            slots: Vec::new(),
            task_with_id,
            wave: 0,
        };
        plan.form_groups();
        Ok(plan)
    }

    /// Keys are told apart as the store does it, by `Eq`, since equal keys may differ in position.
    fn form_groups(&mut self) {
        let mut slot_at = HashMap::<&C::Key, u32>::with_capacity(self.task_with_id.len());
        for task in self.progress.iter().filter(|task| task.declared.len() > 1) {
            let mut group = None;
            let keys = self.declared[task.declared.clone()].iter_mut();
            for declared in keys.filter(|declared| declared.owner == self.here) {
                let slot = *slot_at.entry(declared.key).or_insert_with(|| {
                    let parent = self.slots.len() as u32;
                    self.slots.push(Slot {
                        key: declared.key,
                        parent,
                        held_in_wave: 0,
                    });
                    parent
                });
                declared.slot = Some(slot);
                let root = root_of(&mut self.slots, slot);
                self.slots[root as usize].parent = *group.get_or_insert(root);
            }
        }
        if !slot_at.is_empty() {
            for task in self.progress.iter().filter(|task| task.declared.len() == 1) {
                let only = &mut self.declared[task.declared.start];
                only.slot = slot_at.get(only.key).copied();
            }
        }
    }

    /// All that can be done without hearing from another process, in the agreed order.
    pub(super) fn next_wave(&mut self) -> Vec<Step<'a, C::Key>> {
        self.wave += 1;
        let mut steps = Vec::with_capacity(self.unfinished.len());
        self.unfinished.retain(|&task| {
            let progress = &mut self.progress[task];
            let keys = &self.declared[progress.declared.clone()];
            let slots = || keys.iter().filter_map(|declared| declared.slot);
            if slots().all(|slot| self.slots[slot as usize].held_in_wave != self.wave) {
                let group = match slots().next().map(|slot| root_of(&mut self.slots, slot)) {
                    Some(root) => Some(self.slots[root as usize].key),
                    None => keys.first().map(|only| only.key),
                };
                let step = |action| Step {
                    task,
                    action,
                    group,
                };
                // Offering and running never share a wave, so that all owners run in the same one.
                if progress.must_offer {
                    progress.must_offer = false;
                    let own = (0..).zip(keys).filter(|(_, key)| key.owner == self.here);
                    steps.extend(own.map(|(number, _)| step(Action::Offer(number))));
                } else if progress.offers_awaited == 0 {
                    steps.push(step(Action::Run));
                    return false;
                }
            }
            slots().for_each(|slot| self.slots[slot as usize].held_in_wave = self.wave);
            true
        });
        steps
    }

    /// Takes another owner's offer of the task's key with this number.
    pub(super) fn accept(
        &mut self,
        id: Id,
        number: u16,
        value: Option<C::Value>,
    ) -> Result<(), Error> {
        let task = *self.task_with_id.get(&id).ok_or_else(not_deterministic)?;
        let progress = &mut self.progress[task];
        match self.declared[progress.declared.clone()].get_mut(usize::from(number)) {
            Some(declared) if declared.owner != self.here && progress.offers_awaited > 0 => {
                declared.offered = value;
                progress.offers_awaited -= 1;
                Ok(())
            }
            _ => Err(not_deterministic()),
        }
    }

    pub(super) fn keys_of(&self, task: usize) -> &[Declared<'a, C>] {
        &self.declared[self.progress[task].declared.clone()]
    }

    /// Whether this is the one owner that speaks for the task: its submitter if that is an owner,
    /// which saves a message, and otherwise the owner of its first key.
    pub(super) fn speaks_for(&self, task: usize) -> bool {
        let (submitter, keys) = (self.tasks[task].id.submitter as usize, self.keys_of(task));
        submitter == self.here
            || (keys.iter().all(|key| key.owner != submitter)
                && keys.first().is_some_and(|key| key.owner == self.here))
    }
}

/// Union-find with path halving.
fn root_of<K>(slots: &mut [Slot<K>], mut slot: u32) -> u32 {
    loop {
        let parent = slots[slot as usize].parent;
        if parent == slot {
            return slot;
        }
        let grandparent = slots[parent as usize].parent;
        slots[slot as usize].parent = grandparent;
        slot = grandparent;
    }
}
