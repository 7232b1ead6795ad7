//! Wakes transactions that called `retry` when something that they read has changed.
//!
//! The retrying attempt sets WATCHED on each object and enrols here while it still holds them
//! all. A writer must first take one of them, so it comes later and sees the bit. If it commits,
//! it calls `wake`, which finds the enrolment. So no write can slip in unnoticed.

use std::collections::HashMap;
use std::sync::Arc;
use std::task::Waker;

use super::observers::RecordedAccess;
use crate::sync::{Mutex, per_process};

type WakerCell = Arc<Mutex<Option<Waker>>>;
/// The wakers on one object, by their own addresses.
type WakerCells = HashMap<usize, WakerCell>;

per_process! {
    static WATCHERS: Mutex<HashMap<usize, WakerCells>> = Mutex::default();
}

/// An enrolment. It wakes at most once, and dropping it withdraws it.
pub(crate) struct Watch {
    waker_cell: WakerCell,
    addresses: Vec<usize>,
}

impl Watch {
    pub(crate) fn new(footprint: &[RecordedAccess], waker: Waker) -> Self {
        let waker_cell = Arc::new(Mutex::new(Some(waker)));
        let addresses: Vec<usize> = footprint.iter().map(|access| access.address).collect();
        let mut watchers = WATCHERS.lock();
        for &address in &addresses {
            watchers
                .entry(address)
                .or_default()
                .insert(Arc::as_ptr(&waker_cell).addr(), waker_cell.clone());
        }
        Self {
            waker_cell,
            addresses,
        }
    }

    pub(super) fn has_fired(&self) -> bool {
        self.waker_cell.lock().is_none()
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let mut watchers = WATCHERS.lock();
        for address in &self.addresses {
            if let Some(waker_cells) = watchers.get_mut(address) {
                waker_cells.remove(&Arc::as_ptr(&self.waker_cell).addr());
                if waker_cells.is_empty() {
                    watchers.remove(address);
                }
            }
        }
    }
}

pub(super) fn wake(address: usize) {
    let waker_cells = WATCHERS.lock().remove(&address);
    for waker_cell in waker_cells.into_iter().flat_map(WakerCells::into_values) {
        let waker = waker_cell.lock().take();
        waker.into_iter().for_each(Waker::wake);
    }
}
