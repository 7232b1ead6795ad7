//! A value that any number of transactions update at once, after Aggro.
//!
//! The value is striped into parts. Each part has a committed value and a list of tentative
//! updates, which a rollback pops. A region's first update finds only committed updates in the
//! list, and folds them into the value. A read locks all parts, like any transaction over many
//! objects, so it is serializable and cannot starve.
#![allow(unsafe_code)]

use std::fmt;

use super::Combine;
use crate::lock::Ownership;
use crate::tx::{HazardArc, Protectable, Striped};
use crate::{Tx, TxResult};

const STRIPES_MIN: usize = 64;
/// The capacity that a tentative list keeps after a fold: enough for an ordinary region.
const TENTATIVE_KEPT: usize = 2_048;

struct Partial<C: Combine> {
    committed: Option<C::Value>,
    tentative: Vec<C::Update>,
    /// The `Tx::epoch` of the last update.
    epoch: u64,
}

impl<C: Combine> Default for Partial<C> {
    #[track_caller]
    fn default() -> Self {
        Self::holding(None)
    }
}

impl<C: Combine> Partial<C> {
    fn holding(committed: Option<C::Value>) -> Self {
        Self {
            committed,
            tentative: Vec::new(),
            epoch: 0,
        }
    }

    #[inline(never)]
    fn fold(&mut self, combine: &C, tx: &mut Tx<'_>) {
        while let Some(update) = self.tentative.pop() {
            combine.apply(
                self.committed.get_or_insert_with(|| combine.identity()),
                &update,
            );
            tx.discard(update);
        }
        self.tentative.shrink_to(TENTATIVE_KEPT);
    }
}

#[repr(align(128))]
struct Inner<C: Combine> {
    combine: C,
    parts: Striped<Partial<C>, STRIPES_MIN>,
}

impl<C: Combine> Protectable for Inner<C> {
    const READERS_PROTECT: bool = false;

    fn outer_locks(&self) -> impl Iterator<Item = &Ownership> {
        self.parts.locks()
    }
}

/// A sum, a maximum, a set or any other value whose updates commute. Clones share it.
///
/// Updates do not conflict with each other, for up to 64 threads at once or two for each core.
/// A read or an overwrite conflicts with them all.
///
/// ```
/// use keylane::aggregate::Sum;
/// use keylane::{atomically, Executor, TxAggregator};
///
/// let (executor, total) = (Executor::new()?, TxAggregator::new(Sum::new()));
/// executor.for_each(&[1, 2, 3], |&n| n, |&n, tx| total.update(tx, n))?;
/// assert_eq!(atomically(|tx| total.get(tx))?, 6);
/// assert_eq!(executor.stats().conflicts, 0);
/// # Ok::<(), keylane::Error>(())
/// ```
pub struct TxAggregator<C: Combine>(HazardArc<Inner<C>>);

impl<C: Combine> TxAggregator<C> {
    /// An aggregator that starts at `combine`'s identity.
    #[track_caller]
    pub fn new(combine: C) -> Self {
        let parts = Striped::new(Partial::default(), false);
        Self(HazardArc::new(Inner { combine, parts }).known_as::<Self>())
    }

    /// Gives it and its clones a name for reports. See [`HotObject`](crate::HotObject).
    #[must_use]
    pub fn named(self, name: impl AsRef<str>) -> Self {
        self.0.label().set_name(name.as_ref().into());
        self
    }

    /// Contributes `update`.
    ///
    /// ```
    /// # use keylane::{TxAggregator, aggregate::Sum, atomically};
    /// let visits = TxAggregator::new(Sum::<u64>::new());
    /// atomically(|tx| visits.update(tx, 2))?;
    /// assert_eq!(atomically(|tx| visits.get(tx))?, 2);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[doc(alias("fetch_add"))]
    #[inline]
    pub fn update(&self, tx: &mut Tx<'_>, update: C::Update) -> TxResult<()> {
        // SAFETY: `write_any` locks one part, whose lock protects all the parts. A fold keeps
        // the part's total and runs only when no record refers to the list, so it is not undone.
        unsafe {
            let part = self.0.parts.write_any(tx, self.0.label())?;
            if (*part).epoch != tx.epoch() {
                (*part).epoch = tx.epoch();
                tx.guarded(|tx| (*part).fold(&self.0.combine, tx));
            }
            (*part).tentative.push(update);
            tx.log((), move |(), effects| {
                effects.discard((*part).tentative.pop())
            });
        }
        Ok(())
    }

    /// The value of all updates so far, this transaction's own included.
    pub fn get(&self, tx: &mut Tx<'_>) -> TxResult<C::Value> {
        let combine = &self.0.combine;
        tx.guarded(|tx| {
            let mut value = combine.identity();
            for part in self.0.parts.stripes(tx, self.0.label())? {
                let Partial {
                    committed,
                    tentative,
                    ..
                } = part.read(tx, self.0.label())?;
                committed
                    .iter()
                    .for_each(|committed| combine.merge(&mut value, committed));
                tentative
                    .iter()
                    .for_each(|update| combine.apply(&mut value, update));
            }
            Ok(value)
        })
    }

    /// Replaces the value, and with it all updates so far.
    pub fn set(&self, tx: &mut Tx<'_>, value: C::Value) -> TxResult<()> {
        self.overwrite(tx, Some(value))
    }

    /// Returns the value, and starts again from the identity.
    ///
    /// ```
    /// # use keylane::{TxAggregator, aggregate::Sum, atomically};
    /// let visits = TxAggregator::new(Sum::<u64>::new());
    /// atomically(|tx| visits.update(tx, 2))?;
    /// assert_eq!(atomically(|tx| Ok((visits.take(tx)?, visits.get(tx)?)))?, (2, 0));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn take(&self, tx: &mut Tx<'_>) -> TxResult<C::Value> {
        let value = self.get(tx)?;
        self.overwrite(tx, None).map(|()| value)
    }

    fn overwrite(&self, tx: &mut Tx<'_>, mut value: Option<C::Value>) -> TxResult<()> {
        for part in self.0.parts.stripes(tx, self.0.label())? {
            // SAFETY: `write` takes the part's lock, which protects the whole aggregator.
            unsafe { part.write(tx, self.0.label())? }.set(Partial::holding(value.take()));
        }
        Ok(())
    }
}

/// Keeps the inline first stripe from requiring `Unpin` of `C::Value` and `C::Update`.
impl<C: Combine + Unpin> Unpin for Inner<C> {}

impl<C: Combine> Clone for TxAggregator<C> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<C: Combine + Default> Default for TxAggregator<C> {
    #[track_caller]
    fn default() -> Self {
        Self::new(C::default())
    }
}

impl<C: Combine> fmt::Debug for TxAggregator<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TxAggregator").finish_non_exhaustive()
    }
}
