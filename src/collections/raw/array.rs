//! Objects at fixed places: one for a cell, many for an array.

use std::cell::UnsafeCell;
use std::sync::Arc;

use super::coarse_lock::{CoarseLock, Guarded, Recorder};
use crate::collections::values::Values;
use crate::lock::{Extent, Ownership};
use crate::platform::large_slice;
use crate::tx::{HazardArc, Label, Object, Place, Protectable};
use crate::{Edit, Key, Tx, TxResult};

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

    #[track_caller]
    pub(crate) fn known_as<Public>(self) -> Self {
        Self(self.0.known_as::<Public>())
    }

    pub(crate) fn into_inner(self) -> Result<T, Self> {
        self.0.try_unwrap().map(Object::into_inner).map_err(Self)
    }

    pub(crate) fn is_only_handle(&self) -> bool {
        self.0.is_unique()
    }
}

impl<T: Send + Sync + 'static> Values for RawCell<T> {
    type Value = T;

    fn address(&self) -> usize {
        self.0.address()
    }

    fn label(&self) -> &Label {
        self.0.label()
    }

    #[inline]
    fn object(&self, _index: usize) -> &Object<T> {
        &self.0
    }

    #[inline(always)]
    fn read<'a>(&'a self, tx: &'a mut Tx<'_>, _index: usize) -> TxResult<&'a T> {
        self.0.read(tx, self.0.label())
    }

    #[inline(always)]
    fn write<'a, 's>(&self, tx: &'a mut Tx<'s>, _index: usize) -> TxResult<Place<'a, 's, T>> {
        // SAFETY: `write` takes the cell's own lock, which keeps the cell alive for the undo log.
        unsafe { self.0.write(tx, self.0.label()) }
    }
}

impl<T> RawCell<T> {
    #[inline]
    pub(crate) fn only(&self) -> &Object<T> {
        &self.0
    }
}

/// Aligned, so that cloning a handle does not disturb the line that every access reads.
#[repr(align(128))]
struct Inner<T> {
    coarse: CoarseLock<Ownership, dyn ArrayHistory<T>>,
    objects: Box<[Object<T>]>,
    /// The length, or 0 while there is a history, so that a write's bounds check also tests for
    /// one. The coarse lock guards this field.
    unrecorded: UnsafeCell<usize>,
}

// SAFETY: each element has its own lock, and the coarse lock guards the rest.
unsafe impl<T: Send + Sync> Sync for Inner<T> {}

impl Guarded for Ownership {
    const EXTENT: Extent = Extent::Collection;
    const HAS_DATA: bool = false;

    #[inline]
    fn ownership(&self) -> &Ownership {
        self
    }
}

/// Where an array's writers save old values for its views.
pub(crate) trait ArrayHistory<T>: Recorder {
    /// Saves an element that is about to change. Does not unwind.
    fn save(&self, index: usize, value: &T);
}

pub(crate) struct RawArray<T>(HazardArc<Inner<T>>);

impl<T: Send + Sync + 'static> Protectable for Inner<T> {
    fn outer_locks(&self) -> impl Iterator<Item = &Ownership> {
        std::iter::once(self.coarse.ownership())
    }
}

