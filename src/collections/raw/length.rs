//! A collection's length, which writers on different cores can change without meeting.

use crate::tx::Striped;
use crate::{Tx, TxResult};

const STRIPES_MIN: usize = 16;

/// The sum of its stripes, which wrap.
pub(super) struct Length(Striped<usize, STRIPES_MIN>);

impl Length {
    pub(super) fn new(initial: usize, is_large: bool) -> Self {
        Self(Striped::new(initial, is_large))
    }

    pub(super) fn get(&self, tx: &mut Tx<'_>) -> TxResult<usize> {
        let mut stripes = self.0.stripes(tx)?;
        stripes.try_fold(0_usize, |sum, part| Ok(sum.wrapping_add(*part.read(tx)?)))
    }

    /// Moves the counting off the collection's own cache line, which every access reads.
    ///
    /// # Safety
    /// As for `write`.
    pub(super) unsafe fn spread(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        // SAFETY: by the caller.
        unsafe { self.0.spread(tx) }.map(drop)
    }

    /// Takes a part to count in.
    ///
    /// # Safety
    /// The collection has been protected for `tx`.
    #[inline(never)]
    pub(super) unsafe fn write(&self, tx: &mut Tx<'_>) -> TxResult<*mut usize> {
        // SAFETY: by the caller.
        unsafe { self.0.write_any(tx) }
    }

    /// # Safety
    /// As for `write`.
    #[inline]
    pub(super) unsafe fn add(&self, tx: &mut Tx<'_>, change: isize) -> TxResult<()> {
        // SAFETY: the part is protected and ours, now and when the record runs.
        unsafe {
            let part = self.write(tx)?;
            tx.log(*part, move |old, _| *part = old);
            *part = (*part).wrapping_add_signed(change);
        }
        Ok(())
    }
}
