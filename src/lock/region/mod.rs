//! Regions: how they are named, found by other threads, merged and released.

pub(crate) mod assembly;
pub(crate) mod descriptor;
pub(crate) mod id;
pub(crate) mod inbox;
pub(crate) mod marks;
pub(crate) mod registry;
pub(crate) mod union_find;
