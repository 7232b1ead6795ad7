//! Objects at fixed places: one for a cell, many for an array.

use std::cell::UnsafeCell;

use super::coarse_lock::{CoarseLock, Guarded, Membership};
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
    coarse: CoarseLock<Ownership, dyn ArrayCapture<T>>,
    objects: Box<[Object<T>]>,
    /// The length, or 0 while there are captures, so that a write's bounds check also tests for
    /// captures. The coarse lock guards this field.
    uncaptured: UnsafeCell<usize>,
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

/// The calls that an array's writers make to a snapshot.
pub(crate) trait ArrayCapture<T>: Send + Sync {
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
        let objects = large_slice(values.map(Object::new));
        Self(HazardArc::new(Inner {
            coarse: CoarseLock::new(Ownership::new()),
            uncaptured: objects.len().into(),
            objects,
        }))
    }

    pub(crate) fn change_captures(
        &self,
        tx: &mut Tx<'_>,
        membership: Membership<dyn ArrayCapture<T>>,
    ) -> TxResult<()> {
        let inner = &*self.0;
        // SAFETY: the array has one coarse lock, which protects it. `change_captures` takes that
        // lock for writing, so we may read the captures and write `uncaptured`.
        unsafe {
            CoarseLock::change_captures(tx, self.0.label(), &[&inner.coarse], membership)?;
            let length = (!inner.coarse.is_captured()).then_some(inner.objects.len());
            Place::new(tx, inner.uncaptured.get()).set(length.unwrap_or(0));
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

    /// The element, if there is one at `index` and no capture has to save it.
    ///
    /// # Safety
    /// The caller holds the coarse lock.
    #[inline]
    unsafe fn uncaptured(&self, index: usize) -> Option<&Object<T>> {
        // SAFETY: the caller's coarse lock guards `uncaptured`, which is at most the length.
        unsafe { (index < *self.0.uncaptured.get()).then(|| self.objects().get_unchecked(index)) }
    }

    /// Checks the index, locks the element, and saves it for the captures.
    ///
    /// # Safety
    /// `tx` holds the coarse lock.
    #[cold]
    #[track_caller]
    unsafe fn lock_slowly(&self, tx: &mut Tx<'_>, index: usize) -> TxResult<&Object<T>> {
        let object = &self.objects()[index];
        // SAFETY: the caller's coarse lock protects the array and keeps the captures unchanged. We
        // hold the whole array for writing, or else lock the element before we read it.
        unsafe {
            if !self.0.coarse.is_held(tx) {
                tx.write(&object.ownership, self.0.label())?;
            }
            for capture in self.0.coarse.captures() {
                capture.save(index, &*object.as_ptr());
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
            match self.0.coarse.is_held(tx).then(|| self.uncaptured(index)) {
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
            let object = match self.uncaptured(index) {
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
