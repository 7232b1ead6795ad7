//! The threads that run transactions.

pub(super) mod idle;
pub(super) mod leases;
pub(super) mod parked;
pub(super) mod pinning;
pub(super) mod run_loop;
pub(super) mod threads;
pub(super) mod throttle;
