//! Reading all that a parent holds, with one mark.
//!
//! Siblings share their parent's objects through read marks, and a mark takes as long as ten reads.
//! So a helper that only keeps reading such objects becomes a *whole reader* of the parent's
//! region: it may read any object whose word names the parent.
//!
//! Only the parent's descendants can write those objects. They claim the word as if it were shared,
//! and look for the whole readers of their ancestors as they do for marks. See `lock::acquire`.
//!
//! - A reader joins the list, sets `any`, fences, and reads words from then on.
//! - A writer writes its claim, fences, and reads `any` and the list.

use super::region::descriptor::Descriptor;
use super::region::id::RegionId;
use crate::sync::{Acquire, AtomicBool, Mutex, Relaxed, Release, SeqCst, fence};

/// The whole readers of one region.
#[derive(Default)]
pub(crate) struct WholeReaders {
    any: AtomicBool,
    regions: Mutex<Vec<RegionId>>,
}

impl WholeReaders {
    pub(crate) fn of(region: RegionId) -> &'static Self {
        &Descriptor::of(region).whole_readers
    }

    pub(super) fn add(&self, reader: RegionId) {
        let mut regions = self.regions.lock();
        if !regions.contains(&reader) {
            regions.push(reader);
        }
        drop(regions);
        // Release: pairs with `find`.
        self.any.store(true, Release);
        fence(SeqCst);
    }

    /// A whole reader for which `counts` is true. The caller has just passed a `SeqCst` fence.
    pub(crate) fn find(&self, counts: impl Fn(RegionId) -> bool) -> Option<RegionId> {
        // Acquire: pairs with `add`. The mutex shows our claim to a reader that joins later.
        let regions = self.any.load(Acquire).then(|| self.regions.lock())?;
        regions.iter().copied().find(|&reader| counts(reader))
    }

    /// Empties the list. The region's own runner calls this once its helpers have ended. Relaxed:
    /// the `NestTree`'s lock orders the call after those helpers, and before later ones.
    pub(crate) fn clear(&self) {
        if self.any.load(Relaxed) {
            self.any.store(false, Relaxed);
            *self.regions.lock() = Vec::new();
        }
    }
}
