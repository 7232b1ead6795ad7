//! Nested transactions, after Otello (Zhao et al., OOPSLA 2013).
//!
//! A child runs in its parent's region behind a savepoint, which costs next to nothing: that is
//! `child`. Only when a thread is idle does `finish` have `parallel` run children elsewhere. A
//! child that is blocked there is delegated to a sibling or to its parent, as `scope` says.

pub(super) mod child;
mod finish;
mod pacing;
mod parallel;
mod scope;

use std::sync::Arc;

pub(crate) use parallel::HelperPool;
use parallel::NestTree;

/// What children have done, whether or not an ancestor then rolled back.
#[derive(Clone, Copy, Default)]
pub(crate) struct NestedCounts {
    pub(crate) committed: u64,
    pub(crate) conflicts: u64,
}

impl NestedCounts {
    pub(crate) fn add(&mut self, more: Self) {
        self.committed += more.committed;
        self.conflicts += more.conflicts;
    }
}

/// A transaction's place among nested ones.
#[derive(Default)]
pub(super) struct Nesting {
    depth: usize,
    /// Where a root finds helpers, and the tree that a helper works for.
    pool: Option<Arc<dyn HelperPool>>,
    tree: Option<Arc<NestTree>>,
    /// Whether a delegated child is running. It gets no helpers, since their conflicts would repeat
    /// those of its first attempt, and so multiply with each level.
    is_delegated: bool,
    pub(super) counts: NestedCounts,
}

impl super::Tx<'_> {
    /// Sets which threads may help with this transaction's children.
    pub(crate) fn set_helper_pool(&mut self, pool: Option<Arc<dyn HelperPool>>) {
        self.nesting.pool = pool;
    }
}
