//! What collections are built from: values behind locks, and the ways to change them that a
//! rollback can take back.

pub(super) mod arena;
pub(super) mod backups;
pub(super) mod changes;
pub(super) mod edit;
pub(super) mod flat_drop;
pub(super) mod hazard_arc;
pub(super) mod in_place;
pub(super) mod label;
pub(super) mod object;
pub(super) mod result_slot;
pub(super) mod striped;
