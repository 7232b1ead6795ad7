//! The few things that depend on the processor or the operating system.
//!
//! Each has a portable path, which `--cfg keylane_portable` selects everywhere.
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
pub(crate) use huge_pages::{RawSlice, large_slice, large_vec};
pub(crate) use memory::{
    out_of_line, peek, peek_pointer, prefetch, prefetch_for_write, prefetch_once,
};
pub(crate) use tick::{Deadline, Tick};
