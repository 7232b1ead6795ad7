//! A collection's length, which writers on different cores can change without meeting.

use crate::isolation::Striped;
use crate::{Tx, TxResult};

const STRIPES_MIN: usize = 16;

pub(super) struct Length {
    initial: usize,
    /// Changes since then, which wrap.
    changes: Striped<usize>,
}

impl Length {
    pub(super) fn new(initial: usize) -> Self {
        Self {
            initial,
            changes: Striped::new(STRIPES_MIN, || 0),
        }
    }

    pub(super) fn get(&self, tx: &mut Tx<'_>) -> TxResult<usize> {
        self.changes.stripes().try_fold(self.initial, |sum, part| {
            Ok(sum.wrapping_add(*part.read(tx)?))
        })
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
