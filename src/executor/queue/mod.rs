//! The queues between producers and workers.

pub(super) mod lane;
pub(super) mod prefetch_trial;
pub(super) mod ring;
