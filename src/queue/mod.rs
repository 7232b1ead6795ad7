//! The queues between producers and workers, what they hold, and where outcomes go.
//!
//! A `lane` is fed by one `ring` from each producer, and is run by whoever has its `lease`. Nothing
//! here knows a worker or an executor.

pub(crate) mod counters;
pub(crate) mod failures;
pub(crate) mod lane;
pub(crate) mod latch;
pub(crate) mod lease;
pub(crate) mod lifecycle;
pub(crate) mod ring;
pub(crate) mod task;
pub(crate) mod timing;
