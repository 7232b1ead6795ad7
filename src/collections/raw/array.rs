//! Objects at fixed places: one for a cell, many for an array.

use crossbeam_utils::CachePadded;

use crate::collections::values::Values;
use crate::isolation::{Anchor, Anchored, Object, Place};
use crate::platform::large_slice;
use crate::{Key, Tx, TxResult};

pub(crate) struct Slot<T>(Anchor<Object<T>>);

impl<T> Clone for Slot<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Send + Sync + 'static> Slot<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(Anchor::new(Object::new(value)))
    }
}

impl<T: Send + Sync + 'static> Values for Slot<T> {
    type Value = T;

    fn address(&self) -> usize {
        self.0.address()
    }

    #[inline(always)]
    fn object(&self, _index: usize) -> &Object<T> {
        &self.0
    }

    #[inline(always)]
    fn write(&self, tx: &mut Tx<'_>, _index: usize) -> TxResult<Place<T>> {
        // SAFETY: an anchored object is kept by its own ownership word.
        unsafe { self.0.write(tx) }
    }
}

impl<T> Slot<T> {
    #[inline(always)]
    pub(crate) fn only(&self) -> &Object<T> {
        &self.0
    }
}

/// Padded, so that cloning a handle does not disturb the line that every access reads.
pub(crate) struct Slots<T>(Anchor<CachePadded<Box<[Object<T>]>>>);

impl<T: Send + Sync + 'static> Anchored for CachePadded<Box<[Object<T>]>> {}

impl<T> Clone for Slots<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Send + Sync + 'static> Slots<T> {
    pub(crate) fn new(values: impl Iterator<Item = T>) -> Self {
        Self(Anchor::new(CachePadded::new(large_slice(
            values.map(Object::new),
        ))))
    }
}

impl<T: Send + Sync + 'static> Values for Slots<T> {
    type Value = T;

    fn address(&self) -> usize {
        self.0.address()
    }

    #[inline(always)]
    fn object(&self, index: usize) -> &Object<T> {
        &self.objects()[index]
    }

    #[inline(always)]
    fn write(&self, tx: &mut Tx<'_>, index: usize) -> TxResult<Place<T>> {
        let object = &self.objects()[index];
        self.0.keep(tx);
        // SAFETY: the slice has just been kept, and never moves.
        unsafe { object.write(tx) }
    }
}

impl<T> Slots<T> {
    #[inline(always)]
    pub(crate) fn objects(&self) -> &[Object<T>] {
        &self.0
    }

    #[inline(always)]
    pub(crate) fn key_of(&self, index: usize) -> Key {
        Key::fetching(index as u64, self.objects().as_ptr().wrapping_add(index))
    }
}
