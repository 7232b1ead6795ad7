//! Changing some fields of a value, with only those copied for a rollback.
#![allow(unsafe_code)]

use std::fmt;
use std::ops::Deref;
use std::ptr;

use super::backups::{Copied, is_costly};
use super::object::Place;
use crate::error::contain;

/// A stored value that the transaction has locked for writing. It reads as the value, and
/// [`field`](Self::field) changes a part of it.
///
/// `modify` copies the whole value in case of a rollback, which for a row with texts means an
/// allocation for each. This copies only the fields that change.
///
/// ```
/// use keylane::{atomically, TxHashMap};
///
/// struct Customer { name: String, balance: i64, payments: u32 }
///
/// let ada = Customer { name: "Ada".into(), balance: 100, payments: 0 };
/// let customers = TxHashMap::<u64, _>::from_iter([(7, ada)]);
/// let receipt = atomically(|tx| {
///     let Some(mut customer) = customers.edit(tx, &7)? else {
///         return Ok(None);
///     };
///     *customer.field(|row| &mut row.balance) -= 30;
///     *customer.field(|row| &mut row.payments) += 1;
///     Ok(Some(format!("{} has {}", customer.name, customer.balance)))
/// })?;
/// assert_eq!(receipt.as_deref(), Some("Ada has 70"));
/// # Ok::<(), keylane::Error>(())
/// ```
pub struct Edit<'a, 'scope, T>(Place<'a, 'scope, T>);

impl<'a, 'scope, T> Place<'a, 'scope, T> {
    #[inline]
    pub(crate) fn edit(self) -> Edit<'a, 'scope, T> {
        Edit(self)
    }
}

impl<T: Send + 'static> Edit<'_, '_, T> {
    /// Copies the part of the value that `select` leads to, and returns that part to change.
    ///
    /// A rollback calls `select` again, to put the copy back. So `select` must be a plain path,
    /// such as `|row| &mut row.cells[index]`. It must change nothing, and must not look at the
    /// contents of any part that the transaction changes, as a search for the least cell would:
    /// search first, and then select by index. Otherwise a rollback may leave the value wrong,
    /// though never invalid.
    #[inline]
    pub fn field<F: Clone + Send + 'static>(
        &mut self,
        select: impl Fn(&mut T) -> &mut F + Copy + Send + 'static,
    ) -> &mut F {
        let (tx, value) = self.0.parts();
        // SAFETY: the value is locked for writing and in place, now and when the record runs, and
        // `self` is borrowed for as long as the field is. The record contains the panics of
        // `select`, and keeps no pointer to the field, which later changes to the value could move.
        unsafe {
            let field = select(&mut *value);
            let (whole, part) = (Copied::whole(value), Copied::field(ptr::from_ref(field)));
            // Memory that the value owns can be freed and reused, so only inline fields are noted.
            let is_inline = whole.start <= part.start && part.end <= whole.end;
            let backups = &mut tx.attempt.backups;
            if !backups.is_empty() {
                if backups.contains(whole) || is_inline && backups.contains(part) {
                    return field;
                }
                // `select` may lead through parts that have a backup. Forget those backups, so that
                // the next change to such a part is logged.
                match is_inline {
                    true => backups.forget(whole.start..part.end, part.start),
                    false => backups.forget(whole.start..whole.end, 0),
                }
            }
            tx.log(field.clone(), move |mut old, effects| {
                let _ = contain(|| std::mem::swap(select(&mut *value), &mut old));
                effects.discard(old);
            });
            if is_costly::<F>() && is_inline {
                tx.attempt.backups.add(part);
            }
            field
        }
    }
}

impl<T> Deref for Edit<'_, '_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.0.get()
    }
}

impl<T: fmt::Debug> fmt::Debug for Edit<'_, '_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Edit").field(&**self).finish()
    }
}
