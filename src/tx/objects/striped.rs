//! An object in interchangeable stripes. A writer takes any stripe that is free, so writers do not
//! conflict. A reader takes them all.
//!
//! It starts with one stripe, and *spreads* to many when two writers first meet. That is never
//! undone, but a reader must not miss it. So until then readers also read a `gate`, and spreading
//! takes the gate for writing. The `OnceLock` orders the new stripes before their users.
#![allow(unsafe_code)]

use std::iter;

use crossbeam_utils::CachePadded;

use crate::TxResult;
use crate::lock::Ownership;
use crate::lock::region::id::RegionId;
use crate::lock::word::SHARED;
use crate::platform::cores;
use crate::sync::{Mutex, OnceLock, per_process, unless_modelled};
use crate::tx::{Label, Object, Tx, retry};

per_process! {
    /// Held from trying a gate to publishing its stripes. So writers conflict at a gate only if a
    /// reader has been there, and not because one of them has lost its core half way.
    static SPREADING: Mutex<()> = Mutex::new(());
}

type Stripes<T> = Box<[CachePadded<Object<T>>]>;

/// It spreads to at least `STRIPES_MIN` stripes, and two for each core.
pub(crate) struct Striped<T, const STRIPES_MIN: usize> {
    first: Object<T>,
    gate: Ownership,
    more: OnceLock<Stripes<T>>,
}

impl<T: Default, const STRIPES_MIN: usize> Striped<T, STRIPES_MIN> {
    pub(crate) fn new(first: T, is_spread: bool) -> Self {
        let more = OnceLock::new();
        if is_spread {
            more.get_or_init(Self::new_stripes);
        }
        Self {
            first: Object::new(first),
            gate: Ownership::new(),
            more,
        }
    }

    fn new_stripes() -> Stripes<T> {
        let count = unless_modelled(STRIPES_MIN.max(2 * cores()).next_power_of_two(), 2);
        let stripe = |_| CachePadded::new(Object::new(T::default()));
        (0..count).map(stripe).collect()
    }

    fn present(&self) -> impl Iterator<Item = &Object<T>> {
        let more = self.more.get().into_iter().flatten();
        iter::once(&self.first).chain(more.map(|stripe| &**stripe))
    }

    /// All stripes. No other will appear until `tx` ends.
    pub(crate) fn stripes(
        &self,
        tx: &mut Tx<'_>,
        label: &Label,
    ) -> TxResult<impl Iterator<Item = &Object<T>> + use<'_, T, STRIPES_MIN>> {
        if self.more.get().is_none() {
            tx.read(&self.gate, label)?;
        }
        Ok(self.present())
    }

    pub(crate) fn locks(&self) -> impl Iterator<Item = &Ownership> {
        iter::once(&self.gate).chain(self.present().map(|stripe| &stripe.ownership))
    }

    /// Takes some stripe for writing.
    ///
    /// # Safety
    /// `self` is not freed or moved until the undo log has been settled up to this point.
    #[inline]
    pub(crate) unsafe fn write_any(&self, tx: &mut Tx<'_>, label: &Label) -> TxResult<*mut T> {
        let stripe = self
            .more
            .get()
            .map_or(&self.first, |more| preferred(more, tx));
        // SAFETY: the caller keeps `self` in place for the undo log, and stripes are never removed.
        unsafe {
            if tx.write_if_free(&stripe.ownership, label) {
                Ok(stripe.as_ptr())
            } else {
                self.write_another(tx, label)
            }
        }
    }

    /// # Safety
    /// `self` is not freed or moved until the undo log has been settled up to this point.
    #[cold]
    unsafe fn write_another(&self, tx: &mut Tx<'_>, label: &Label) -> TxResult<*mut T> {
        // SAFETY: the caller keeps `self` in place for the undo log, and stripes are never removed.
        unsafe {
            let more = self.spread(tx, label)?;
            for _ in 0..more.len() {
                tx.stripe = tx.stripe.wrapping_add(1);
                let stripe = preferred(more, tx);
                if tx.write_if_free(&stripe.ownership, label) {
                    return Ok(stripe.as_ptr());
                }
            }
            let stripe = preferred(more, tx);
            tx.write(&stripe.ownership, label).map(|()| stripe.as_ptr())
        }
    }

    /// # Safety
    /// `self` is not freed or moved until the undo log has been settled up to this point.
    pub(crate) unsafe fn spread(&self, tx: &mut Tx<'_>, label: &Label) -> TxResult<&Stripes<T>> {
        if let Some(more) = self.more.get() {
            return Ok(more);
        }
        tx.refuse_speculation()?;
        let (stripes, spreading) = (Self::new_stripes(), SPREADING.lock());
        if let Some(more) = self.more.get() {
            return Ok(more);
        }
        let word = self.gate.load();
        let may_have_read = word & SHARED != 0 || RegionId::of(word).is_current();
        // SAFETY: the caller keeps `self`, and so the gate, in place for the undo log.
        if !unsafe { tx.write_if_free(&self.gate, label) } {
            drop(spreading);
            // SAFETY: the caller keeps `self`, and so the gate, in place for the undo log.
            unsafe { tx.write(&self.gate, label) }?;
        }
        if may_have_read {
            // The gate excludes other readers. If this region reads, it needs the new stripes.
            stripes
                .iter()
                .try_for_each(|stripe| tx.read(&stripe.ownership, label))?;
        }
        // Wake parked readers even after a rollback, since they do not watch the new stripes.
        let gate = self.gate.address();
        tx.after_release(move || retry::wake(gate));
        Ok(self.more.get_or_init(|| stripes))
    }
}

#[inline]
fn preferred<'a, T>(stripes: &'a Stripes<T>, tx: &Tx<'_>) -> &'a Object<T> {
    &stripes[tx.stripe & (stripes.len() - 1)]
}
