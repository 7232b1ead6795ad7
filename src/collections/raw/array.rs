//! Objects at fixed places: one for a cell, many for an array.

use crossbeam_utils::CachePadded;

use crate::collections::values::Values;
use crate::isolation::{HazardArc, Object, Place, Protectable};
use crate::platform::large_slice;
use crate::{Key, Tx, TxResult};

pub(crate) struct RawCell<T>(HazardArc<Object<T>>);

impl<T> Clone for RawCell<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Send + Sync + 'static> RawCell<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(HazardArc::new(Object::new(value)))
    }
}

impl<T: Send + Sync + 'static> Values for RawCell<T> {
    type Value = T;

    fn address(&self) -> usize {
        self.0.address()
    }

    #[inline(always)]
    fn object(&self, _index: usize) -> &Object<T> {
        &self.0
    }

    #[inline(always)]
    fn write<'a, 's>(&self, tx: &'a mut Tx<'s>, _index: usize) -> TxResult<Place<'a, 's, T>> {
        // SAFETY: its own ownership word protects it. See `Protectable`.
        unsafe { self.0.write(tx) }
    }
}

impl<T> RawCell<T> {
    #[inline(always)]
    pub(crate) fn only(&self) -> &Object<T> {
        &self.0
    }
}

/// Padded, so that cloning a handle does not disturb the line that every access reads.
pub(crate) struct RawArray<T>(HazardArc<CachePadded<Box<[Object<T>]>>>);

impl<T: Send + Sync + 'static> Protectable for CachePadded<Box<[Object<T>]>> {}

impl<T> Clone for RawArray<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Send + Sync + 'static> RawArray<T> {
    pub(crate) fn new(values: impl Iterator<Item = T>) -> Self {
        Self(HazardArc::new(CachePadded::new(large_slice(
            values.map(Object::new),
        ))))
    }
}

impl<T: Send + Sync + 'static> Values for RawArray<T> {
    type Value = T;

    fn address(&self) -> usize {
        self.0.address()
    }

    #[inline(always)]
    fn object(&self, index: usize) -> &Object<T> {
        &self.objects()[index]
    }

    #[inline(always)]
    fn write<'a, 's>(&self, tx: &'a mut Tx<'s>, index: usize) -> TxResult<Place<'a, 's, T>> {
        let object = &self.objects()[index];
        self.0.protect(tx);
        // SAFETY: the slice has just been protected, and never moves.
        unsafe { object.write(tx) }
    }
}

impl<T> RawArray<T> {
    #[inline(always)]
    pub(crate) fn objects(&self) -> &[Object<T>] {
        &self.0
    }

    #[inline(always)]
    pub(crate) fn key_of(&self, index: usize) -> Key {
        Key::fetching(index as u64, self.objects().as_ptr().wrapping_add(index))
    }
}
