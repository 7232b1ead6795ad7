//! The queues between producers and workers.

pub(super) mod lane;
pub(super) mod lease;
pub(super) mod ring;
