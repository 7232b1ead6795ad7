//! A collection's length, striped so that writers on different cores do not conflict.

use crate::tx::{Label, Striped};
use crate::{Tx, TxResult};

const STRIPES_MIN: usize = 16;

/// The length is the wrapping sum of the stripes.
pub(super) struct Length(Striped<usize, STRIPES_MIN>);

impl Length {
    pub(super) fn new(initial: usize, is_large: bool) -> Self {
        Self(Striped::new(initial, is_large))
    }

    pub(super) fn get(&self, tx: &mut Tx<'_>, label: &Label) -> TxResult<usize> {
        let mut stripes = self.0.stripes(tx, label)?;
        stripes.try_fold(0_usize, |sum, part| {
            Ok(sum.wrapping_add(*part.read(tx, label)?))
        })
    }

    /// Moves the counting off the collection's own cache line, which every access reads.
    ///
    /// # Safety
    /// `tx` holds a lock that protects the collection.
    pub(super) unsafe fn spread(&self, tx: &mut Tx<'_>, label: &Label) -> TxResult<()> {
        // SAFETY: the caller's lock keeps the collection, and so the stripes, alive for the log.
        unsafe { self.0.spread(tx, label) }.map(drop)
    }

    /// Takes one stripe for writing, and returns its count.
    ///
    /// # Safety
    /// `tx` holds a lock that protects the collection.
    #[inline]
    pub(super) unsafe fn write(&self, tx: &mut Tx<'_>, label: &Label) -> TxResult<*mut usize> {
        // SAFETY: the caller's lock keeps the collection, and so the stripes, alive for the log.
        unsafe { self.0.write_any(tx, label) }
    }

    /// # Safety
    /// `tx` holds a lock that protects the collection.
    #[inline(always)]
    pub(super) unsafe fn add(&self, tx: &mut Tx<'_>, label: &Label, change: isize) -> TxResult<()> {
        // SAFETY: the stripe is protected and locked for writing, now and when the record runs.
        unsafe {
            let part = self.write(tx, label)?;
            tx.log(*part, move |old, _| *part = old);
            *part = (*part).wrapping_add_signed(change);
        }
        Ok(())
    }
}
