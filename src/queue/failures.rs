//! Where a failure goes when no handle receives it.

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::latch::{Latch, LatchRef};
use crate::Error;
use crate::error::contain;

pub(crate) type FailureHook = Arc<dyn Fn(Error) + Send + Sync>;

/// Prints the 1st, 10th, 100th failure and so on, so that none goes unnoticed and none floods.
pub(crate) fn default_hook() -> FailureHook {
    let count = AtomicU64::new(0);
    Arc::new(move |error| {
        // Relaxed: it only counts.
        let count = count.fetch_add(1, Relaxed) + 1;
        if count == 10_u64.pow(count.ilog10()) {
            let _ = writeln!(
                std::io::stderr(),
                "keylane: unreceived failure number {count}: {error} (see `Builder::on_failure`)"
            );
        }
    })
}

/// Reports one transaction's failure: to its scope if that returns it, or else to the hook.
pub(crate) struct Reporter {
    hook: FailureHook,
    scope: Option<Arc<Latch>>,
}

impl Reporter {
    pub(crate) fn new(hook: &FailureHook, latch: Option<LatchRef>) -> Self {
        Self {
            hook: hook.clone(),
            scope: latch.map(LatchRef::scope),
        }
    }
    pub(crate) fn send(&self, error: Error) {
        let unclaimed = match &self.scope {
            Some(scope) => scope.absorb(error),
            None => Some(error),
        };
        if let Some(error) = unclaimed {
            // A panic of the hook has already been printed, and there is nobody else to tell.
            let _ = contain(|| {
                #[cfg(feature = "tracing")]
                tracing::warn!(%error, "a transaction failed and no handle received it");
                (self.hook)(error);
            });
        }
    }
}
