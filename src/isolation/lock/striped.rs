//! An object in interchangeable parts. A writer takes any part that is free, so writers do not
//! conflict. A reader takes them all.
#![allow(unsafe_code)]

use std::num::NonZero;
use std::sync::LazyLock;

use crossbeam_utils::CachePadded;

use crate::TxResult;
use crate::isolation::{Object, Tx};
use crate::sync::unless_modelled;

pub(crate) struct Striped<T>(Box<[CachePadded<Object<T>>]>);

impl<T> Striped<T> {
    /// At least `parts_min` parts, and two for each core.
    pub(crate) fn new(parts_min: usize, part: impl Fn() -> T) -> Self {
        static CORES: LazyLock<usize> =
            LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZero::get));
        let count = unless_modelled(parts_min.max(2 * *CORES).next_power_of_two(), 2);
        Self(
            (0..count)
                .map(|_| CachePadded::new(Object::new(part())))
                .collect(),
        )
    }

    pub(crate) fn parts(&self) -> impl Iterator<Item = &Object<T>> {
        self.0.iter().map(|part| &**part)
    }

    #[inline(always)]
    fn part(&self, stripe: usize) -> &Object<T> {
        &self.0[stripe & (self.0.len() - 1)]
    }

    /// Takes some part for writing.
    ///
    /// # Safety
    /// As for [`Tx::write`].
    #[inline(always)]
    pub(crate) unsafe fn write_any(&self, tx: &mut Tx<'_>) -> TxResult<*mut T> {
        let part = self.part(tx.stripe);
        // SAFETY: by the caller.
        unsafe {
            if tx.write_if_free(&part.ownership) {
                Ok(part.as_ptr())
            } else {
                self.write_another(tx)
            }
        }
    }

    #[cold]
    unsafe fn write_another(&self, tx: &mut Tx<'_>) -> TxResult<*mut T> {
        for _ in 0..self.0.len() {
            tx.stripe = tx.stripe.wrapping_add(1);
            let part = self.part(tx.stripe);
            // SAFETY: by the caller.
            if unsafe { tx.write_if_free(&part.ownership) } {
                return Ok(part.as_ptr());
            }
        }
        let part = self.part(tx.stripe);
        // SAFETY: by the caller.
        unsafe { tx.write(&part.ownership) }.map(|()| part.as_ptr())
    }
}
