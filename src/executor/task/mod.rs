//! What a queue holds, what that needs in order to run, and where its outcome goes.
//!
//! Nothing here knows a queue or a worker.

pub(super) mod context;
pub(super) mod failures;
pub(super) mod latch;
