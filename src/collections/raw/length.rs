//! A collection's length, which writers on different cores can change without meeting.

use crate::isolation::Striped;
use crate::{Tx, TxResult};

const STRIPES_MIN: usize = 16;

pub(super) struct Length {
    initial: usize,
    /// Changes since then, which wrap.
    changes: Striped<usize, STRIPES_MIN>,
}

impl Length {
    pub(super) fn new(initial: usize, is_large: bool) -> Self {
        Self {
            initial,
            changes: Striped::new(is_large),
        }
    }

    pub(super) fn get(&self, tx: &mut Tx<'_>) -> TxResult<usize> {
        self.changes
            .stripes(tx)?
            .try_fold(self.initial, |sum, part| {
                Ok(sum.wrapping_add(*part.read(tx)?))
            })
    }

    /// Moves the counting off the collection's own cache line, which every access reads.
    ///
    /// # Safety
    /// As for `write`.
    pub(super) unsafe fn spread(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        // SAFETY: by the caller.
        unsafe { self.changes.spread(tx) }.map(drop)
    }

    /// Takes a part to count in.
    ///
    /// # Safety
    /// The collection has been protected for `tx`.
    #[inline(always)]
    pub(super) unsafe fn write(&self, tx: &mut Tx<'_>) -> TxResult<*mut usize> {
        // SAFETY: by the caller.
        unsafe { self.changes.write_any(tx) }
    }

    /// # Safety
    /// As for `write`.
    #[inline(always)]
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
