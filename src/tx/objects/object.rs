//! A value behind an ownership word: the unit of conflict.
#![allow(unsafe_code)]

use std::cell::UnsafeCell;

use super::backups::{Copied, is_costly};
use super::hazard_arc::Protectable;
use crate::TxResult;
use crate::lock::Ownership;
use crate::tx::{Label, Tx};

#[repr(C)]
pub(crate) struct Object<T> {
    pub(crate) ownership: Ownership,
    value: UnsafeCell<T>,
}

// SAFETY: the ownership word admits many readers or one writer, as an `RwLock` does.
unsafe impl<T: Send + Sync> Sync for Object<T> {}

impl<T: Send + Sync + 'static> Protectable for Object<T> {
    const READERS_PROTECT: bool = false;

    fn outer_locks(&self) -> impl Iterator<Item = &Ownership> {
        std::iter::once(&self.ownership)
    }
}

impl<T> Object<T> {
    #[inline]
    pub(crate) fn new(value: T) -> Self {
        Self {
            ownership: Ownership::new(),
            value: UnsafeCell::new(value),
        }
    }

    /// Writes a free ownership word at `place`, and returns where the caller has to write the
    /// value. That keeps a large value off the stack.
    ///
    /// # Safety
    /// `place` is aligned and valid for writes.
    #[inline]
    pub(crate) unsafe fn init(place: *mut Self) -> *mut T {
        // SAFETY: the caller's `place` is valid for writes, and no reference to the value is made.
        unsafe {
            (&raw mut (*place).ownership).write(Ownership::new());
            UnsafeCell::raw_get(&raw const (*place).value)
        }
    }

    pub(crate) fn get_mut(&mut self) -> &mut T {
        self.value.get_mut()
    }

    pub(crate) fn into_inner(self) -> T {
        self.value.into_inner()
    }

    /// The value, for a caller that holds the ownership word.
    #[inline]
    pub(crate) fn as_ptr(&self) -> *mut T {
        self.value.get()
    }

    #[inline]
    pub(crate) fn read<'a>(&'a self, tx: &'a mut Tx<'_>, label: &Label) -> TxResult<&'a T> {
        tx.read(&self.ownership, label)?;
        // SAFETY: the lock keeps writers out, and the borrowed `tx` can neither write nor end.
        Ok(unsafe { &*self.value.get() })
    }

    /// Takes the object for writing. The caller logs what it changes.
    ///
    /// # Safety
    /// The object is not freed or moved until the undo log has been settled up to this point.
    #[inline]
    pub(crate) unsafe fn write<'a, 'scope>(
        &self,
        tx: &'a mut Tx<'scope>,
        label: &Label,
    ) -> TxResult<Place<'a, 'scope, T>> {
        // SAFETY: the caller keeps the object in place for the undo log, and `Place::new` is
        // reached only once `tx` holds the object for writing.
        unsafe {
            tx.write(&self.ownership, label)?;
            Ok(Place::new(tx, self.value.get()))
        }
    }
}

/// A value that the running attempt may write. It borrows the `Tx`, so the attempt can neither end
/// nor move the value, and no reference from an earlier read is alive.
pub(crate) struct Place<'a, 'scope, T> {
    tx: &'a mut Tx<'scope>,
    value: *mut T,
}

impl<'a, 'scope, T> Place<'a, 'scope, T> {
    /// # Safety
    /// `tx` holds the lock over `value` for writing. The value stays in place for the undo log:
    /// it is there again whenever all later writes have been taken back.
    #[inline]
    pub(crate) unsafe fn new(tx: &'a mut Tx<'scope>, value: *mut T) -> Self {
        Self { tx, value }
    }

    #[inline]
    pub(super) fn parts(&mut self) -> (&mut Tx<'scope>, *mut T) {
        (self.tx, self.value)
    }

    #[inline]
    pub(crate) fn get(&self) -> &T {
        // SAFETY: the value is locked for writing, and `self` borrows the only `Tx` that may write.
        unsafe { &*self.value }
    }
}

impl<T: Send + 'static> Place<'_, '_, T> {
    /// See [`Tx::discard`].
    #[inline]
    pub(crate) fn discard(&mut self, value: impl Send + 'static) {
        self.tx.discard(value);
    }

    #[inline]
    pub(crate) fn set(self, value: T) {
        let place = self.value;
        // SAFETY: the value is locked for writing, has no live reference, and stays in place for
        // the undo log.
        unsafe { back_up(self.tx, place, place.replace(value)) }
    }

    /// Like `set`, and returns what `look` makes of the old value.
    #[inline]
    pub(crate) fn replace<R>(self, value: T, look: impl FnOnce(&T) -> R) -> R {
        // SAFETY: the value is locked for writing, and `look` cannot write it without the `Tx`.
        let seen = look(unsafe { &*self.value });
        self.set(value);
        seen
    }

    /// Logs a copy of the value unless there is one, and calls `change` on it. A panic fails the
    /// attempt.
    #[inline]
    pub(crate) fn modify<R>(self, change: impl FnOnce(&mut T) -> R) -> R
    where
        T: Clone,
    {
        let place = self.value;
        // SAFETY: the value is locked for writing, and stays in place for the undo log. `change`
        // cannot reach the value another way without the `Tx`.
        self.tx.guarded(|tx| unsafe {
            if !(is_costly::<T>() && tx.attempt.backups.contains(Copied::whole(place))) {
                back_up(tx, place, (*place).clone());
                if is_costly::<T>() {
                    tx.attempt.backups.add(Copied::whole(place));
                }
            }
            change(&mut *place)
        })
    }
}

/// Logs `old` as what a rollback puts back in `place`.
///
/// # Safety
/// `tx` holds the lock over `place` for writing, and the value is at `place` whenever all later
/// writes have been taken back.
#[inline]
unsafe fn back_up<T: Send + 'static>(tx: &mut Tx<'_>, place: *mut T, old: T) {
    // SAFETY: `place` is locked and valid when the record runs. The record only moves `Send`
    // values, so it does not unwind and may run on any thread.
    unsafe { tx.log(old, move |old, effects| effects.discard(place.replace(old))) }
}
