//! What cells and arrays have in common: values at fixed indices, and their drafts.

use std::collections::BTreeMap;
use std::mem;

use crate::isolation::{Draft, Object, Place};
use crate::{Tx, TxResult};

pub(super) trait Values: Clone + Send + 'static {
    type Value: Send + Sync + 'static;

    fn address(&self) -> usize;

    #[track_caller]
    fn object(&self, index: usize) -> &Object<Self::Value>;

    #[track_caller]
    fn write(&self, tx: &mut Tx<'_>, index: usize) -> TxResult<Place<Self::Value>>;

    #[inline(always)]
    #[track_caller]
    fn get_ref<'a>(&'a self, tx: &'a mut Tx<'_>, index: usize) -> TxResult<&'a Self::Value> {
        if tx.is_guessing() {
            guess_value(self, tx, index)
        } else {
            self.object(index).read(tx)
        }
    }

    #[inline(always)]
    #[track_caller]
    fn set(&self, tx: &mut Tx<'_>, index: usize, value: Self::Value) -> TxResult<()> {
        if tx.is_guessing() {
            return draft_value(self, tx, index, value);
        }
        self.write(tx, index).map(|place| place.set(tx, value))
    }

    #[inline(always)]
    #[track_caller]
    fn modify<R>(
        &self,
        tx: &mut Tx<'_>,
        index: usize,
        change: impl FnOnce(&mut Self::Value) -> R,
    ) -> TxResult<R>
    where
        Self::Value: Clone,
    {
        if tx.is_guessing() {
            return guess_modify(self, tx, index, change);
        }
        let place = self.write(tx, index)?;
        Ok(tx.guarded(|tx| place.modify(tx, change)))
    }

    #[inline(always)]
    #[track_caller]
    fn update(
        &self,
        tx: &mut Tx<'_>,
        index: usize,
        change: impl Fn(&mut Self::Value) + Send + 'static,
    ) -> TxResult<()>
    where
        Self::Value: Clone + PartialEq,
    {
        if !tx.is_guessing() {
            return self.modify(tx, index, change);
        }
        tx.note_blind_write(&self.object(index).ownership)?;
        tx.guarded(|tx| {
            let pending = draft_of(self, tx).entry(index).or_insert_with(|| {
                Pending::Updates(Updates {
                    changes: Vec::new(),
                    seen: None,
                    copy: Clone::clone,
                    same: PartialEq::eq,
                })
            });
            match pending {
                Pending::Value(value) => change(value),
                Pending::Updates(updates) => {
                    updates.seen.iter_mut().for_each(&change);
                    updates.changes.push(Box::new(change));
                }
            }
        });
        Ok(())
    }
}

type Change<T> = Box<dyn Fn(&mut T) + Send>;

/// Blind changes to a value that the task has not overwritten.
struct Updates<T> {
    changes: Vec<Change<T>>,
    /// Their result, once the task has read it.
    seen: Option<T>,
    copy: fn(&T) -> T,
    same: fn(&T, &T) -> bool,
}

impl<T> Updates<T> {
    fn apply(&self, mut value: T) -> T {
        self.changes.iter().for_each(|change| change(&mut value));
        value
    }
}

enum Pending<T> {
    Value(T),
    Updates(Updates<T>),
}

struct ValuesDraft<C: Values> {
    target: C,
    pending: BTreeMap<usize, Pending<C::Value>>,
}

fn draft_of<'a, C: Values>(
    values: &C,
    tx: &'a mut Tx<'_>,
) -> &'a mut BTreeMap<usize, Pending<C::Value>> {
    let new = || ValuesDraft {
        target: values.clone(),
        pending: BTreeMap::new(),
    };
    &mut tx.draft_or(values.address(), new).pending
}

#[cold]
fn draft_value<C: Values>(
    values: &C,
    tx: &mut Tx<'_>,
    index: usize,
    value: C::Value,
) -> TxResult<()> {
    tx.note_blind_write(&values.object(index).ownership)?;
    let old = draft_of(values, tx).insert(index, Pending::Value(value));
    tx.discard(old);
    Ok(())
}

#[cold]
fn guess_modify<C: Values<Value: Clone>, R>(
    values: &C,
    tx: &mut Tx<'_>,
    index: usize,
    change: impl FnOnce(&mut C::Value) -> R,
) -> TxResult<R> {
    tx.guarded(|tx| {
        let mut value = guess_value(values, tx, index)?.clone();
        let result = change(&mut value);
        draft_value(values, tx, index, value).map(|()| result)
    })
}

/// Reads the shared value only if the task's own writes do not settle the answer.
#[cold]
fn guess_value<'a, C: Values>(
    values: &'a C,
    tx: &'a mut Tx<'_>,
    index: usize,
) -> TxResult<&'a C::Value> {
    let draft = tx.draft::<ValuesDraft<C>>(values.address());
    let base = match draft.and_then(|draft| draft.pending.get(&index)) {
        None => return values.object(index).read(tx),
        Some(&Pending::Updates(Updates {
            seen: None, copy, ..
        })) => Some(tx.guarded(|tx| values.object(index).read(tx).map(copy))?),
        Some(_) => None,
    };
    tx.guarded(|tx| {
        if let (Some(base), Some(Pending::Updates(updates))) =
            (base, draft_of(values, tx).get_mut(&index))
        {
            updates.seen = Some(updates.apply(base));
        }
    });
    match &draft_of(values, tx)[&index] {
        Pending::Value(value)
        | Pending::Updates(Updates {
            seen: Some(value), ..
        }) => Ok(value),
        Pending::Updates(_) => unreachable!("they were applied above"),
    }
}

impl<C: Values> Draft for ValuesDraft<C> {
    fn replay(mut self: Box<Self>, tx: &mut Tx<'_>, by_sequence: bool) -> TxResult<()> {
        for (index, pending) in mem::take(&mut self.pending) {
            let value = match pending {
                Pending::Value(value) => value,
                Pending::Updates(updates) => {
                    let old = self.target.get_ref(tx, index)?;
                    let new = updates.apply((updates.copy)(old));
                    if by_sequence && (updates.same)(old, &new) {
                        continue;
                    }
                    new
                }
            };
            self.target.set(tx, index, value)?;
        }
        tx.discard(self.target);
        Ok(())
    }
}
