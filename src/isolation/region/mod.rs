//! Regions: how they are named, found by other threads, merged and released.
//!
//! Imports go up this list: `id`, `descriptor`, `union_find`, `marks`, `registry`, `inbox`,
//! `assembly`, `keep_alive`.

pub(super) mod assembly;
pub(super) mod descriptor;
pub(super) mod flat_drop;
pub(super) mod id;
pub(super) mod inbox;
pub(super) mod keep_alive;
pub(super) mod marks;
pub(super) mod registry;
pub(super) mod union_find;
