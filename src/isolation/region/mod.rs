//! Regions: how they are named, found by other threads, merged and ended.

pub(super) mod assembly;
pub(super) mod keep_alive;
pub(super) mod registry;
