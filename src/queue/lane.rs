//! A lane: the queue of one key range.
//!
//! Work comes in through one ring for each producer, and as batches from `for_each`. It goes out
//! through the lane's one `LaneLease`. Whoever holds the lease, by claiming it or by delegation, is
//! the only one to run the lane, and the lane is *closed* until the lease is put back. That keeps
//! each producer's order wherever the work runs.
//!
//! The list of rings is under the lane's lock, which a producer takes only to add its ring.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::Waker;

use super::lease::LaneLease;
use super::ring::{Reader, Ring};
use super::task::Batch;
use crate::sync::Mutex;

#[repr(align(128))]
pub(crate) struct Lane(Mutex<LaneState>);

#[derive(Default)]
struct LaneState {
    lease: Option<Box<LaneLease>>,
    rings: Vec<Arc<Ring>>,
    new_readers: Vec<Reader>,
    new_batches: VecDeque<Box<dyn Batch>>,
    /// How many transactions have been queued in batches, and how many of those are over.
    batched: u64,
    batched_settled: u64,
    /// How many transactions went through rings that have been dropped since.
    retired: u64,
    /// Whether the lease still has readers of dropped rings.
    has_abandoned: bool,
}

impl LaneState {
    fn depth(&self) -> u64 {
        let in_ring = |ring: &Arc<Ring>| {
            let settled = ring.settled();
            ring.written() - settled
        };
        self.rings.iter().map(in_ring).sum::<u64>() + self.batched - self.batched_settled
    }

    fn tidy_lease(&mut self) {
        if let Some(lease) = &mut self.lease
            && std::mem::take(&mut self.has_abandoned)
        {
            lease.drop_abandoned();
        }
    }
}

impl Lane {
    pub(crate) fn new(index: usize) -> Self {
        Self(Mutex::new(LaneState {
            lease: Some(Box::new(LaneLease::new(index))),
            ..LaneState::default()
        }))
    }

    pub(crate) fn connect(&self, reader: Reader) {
        let mut state = self.0.lock();
        state.rings.push(reader.ring().clone());
        state.new_readers.push(reader);
    }

    /// Forgets the rings whose producers have gone. All their records have settled.
    pub(crate) fn drop_abandoned(&self) {
        let state = &mut *self.0.lock();
        for ring in state.rings.extract_if(.., |ring| ring.is_abandoned()) {
            state.retired += ring.written();
            state.has_abandoned = true;
        }
        state.rings.shrink_to(2 * state.rings.len());
        state
            .new_readers
            .retain(|reader| !reader.ring().is_abandoned());
        state.tidy_lease();
    }

    pub(crate) fn push_batch(&self, batch: Box<dyn Batch>) {
        let mut state = self.0.lock();
        state.batched += batch.remaining() as u64;
        state.new_batches.push_back(batch);
    }

    pub(crate) fn rings(&self) -> Vec<Arc<Ring>> {
        self.0.lock().rings.clone()
    }

    /// How many transactions have ever been queued.
    pub(crate) fn queued(&self) -> u64 {
        let state = self.0.lock();
        state.rings.iter().map(|ring| ring.written()).sum::<u64>() + state.retired + state.batched
    }

    /// How many transactions are over. If it is read before `queued`, it cannot exceed `queued`.
    pub(crate) fn settled(&self) -> u64 {
        let state = self.0.lock();
        let in_rings = state.rings.iter().map(|ring| ring.settled());
        in_rings.sum::<u64>() + state.retired + state.batched_settled
    }

    pub(crate) fn depth(&self) -> u64 {
        self.0.lock().depth()
    }

    /// How much a worker could take now.
    pub(crate) fn available(&self) -> u64 {
        let state = self.0.lock();
        state.lease.as_ref().map_or(0, |_| state.depth())
    }

    /// Closes the lane and takes its lease, for about `queued` transactions.
    pub(crate) fn claim(&self, queued: u64) -> Option<Box<LaneLease>> {
        let state = &mut *self.0.lock();
        let mut lease = state.lease.take()?;
        lease.begin(queued, &mut state.new_readers, &mut state.new_batches);
        Some(lease)
    }

    /// Opens the lane again, once the effects of its lease have run.
    pub(crate) fn reopen(&self, lease: Box<LaneLease>, wake: impl FnMut(Waker)) {
        let batched_settled = lease.settle(wake);
        let mut state = self.0.lock();
        (state.lease, state.batched_settled) = (Some(lease), batched_settled);
        state.tidy_lease();
    }
}
