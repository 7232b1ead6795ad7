//! What cells and arrays have in common: values at fixed indices, and their write buffers.

use std::borrow::Cow;

use super::journal::Entries;
use crate::small_map::SmallMap;
use crate::tx::{Label, Object, Place, WriteBuffer};
use crate::{Tx, TxResult};

pub(super) trait Values: Clone + Send + 'static {
    type Value: Send + Sync + 'static;

    fn address(&self) -> usize;

    fn label(&self) -> &Label;

    #[track_caller]
    fn object(&self, index: usize) -> &Object<Self::Value>;

    /// The value that all tasks share, whatever this one has buffered.
    #[track_caller]
    fn read<'a>(&'a self, tx: &'a mut Tx<'_>, index: usize) -> TxResult<&'a Self::Value>;

    /// A fast path for `write`, if the attempt holds the whole array for writing. Otherwise it
    /// hands `tx` back, as it always does under speculation.
    #[inline]
    fn write_if_held<'a, 'scope>(
        &self,
        tx: &'a mut Tx<'scope>,
        _index: usize,
    ) -> Result<Place<'a, 'scope, Self::Value>, &'a mut Tx<'scope>> {
        Err(tx)
    }

    #[track_caller]
    fn write<'a, 'scope>(
        &self,
        tx: &'a mut Tx<'scope>,
        index: usize,
    ) -> TxResult<Place<'a, 'scope, Self::Value>>;

    #[inline(always)]
    #[track_caller]
    fn get_ref<'a>(&'a self, tx: &'a mut Tx<'_>, index: usize) -> TxResult<&'a Self::Value> {
        if tx.is_speculating() {
            speculative_get(self, tx, index)
        } else {
            self.read(tx, index)
        }
    }

    #[inline(always)]
    #[track_caller]
    fn set(&self, tx: &mut Tx<'_>, index: usize, value: Self::Value) -> TxResult<()> {
        let place = match self.write_if_held(tx, index) {
            Ok(place) => place,
            Err(tx) if tx.is_speculating() => return buffer_value(self, tx, index, value),
            Err(tx) => self.write(tx, index)?,
        };
        place.set(value);
        Ok(())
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
        let place = match self.write_if_held(tx, index) {
            Ok(place) => place,
            Err(tx) if tx.is_speculating() => return speculative_modify(self, tx, index, change),
            Err(tx) => self.write(tx, index)?,
        };
        Ok(place.modify(change))
    }

    #[inline]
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
        if !tx.is_speculating() {
            return self.modify(tx, index, change);
        }
        tx.note_blind_write(&self.object(index).ownership, self.label())?;
        tx.guarded(|tx| {
            let pending = buffer_of(self, tx)?.get_or_insert_with(index, Pending::default);
            pending.seen.iter_mut().for_each(&change);
            if !pending.overwritten {
                let updates = pending.updates.get_or_insert_with(|| Updates {
                    changes: Vec::new(),
                    copy: Clone::clone,
                    same: PartialEq::eq,
                });
                updates.changes.push(Box::new(change));
            }
            Ok(())
        })
    }
}

impl<C: Values<Value: Clone>> Entries<usize> for C {
    type Entry = C::Value;

    fn collection(&self) -> usize {
        self.address()
    }

    fn shared<'a>(&'a self, tx: &'a mut Tx<'_>, &index: &usize) -> TxResult<Cow<'a, C::Value>> {
        self.read(tx, index).map(Cow::Borrowed)
    }

    fn overwrite(&self, tx: &mut Tx<'_>, index: usize, value: C::Value) -> TxResult<()> {
        self.set(tx, index, value)
    }
}

type Change<T> = Box<dyn Fn(&mut T) + Send>;

/// Changes from `update`, which the task made without reading the shared value.
struct Updates<T> {
    changes: Vec<Change<T>>,
    copy: fn(&T) -> T,
    same: fn(&T, &T) -> bool,
}

