//! Where the outcomes of a slice's items go.
#![allow(unsafe_code)]

use std::mem::MaybeUninit;

use crate::platform::prefetch_for_write;
use crate::{Error, Tx};

/// Each item gets exactly one call of `commit` or `fail`, before the job's latch is credited for
/// it.
pub(super) trait Outcomes<'scope, R>: Sync {
    /// # Safety
    /// `index` is that of an item, which has had no outcome yet.
    unsafe fn commit(&self, index: usize, value: R, tx: &mut Tx<'scope>);

    /// Hands the error back if it is not kept.
    ///
    /// # Safety
    /// `index` is that of an item, which has had no outcome yet.
    unsafe fn fail(&self, index: usize, error: Error) -> Option<Error>;

    #[inline]
    fn prefetch(&self, _index: usize) {}
}

pub(super) struct Discard;

impl<'scope, R: Send + 'scope> Outcomes<'scope, R> for Discard {
    #[inline]
    unsafe fn commit(&self, _index: usize, value: R, tx: &mut Tx<'scope>) {
        tx.dispose(value);
    }

    unsafe fn fail(&self, _index: usize, error: Error) -> Option<Error> {
        Some(error)
    }
}

/// A place for each item's outcome. The latch's lock orders the writes before the caller's reads.
pub(super) struct Slots<R>(*mut MaybeUninit<Result<R, Error>>);

// SAFETY: threads only move values in, each to a place of its own.
unsafe impl<R: Send> Sync for Slots<R> {}

impl<R> Slots<R> {
    /// # Safety
    /// There is a slot for each item, and nothing else uses them until the job is over.
    pub(super) unsafe fn new(slots: &mut [MaybeUninit<Result<R, Error>>]) -> Self {
        Self(slots.as_mut_ptr())
    }
}

impl<'scope, R: Send> Outcomes<'scope, R> for Slots<R> {
    #[inline]
    unsafe fn commit(&self, index: usize, value: R, _tx: &mut Tx<'scope>) {
        // SAFETY: `index` is an item's, so its slot exists, and this is the slot's only write.
        unsafe { (*self.0.add(index)).write(Ok(value)) };
    }

    unsafe fn fail(&self, index: usize, error: Error) -> Option<Error> {
        // SAFETY: `index` is an item's, so its slot exists, and this is the slot's only write.
        unsafe { (*self.0.add(index)).write(Err(error)) };
        None
    }

    #[inline]
    fn prefetch(&self, index: usize) {
        prefetch_for_write(self.0.wrapping_add(index).addr());
    }
}
