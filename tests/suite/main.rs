//! The library, tried through its public API. `docs/guarantees.md` says which test holds what.
//!
//! `KEYLANE_WORKERS` sets the workers of each test that does not need an exact number.
//! `KEYLANE_SCALE` multiplies the length of the ignored tests.
#![cfg(not(keylane_loom))]
#![forbid(unsafe_code)]

mod aggregators;
mod answers;
mod collections;
mod common;
mod growth;
mod hermitage;
mod history;
mod isolation;
mod keys;
mod layers;
mod logs;
mod nesting;
mod operations;
mod own_work;
mod pairs;
mod retry;
mod scheduling;
mod service;
mod short_loops;
mod snapshots;
mod soak;
mod speculation;
mod streams;
mod stress;
mod transactions;
mod waves;
