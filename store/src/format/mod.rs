//! The bytes on disk, which `docs/store.md` describes. A change here needs a new format version.

pub(crate) mod change;
mod digest;
pub(crate) mod frame;
pub(crate) mod manifest;
pub(crate) mod outline;
