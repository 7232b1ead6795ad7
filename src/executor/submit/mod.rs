//! The way from a call on any thread to a lane.

pub(super) mod body;
pub(super) mod call;
pub(super) mod dispatch;
mod engagement;
pub(super) mod handle;
pub(super) mod inline;
mod pace;
pub(super) mod producer;
pub(super) mod router;
pub(super) mod routers;
pub(super) mod sampler;
pub(super) mod scope;
pub(super) mod tasks;
