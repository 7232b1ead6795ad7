//! Ways to combine updates that commute, for a [`TxAggregator`](crate::TxAggregator).

pub(crate) mod aggregator;
mod combiners;

pub use combiners::{Histogram, Max, Min, Number, SetUnion, Sum, VectorSum};

/// Says how an aggregator's updates add up.
///
/// The result must not depend on the order of the updates, or on how they are grouped into parts.
/// The methods should not panic: they may run in a later transaction than the one that made the
/// update. That transaction then fails, and the update is lost.
///
/// ```
/// use keylane::aggregate::Combine;
///
/// struct AnyBits;
///
/// impl Combine for AnyBits {
///     type Value = u64;
///     type Update = u32;
///
///     fn identity(&self) -> u64 { 0 }
///     fn apply(&self, bits: &mut u64, bit: &u32) { *bits |= 1 << (bit % 64) }
///     fn merge(&self, bits: &mut u64, part: &u64) { *bits |= part }
/// }
/// ```
pub trait Combine: Send + Sync + 'static {
    /// What the updates add up to.
    type Value: Send + Sync + 'static;
    /// What a transaction contributes.
    type Update: Send + Sync + 'static;

    /// The value before any update.
    fn identity(&self) -> Self::Value;

    /// Adds one update to `value`.
    fn apply(&self, value: &mut Self::Value, update: &Self::Update);

    /// Adds the updates that made `part` to `value`.
    fn merge(&self, value: &mut Self::Value, part: &Self::Value);
}