impl<T> Clone for RawArray<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Send + Sync + 'static> RawArray<T> {
    pub(crate) fn new(values: impl Iterator<Item = T>) -> Self {
        Self::of_objects(large_slice(values.map(Object::new)))
    }

    /// Takes little more memory than the result. `claimed` is how many values are said to come.
    #[cfg(feature = "serde")]
    pub(crate) fn load(values: impl Iterator<Item = T>, claimed: Option<usize>) -> Self {
        let mut objects = Vec::new();
        for value in values {
            if objects.len() == objects.capacity() {
                let length = objects.len();
                let room = super::room_for(length, claimed).unwrap_or(length + length / 8 + 8);
                objects.reserve_exact(room - length);
                crate::platform::advise_spare(&mut objects);
            }
            objects.push(Object::new(value));
        }
        Self::of_objects(objects.into())
    }

    fn of_objects(objects: Box<[Object<T>]>) -> Self {
        Self(HazardArc::new(Inner {
            coarse: CoarseLock::new(Ownership::new()),
            unrecorded: objects.len().into(),
            objects,
        }))
    }

    /// Locks the whole array, and returns its history. `new` makes one if there is none.
    pub(crate) fn attach(
        &self,
        tx: &mut Tx<'_>,
        new: impl FnOnce() -> Arc<dyn ArrayHistory<T>>,
    ) -> TxResult<Arc<dyn ArrayHistory<T>>> {
        let history = self.0.coarse.attach(tx, self.0.label(), new)?;
        // SAFETY: `attach` has taken the coarse lock for writing.
        unsafe { *self.0.unrecorded.get() = 0 };
        Ok(history)
    }

    pub(crate) fn detach(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.0.coarse.detach(tx, self.0.label())?;
        // SAFETY: `detach` has taken the coarse lock for writing.
        unsafe {
            if !self.0.coarse.has_history() {
                *self.0.unrecorded.get() = self.0.objects.len();
            }
        }
        Ok(())
    }

    #[inline]
    #[track_caller]
    pub(crate) fn edit<'a, 's>(
        &self,
        tx: &'a mut Tx<'s>,
        index: usize,
    ) -> TxResult<Edit<'a, 's, T>> {
        match self.write_if_held(tx, index) {
            Ok(place) => Ok(place.edit()),
            Err(tx) => self.write(tx, index).map(Place::edit),
        }
    }

    /// The element, if there is one at `index` and no history has to save it.
    ///
    /// # Safety
    /// The caller holds the coarse lock.
    #[inline]
    unsafe fn unrecorded(&self, index: usize) -> Option<&Object<T>> {
        // SAFETY: the caller's coarse lock guards `unrecorded`, which is at most the length.
        unsafe { (index < *self.0.unrecorded.get()).then(|| self.objects().get_unchecked(index)) }
    }

    /// Checks the index, locks the element, and saves it in any history.
    ///
    /// # Safety
    /// `tx` holds the coarse lock.
    #[cold]
    #[track_caller]
    unsafe fn lock_slowly(&self, tx: &mut Tx<'_>, index: usize) -> TxResult<&Object<T>> {
        let object = &self.objects()[index];
        // SAFETY: the caller's coarse lock protects the array and keeps its history in place. We
        // hold the whole array for writing, or else lock the element before we read it.
        unsafe {
            if !self.0.coarse.is_held(tx) {
                tx.write(&object.ownership, self.0.label())?;
            }
            if let Some(history) = self.0.coarse.history() {
                history.save(index, &*object.as_ptr());
            }
        }
        Ok(object)
    }

    #[track_caller]
    pub(crate) fn known_as<Public>(self) -> Self {
        Self(self.0.known_as::<Public>())
    }

    pub(crate) fn into_inner(self) -> Result<Vec<T>, Self> {
        let objects = self.0.try_unwrap().map_err(Self)?.objects;
        Ok(objects.into_iter().map(Object::into_inner).collect())
    }
}

impl<T: Send + Sync + 'static> Values for RawArray<T> {
    type Value = T;

    fn address(&self) -> usize {
        self.0.address()
    }

    fn label(&self) -> &Label {
        self.0.label()
    }

    #[inline]
    fn object(&self, index: usize) -> &Object<T> {
        &self.objects()[index]
    }

    #[inline(always)]
    fn read<'a>(&'a self, tx: &'a mut Tx<'_>, index: usize) -> TxResult<&'a T> {
        let object = &self.objects()[index];
        if !self.0.coarse.enter(tx, self.0.label())? {
            tx.read(&object.ownership, self.0.label())?;
        }
        // SAFETY: we hold the element or the whole array, and `tx` can neither write nor end
        // while it is borrowed.
        Ok(unsafe { &*object.as_ptr() })
    }

    #[inline(always)]
    fn write_if_held<'a, 's>(
        &self,
        tx: &'a mut Tx<'s>,
        index: usize,
    ) -> Result<Place<'a, 's, T>, &'a mut Tx<'s>> {
        // SAFETY: `is_held` shows that we hold the whole array for writing. The coarse lock also
        // protects the slice, which never moves.
        unsafe {
            match self.0.coarse.is_held(tx).then(|| self.unrecorded(index)) {
                Some(Some(object)) => Ok(Place::new(tx, object.as_ptr())),
                _ => Err(tx),
            }
        }
    }

    #[inline(always)]
    fn write<'a, 's>(&self, tx: &'a mut Tx<'s>, index: usize) -> TxResult<Place<'a, 's, T>> {
        // Callers have tried `write_if_held`, so test for a read lock before a write lock.
        if !tx.locker.has_entered(&self.0.coarse) {
            self.0.coarse.enter(tx, self.0.label())?;
        }
        // SAFETY: the coarse lock protects the slice, which never moves, and we lock the element.
        unsafe {
            let object = match self.unrecorded(index) {
                Some(object) if tx.locker.try_write(&object.ownership) => object,
                _ => self.lock_slowly(tx, index)?,
            };
            Ok(Place::new(tx, object.as_ptr()))
        }
    }
}

impl<T> RawArray<T> {
    #[inline]
    pub(crate) fn objects(&self) -> &[Object<T>] {
        &self.0.objects
    }

    #[inline]
    pub(crate) fn key_of(&self, index: usize) -> Key {
        Key::fetching(index as u64, self.objects().as_ptr(), index)
    }
}
