//! An object in interchangeable stripes. A writer takes any stripe that is free, so writers do not
//! conflict. A reader takes them all.
#![allow(unsafe_code)]

use crossbeam_utils::CachePadded;

use crate::TxResult;
use crate::isolation::{Object, Ownership, Tx};
use crate::platform::cores;
use crate::sync::unless_modelled;

pub(crate) struct Striped<T>(Box<[CachePadded<Object<T>>]>);

impl<T> Striped<T> {
    /// At least `stripes_min` stripes, and two for each core.
    pub(crate) fn new(stripes_min: usize, stripe: impl Fn() -> T) -> Self {
        let count = unless_modelled(stripes_min.max(2 * cores()).next_power_of_two(), 2);
        Self(
            (0..count)
                .map(|_| CachePadded::new(Object::new(stripe())))
                .collect(),
        )
    }

    pub(crate) fn stripes(&self) -> impl Iterator<Item = &Object<T>> {
        self.0.iter().map(|stripe| &**stripe)
    }

    pub(crate) fn locks(&self) -> impl Iterator<Item = &Ownership> {
        self.stripes().map(|stripe| &stripe.ownership)
    }

    #[inline(always)]
    fn stripe(&self, stripe: usize) -> &Object<T> {
        &self.0[stripe & (self.0.len() - 1)]
    }

    /// Takes some stripe for writing.
    ///
    /// # Safety
    /// As for [`Tx::write`].
    #[inline(always)]
    pub(crate) unsafe fn write_any(&self, tx: &mut Tx<'_>) -> TxResult<*mut T> {
        let stripe = self.stripe(tx.stripe);
        // SAFETY: by the caller.
        unsafe {
            if tx.write_if_free(&stripe.ownership) {
                Ok(stripe.as_ptr())
            } else {
                self.write_another(tx)
            }
        }
    }

    /// # Safety
    /// As for `write_any`.
    #[cold]
    unsafe fn write_another(&self, tx: &mut Tx<'_>) -> TxResult<*mut T> {
        for _ in 0..self.0.len() {
            tx.stripe = tx.stripe.wrapping_add(1);
            let stripe = self.stripe(tx.stripe);
            // SAFETY: by the caller.
            if unsafe { tx.write_if_free(&stripe.ownership) } {
                return Ok(stripe.as_ptr());
            }
        }
        let stripe = self.stripe(tx.stripe);
        // SAFETY: by the caller.
        unsafe { tx.write(&stripe.ownership) }.map(|()| stripe.as_ptr())
    }
}
