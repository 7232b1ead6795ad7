//! Most of the things that depend on the processor or the operating system.
//!
//! `--cfg keylane_portable` selects the fallbacks: ordinary fences and loads, `Instant`, and no
//! prefetch, huge pages or core number. It does not affect `fork`, which uses `pthread_atfork` on
//! every Unix and detects nothing elsewhere.
#![allow(unsafe_code)]

mod barrier;
mod cores;
mod fork;
mod huge_pages;
mod memory;
mod tick;

pub(crate) use barrier::Barrier;
pub(crate) use cores::{cores, current_core};
pub(crate) use fork::Process;
#[cfg(feature = "serde")]
pub(crate) use huge_pages::advise_spare;
pub(crate) use huge_pages::{RawSlice, large_slice, large_vec};
pub(crate) use memory::{
    opaque, out_of_line, peek, peek_pointer, prefetch, prefetch_for_write, prefetch_once,
};
pub(crate) use tick::{Deadline, Tick};
