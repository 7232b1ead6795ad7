//! Named operations: changes and questions that say what they do.
//!
//! A closure passed to `modify` is opaque, so [speculation](crate::speculate) counts it as a read
//! and a write. An [`Operation`] passed to `apply` describes itself in terms of a *relation*, a
//! table from places to values. Speculation finds conflicts by that description. Outside
//! speculation, an operation is an ordinary access.
//!
//! | Value | Operations |
//! | --- | --- |
//! | A [`Scalar`] | [`Load`], [`Store`] |
//! | An integer | Also [`Add`] |
//! | A map's entry, which is an `Option` | The same. A map to `()` is a set |
//! | A small `HashSet` or `BTreeSet` | [`Insert`], [`Remove`], [`Contains`], [`Clear`] |
//!
//! ```
//! use keylane::operation::{Add, Load};
//! use keylane::{TxHashMap, atomically};
//!
//! let counts: TxHashMap<&str, u32> = TxHashMap::new();
//! atomically(|tx| counts.apply(tx, "be", Add(2)))?;
//! assert_eq!(atomically(|tx| counts.apply(tx, "be", Load))?, Some(2));
//! # Ok::<(), keylane::Error>(())
//! ```

mod description;
mod sequence;
mod standard;
mod term;

use std::borrow::Cow;

pub use description::Description;
pub(crate) use sequence::{Kind, Sequence, Shape};
pub use standard::{Add, Clear, Contains, Insert, Load, Remove, Scalar, Store};
pub(crate) use term::Term;

/// An operation on a `T`, with a description of what it does.
///
/// ```
/// use std::borrow::Cow;
/// use keylane::operation::{Description, Operation};
///
/// #[derive(Clone)]
/// struct Seats([bool; 64]);
///
/// /// Takes a seat, and says whether it was free.
/// struct Book(usize);
///
/// impl Operation<Seats> for Book {
///     type Output = bool;
///
///     fn apply(&self, seats: &mut Cow<'_, Seats>) -> bool {
///         !std::mem::replace(&mut seats.to_mut().0[self.0], true)
///     }
///
///     fn describe(&self, &was_free: &bool, description: &mut Description) {
///         description.select(self.0, Some(!was_free));
///         description.insert(self.0, true);
///     }
/// }
///
/// let seats = keylane::TxCell::new(Seats([false; 64]));
/// assert!(keylane::atomically(|tx| seats.apply(tx, Book(12)))?);
/// # Ok::<(), keylane::Error>(())
/// ```
pub trait Operation<T: Clone>: Send + 'static {
    /// What the operation tells its caller.
    type Output;

    /// Performs the operation, which counts as a write only if it calls [`Cow::to_mut`] or assigns.
    /// It must be pure, since speculation performs it once on a private copy and again at commit.
    fn apply(&self, value: &mut Cow<'_, T>) -> Self::Output;

    /// Names every place that the operation may change, and every place that `output` depends on.
    /// All operations on one type must agree on their places and values. **Speculation gives the
    /// loop's result only if descriptions are true.**
    fn describe(&self, output: &Self::Output, description: &mut Description);
}
