//! The order and pace of one `for_each`.
//!
//! The slice is cut into chunks. Any worker may route the next chunk into one batch for each
//! lane, but chunks are *published* to the lanes in slice order, which keeps each key's order.
//! A chunk routed under a new plan is held back until all earlier ones have finished. Only a
//! window of items is under way at a time, which bounds memory and keeps the items in cache.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use crate::executor::shared::Shared;
use crate::executor::submit::sampler::{Advice, Keys};
use crate::executor::task::context::Batch;
use crate::partition::Plan;

/// Enough to make the cache misses of handing a batch over count for little.
const BATCH_ITEMS: usize = 2048;
/// The upper end keeps an offset within two bytes.
const CHUNK_ITEMS: Range<usize> = 4_096..65_536;

/// A chunk that a thread has taken to route.
pub(crate) struct Chunk {
    pub(crate) items: Range<usize>,
    pub(crate) advice: Advice,
    /// An empty list for each lane.
    pub(crate) lists: Vec<Vec<u16>>,
}

pub(crate) struct Routed {
    pub(crate) end: usize,
    pub(crate) plan: Arc<Plan>,
    pub(crate) batches: Vec<(usize, Box<dyn Batch>)>,
}

pub(crate) struct ChunkOrder {
    length: usize,
    chunk: usize,
    window: usize,
    /// How far the slice has been promised to routers, taken by them, and published.
    promised: usize,
    taken: usize,
    published: usize,
    finished: usize,
    /// The plan of the last chunk published.
    plan: Option<Arc<Plan>>,
    routed: BTreeMap<usize, Routed>,
}

impl ChunkOrder {
    /// The first chunk is promised to the caller.
    pub(crate) fn new(length: usize, shared: &Shared) -> Self {
        // A short slice still gets enough chunks for routing and running to overlap.
        let chunk = (shared.lanes.len().max(8) * BATCH_ITEMS)
            .min(length / 16)
            .clamp(CHUNK_ITEMS.start, CHUNK_ITEMS.end);
        Self {
            length,
            chunk,
            window: chunk * (2 * shared.layout.workers + 2).min(16),
            promised: chunk.min(length),
            taken: 0,
            published: 0,
            finished: 0,
            plan: None,
            routed: BTreeMap::new(),
        }
    }

    /// Takes the next promised chunk.
    pub(crate) fn take_chunk(&mut self, shared: &Shared) -> Chunk {
        let items = self.taken..self.length.min(self.taken + self.chunk);
        self.taken = items.end;
        let room = items.len() / shared.lanes.len() * 5 / 4;
        let list = |_| Vec::with_capacity(room);
        let lists = (0..shared.lanes.len()).map(list).collect();
        Chunk {
            items,
            advice: shared.sampler.report(Keys::NONE, shared.now()),
            lists,
        }
    }

    pub(crate) fn add_routed(&mut self, start: usize, routed: Routed) {
        self.routed.insert(start, routed);
    }

    pub(crate) fn finish(&mut self, items: usize) {
        self.finished += items;
    }

    /// Publishes all that may be, and returns whether there was any.
    pub(crate) fn publish(&mut self, shared: &Shared) -> bool {
        let before = self.published;
        while let Some(next) = self.routed.first_entry()
            && *next.key() == self.published
            && (self.finished == self.published
                || self
                    .plan
                    .as_ref()
                    .is_some_and(|plan| Arc::ptr_eq(plan, &next.get().plan)))
        {
            let Routed { end, plan, batches } = next.remove();
            let mut queued = 0;
            for (lane, batch) in batches {
                queued += batch.remaining();
                shared.lanes[lane].push_batch(batch);
            }
            // The others failed while they were routed.
            self.finished += end - self.published - queued;
            (self.published, self.plan) = (end, Some(plan));
        }
        self.published > before
    }

    /// Promises as many chunks as fit in the window, and returns how many.
    pub(crate) fn promise(&mut self) -> usize {
        let mut chunks = 0;
        while self.promised < self.length
            && self.promised - self.finished + self.chunk <= self.window
        {
            self.promised = self.length.min(self.promised + self.chunk);
            chunks += 1;
        }
        chunks
    }
}
