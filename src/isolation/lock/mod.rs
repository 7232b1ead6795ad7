//! Locks on objects: the word, taking it, and coarse locks over many objects.

pub(super) mod acquire;
pub(super) mod edit;
pub(super) mod escalation;
pub(super) mod fast_path;
pub(super) mod in_place;
pub(super) mod locker;
pub(super) mod object;
pub(super) mod policy;
pub(super) mod striped;
pub(super) mod whole_readers;
pub(super) mod word;
