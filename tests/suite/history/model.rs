//! The same scripts, one at a time on the standard collections.

use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;
use std::slice;

use super::script::{Ending, Script, Step, Store};
use super::world::{Seen, State};

/// Cheap to clone, which is how it rolls back.
#[derive(Clone, Default)]
pub(super) struct Model {
    stores: [Rc<BTreeMap<u64, u64>>; 4],
    queue: VecDeque<u64>,
    total: u64,
    boxed: u64,
}

pub(super) enum Stop {
    /// The record ends here.
    CutShort,
    Differs(String),
}

fn flatten<'a>(entries: impl Iterator<Item = (&'a u64, &'a u64)>) -> Vec<u64> {
    entries.flat_map(|(&key, &value)| [key, value]).collect()
}

impl Model {
    pub(super) fn state(&self) -> State {
        let mut stores = self.stores.each_ref().map(|store| BTreeMap::clone(store));
        for store in [Store::Cells, Store::Array] {
            stores[store as usize].retain(|_, value| *value > 0);
        }
        State {
            stores,
            queue: self.queue.clone(),
            total: self.total,
            boxed: self.boxed,
        }
    }

    /// Runs `script` and compares each result with `seen`. Only a commit changes the model.
    pub(super) fn replay(&mut self, script: &Script, seen: &[Seen]) -> Result<(), Stop> {
        let mut draft = self.clone();
        draft.steps(&script.steps, &mut seen.iter())?;
        if script.ending == Ending::Commit {
            *self = draft;
        }
        Ok(())
    }

    fn steps(&mut self, steps: &[Step], seen: &mut slice::Iter<Seen>) -> Result<(), Stop> {
        for step in steps {
            let branches = match step {
                Step::OrElse(first, retries, second) => Some((first, retries, &second[..])),
                Step::Savepoint(steps, refuses) => Some((steps, refuses, &[][..])),
                _ => None,
            };
            if let Some((first, is_undone, second)) = branches {
                let before = self.clone();
                self.steps(first, seen)?;
                if *is_undone {
                    *self = before;
                    self.steps(second, seen)?;
                }
                continue;
            }
            match (step, seen.next().ok_or(Stop::CutShort)?) {
                (Step::Finish(scripts), Seen::Children(children)) => {
                    let mut numbers: Vec<_> = children.iter().map(|child| child.0).collect();
                    numbers.sort_unstable();
                    if !numbers.iter().copied().eq(0..scripts.len()) {
                        return Err(Stop::Differs(format!("the children ran as {numbers:?}")));
                    }
                    for (number, seen) in children {
                        self.replay(&scripts[*number], seen)?;
                    }
                }
                (_, seen) => {
                    let due = Seen::Values(self.step(step));
                    if *seen != due {
                        return Err(Stop::Differs(format!("{step:?} saw {seen:?}, not {due:?}")));
                    }
                }
            }
        }
        Ok(())
    }

    fn store(&mut self, store: Store) -> &mut BTreeMap<u64, u64> {
        Rc::make_mut(&mut self.stores[store as usize])
    }

    pub(super) fn step(&mut self, step: &Step) -> Vec<u64> {
        use Step::*;
        let unwritten = |store| matches!(store, Store::Cells | Store::Array).then_some(0);
        let ordered = &self.stores[Store::Ordered as usize];
        let mut seen = None;
        match *step {
            Read(store, slot) => {
                let value = self.stores[store as usize].get(&slot);
                seen = value.copied().or(unwritten(store));
            }
            Write(store, slot, value) => drop(self.store(store).insert(slot, value)),
            Swap(store, slot, value) => {
                seen = self.store(store).insert(slot, value).or(unwritten(store));
            }
            Remove(store, slot) => seen = self.store(store).remove(&slot),
            List(store) => return flatten(self.stores[store as usize].iter()),
            Length(store) => seen = Some(self.stores[store as usize].len() as u64),
            Clear(store) => self.store(store).clear(),
            Range(start, end) => return flatten(ordered.range(start..end)),
            Ends => {
                let ends = [ordered.first_key_value(), ordered.last_key_value()];
                return flatten(ends.into_iter().flatten());
            }
            Join(start, end) => {
                let hashed = &self.stores[Store::Hashed as usize];
                let keys = ordered.range(start..end).rev().map(|(key, _)| key);
                return flatten(keys.filter_map(|key| hashed.get_key_value(key)));
            }
            PopFirst => seen = self.store(Store::Ordered).pop_first().map(|entry| entry.1),
            Retain(store, divisor) => self.store(store).retain(|key, _| key % divisor != 0),
            Boxed(value) => {
                seen = Some(self.boxed);
                self.boxed = self.boxed.rotate_left(1) ^ value;
            }
            Push(value) => self.queue.push_back(value),
            Pop => seen = self.queue.pop_front(),
            Add(value) => self.total += value,
            Total => seen = Some(self.total),
            TakeTotal => seen = Some(std::mem::take(&mut self.total)),
            Yield => {}
            OrElse(..) | Savepoint(..) | Finish(_) => unreachable!("`steps` runs these"),
        }
        Vec::from_iter(seen)
    }
}
