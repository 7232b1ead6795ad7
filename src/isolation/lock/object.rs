//! A value behind an ownership word: the unit of conflict.
#![allow(unsafe_code)]

use std::cell::UnsafeCell;

use crate::TxResult;
use crate::isolation::region::keep_alive::Protectable;
use crate::isolation::{Ownership, Tx};

#[repr(C)]
pub(crate) struct Object<T> {
    pub(crate) ownership: Ownership,
    value: UnsafeCell<T>,
}

// SAFETY: the ownership word admits many readers or one writer, as an `RwLock` does.
unsafe impl<T: Send + Sync> Sync for Object<T> {}

impl<T: Send + Sync + 'static> Protectable for Object<T> {
    fn sole_ownership(&self) -> Option<&Ownership> {
        Some(&self.ownership)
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

    /// The value, for a caller that holds the ownership word.
    #[inline(always)]
    pub(crate) fn as_ptr(&self) -> *mut T {
        self.value.get()
    }

    #[inline(always)]
    pub(crate) fn read<'a>(&'a self, tx: &'a mut Tx<'_>) -> TxResult<&'a T> {
        tx.read(&self.ownership)?;
        // SAFETY: nobody else writes it, and `tx` can neither write nor end while it is borrowed.
        Ok(unsafe { &*self.value.get() })
    }

    /// Takes the object for writing. The caller logs what it changes.
    ///
    /// # Safety
    /// As for [`Tx::write`].
    #[inline(always)]
    pub(crate) unsafe fn write(&self, tx: &mut Tx<'_>) -> TxResult<Place<T>> {
        // SAFETY: by the caller.
        unsafe { tx.write(&self.ownership)? };
        Ok(Place(self.value.get()))
    }
}

/// A value that the running attempt may write, and that stays in place for its undo log: it is
/// there again whenever all later writes have been taken back.
pub(crate) struct Place<T>(*mut T);

impl<T> Place<T> {
    /// # Safety
    /// `value` is as the type's description says, and is used only with that attempt.
    #[inline(always)]
    pub(crate) unsafe fn new(value: *mut T) -> Self {
        Self(value)
    }
}

impl<T: Send + 'static> Place<T> {
    #[inline(always)]
    fn back_up(&self, tx: &mut Tx<'_>, old: T) {
        let place = self.0;
        // SAFETY: the place is ours and valid when the record runs, which only moves values.
        unsafe { tx.log(old, move |old, effects| effects.discard(place.replace(old))) }
    }

    #[inline(always)]
    pub(crate) fn set(self, tx: &mut Tx<'_>, value: T) {
        // SAFETY: the place is ours, and `tx` has lent out no reference to it.
        let old = unsafe { self.0.replace(value) };
        self.back_up(tx, old);
    }

    /// Like `set`, and returns what `look` makes of the old value.
    #[inline(always)]
    pub(crate) fn replace<R>(self, tx: &mut Tx<'_>, value: T, look: impl FnOnce(&T) -> R) -> R {
        // SAFETY: the place is ours.
        let seen = look(unsafe { &*self.0 });
        self.set(tx, value);
        seen
    }

    #[inline(always)]
    pub(crate) fn modify<R>(self, tx: &mut Tx<'_>, change: impl FnOnce(&mut T) -> R) -> R
    where
        T: Clone,
    {
        // SAFETY: the place is ours.
        self.back_up(tx, unsafe { (*self.0).clone() });
        // SAFETY: the place is ours, and `change` cannot reach it another way without `tx`.
        change(unsafe { &mut *self.0 })
    }
}
