//! What a queue holds, and where its outcome goes.

pub(super) mod failures;
pub(super) mod latch;
