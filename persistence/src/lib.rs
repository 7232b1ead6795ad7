//! The encoding and the file handling that `keylane-store` and `keylane-cluster` share.
//!
//! It is a part of those two crates, which each depend on one exact version of it. It has no
//! stable API of its own.
#![forbid(unsafe_code)]

pub mod codec;
pub mod folder;
