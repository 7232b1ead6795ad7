//! What happens when an attempt meets an object that another region holds.

pub(super) mod polka;