impl<T> Updates<T> {
    fn apply(&self, mut value: T) -> T {
        self.changes.iter().for_each(|change| change(&mut value));
        value
    }
}

/// One task's writes to one value.
struct Pending<T> {
    /// The updates are replayed even if the value is then overwritten, since one may panic.
    updates: Option<Updates<T>>,
    /// What the task would read, once it has read or overwritten the value.
    seen: Option<T>,
    overwritten: bool,
}

impl<T> Default for Pending<T> {
    fn default() -> Self {
        Self {
            updates: None,
            seen: None,
            overwritten: false,
        }
    }
}

struct ValuesBuffer<C: Values> {
    target: C,
    pending: SmallMap<Pending<C::Value>>,
}

fn buffer_of<'a, C: Values>(
    values: &C,
    tx: &'a mut Tx<'_>,
) -> TxResult<&'a mut SmallMap<Pending<C::Value>>> {
    let new = || ValuesBuffer {
        target: values.clone(),
        pending: SmallMap::default(),
    };
    Ok(&mut tx.buffer_or(values.address(), new)?.pending)
}

#[cold]
fn buffer_value<C: Values>(
    values: &C,
    tx: &mut Tx<'_>,
    index: usize,
    value: C::Value,
) -> TxResult<()> {
    tx.note_blind_write(&values.object(index).ownership, values.label())?;
    let pending = buffer_of(values, tx)?.get_or_insert_with(index, Pending::default);
    pending.overwritten = true;
    let old = pending.seen.replace(value);
    tx.discard(old);
    Ok(())
}

#[cold]
fn speculative_modify<C: Values<Value: Clone>, R>(
    values: &C,
    tx: &mut Tx<'_>,
    index: usize,
    change: impl FnOnce(&mut C::Value) -> R,
) -> TxResult<R> {
    values.object(index); // A bad index must panic outside the guard, as it does for real.
    tx.guarded(|tx| {
        let mut value = speculative_get(values, tx, index)?.clone();
        let result = change(&mut value);
        buffer_value(values, tx, index, value).map(|()| result)
    })
}

/// Reads the shared value only if the task's own writes do not settle the answer.
#[cold]
fn speculative_get<'a, C: Values>(
    values: &'a C,
    tx: &'a mut Tx<'_>,
    index: usize,
) -> TxResult<&'a C::Value> {
    let buffer = tx.buffer::<ValuesBuffer<C>>(values.address())?;
    let base = match buffer.and_then(|buffer| buffer.pending.get(index)) {
        Some(Pending { seen: Some(_), .. }) => None,
        Some(&Pending {
            updates: Some(Updates { copy, .. }),
            ..
        }) => Some(tx.guarded(|tx| values.read(tx, index).map(copy))?),
        _ => return values.read(tx, index),
    };
    tx.guarded(|tx| {
        let pending = buffer_of(values, tx)?.get_or_insert_with(index, Pending::default);
        if let Some((base, updates)) = base.zip(pending.updates.as_ref()) {
            pending.seen = Some(updates.apply(base));
        }
        TxResult::Ok(())
    })?;
    let seen = buffer_of(values, tx)?
        .get(index)
        .and_then(|pending| pending.seen.as_ref());
    Ok(seen.expect("the updates were applied above"))
}

impl<C: Values> WriteBuffer for ValuesBuffer<C> {
    fn replay(self: Box<Self>, tx: &mut Tx<'_>, by_sequence: bool) -> TxResult<()> {
        for (index, pending) in self.pending.into_entries() {
            let mut value = pending.seen.filter(|_| pending.overwritten);
            if let Some(updates) = pending.updates {
                let old = self.target.get_ref(tx, index)?;
                let new = updates.apply((updates.copy)(old));
                if value.is_none() && !(by_sequence && (updates.same)(old, &new)) {
                    value = Some(new);
                }
            }
            if let Some(value) = value {
                self.target.set(tx, index, value)?;
            }
        }
        tx.discard(self.target);
        Ok(())
    }
}
