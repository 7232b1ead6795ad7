//! Keys, and how they are dealt to lanes. Pure logic: nothing here starts or knows a thread.

mod key;
mod lane_assignment;
pub(crate) mod pairs;
mod pd_partition;
mod plan;
mod planner;
mod ranges;
mod sample;
mod scheduler;

pub(crate) use key::Pair;
pub(crate) use key::Places;
pub use key::{Key, ToKey};
pub(crate) use lane_assignment::{Lanes, longest};
pub use plan::Partition;
pub(crate) use plan::Plan;
pub(crate) use planner::{Planner, Policy, SPARSE_STRIDE};
pub use ranges::Ranges;
pub use sample::{HotKey, sample_size};
pub use scheduler::Scheduler;
