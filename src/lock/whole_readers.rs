//! Reading all that a parent holds, with one mark.
//!
//! Siblings share their parent's objects through read marks, and a mark takes as long as ten reads.
//! So a helper that only keeps reading such objects becomes a *whole reader* of the parent's region:
//! it may read any object whose word names the parent.
//!
//! Only the parent's descendants can write those. They claim the word as if it were shared, and
//! look for the whole readers of their ancestors as they do for marks. See `lock::acquire`.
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

    /// One that `counts`. The caller has just passed a `SeqCst` fence.
    pub(crate) fn find(&self, counts: impl Fn(RegionId) -> bool) -> Option<RegionId> {
        // Acquire: pairs with `add`. One that joins after our look sees the claim, by the lock.
        let regions = self.any.load(Acquire).then(|| self.regions.lock())?;
        regions.iter().copied().find(|&reader| counts(reader))
    }

    /// For the region's own runner, once its helpers have ended. Relaxed: the lock of their tree
    /// orders this after them, and before the next.
    pub(crate) fn clear(&self) {
        if self.any.load(Relaxed) {
            self.any.store(false, Relaxed);
            *self.regions.lock() = Vec::new();
        }
    }
}
