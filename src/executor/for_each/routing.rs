//! Turns a job's chunks into batches: one for each lane, or one for each group of pairs.
//!
//! A batch holds only two bytes for each item. Carrying addresses to fetch would move twelve
//! times as much between cores, which costs more than asking for the key again.
#![allow(unsafe_code)]

use std::ops::Range;
use std::sync::Arc;

use super::batch::Items;
use super::job::Job;
use super::ordering::{Routed, RoutedBatch};
use crate::adapt::tuning::PAIRS_AT_ONCE;
use crate::executor::submit::sampler::{Advice, Keys};
use crate::partition::pairs::{Group, PairDealer, SAMPLED_PER_WORKER};
use crate::partition::{Pair, SPARSE_STRIDE};
use crate::{Error, Mode};

/// Mapping keys and dealing them are separate loops, each of which then fits in registers.
const KEYS_AT_ONCE: usize = 256;

/// A chunk that is being routed.
struct Chunk {
    items: Range<usize>,
    advice: Advice,
    /// How many of its items have failed so far.
    failed: usize,
}

impl Job {
    pub(super) fn post_routing(self: &Arc<Self>, chunks: usize) {
        for _ in 0..chunks {
            let job = self.clone();
            self.shared.post(Box::new(move || job.route_chunk()));
        }
    }

    pub(super) fn route_chunk(self: &Arc<Self>) {
        let shared = &*self.shared;
        let (items, mode, advice) = {
            // The plan is taken under the lock, so that plans change in the order of the chunks.
            let mut order = self.order.lock();
            let (items, mode) = order.take_chunk();
            (items, mode, shared.sampler.report(Keys::NONE, shared.now()))
        };
        let chunk = Chunk {
            items,
            advice,
            failed: 0,
        };
        if mode.by_pairs {
            let dealer = self.pair_dealer(&chunk.items, mode.workers);
            self.route_by_pairs(chunk, dealer, 0);
        } else {
            self.route_by_keys(chunk, mode);
        }
    }

    fn route_by_keys(self: &Arc<Self>, mut chunk: Chunk, mode: Mode) {
        let (lanes, plan) = (self.shared.lanes.len(), &chunk.advice.plan);
        let room = chunk.items.len() / lanes * 5 / 4;
        let mut lists: Vec<Vec<u16>> = (0..lanes).map(|_| Vec::with_capacity(room)).collect();
        chunk.failed = self.deal(&chunk.items, &mut |pairs, first| {
            plan.deal(pairs, first, &mut lists)
        });
        let batches = self.lane_batches(chunk.items.start, lists, mode);
        self.add_routed(chunk, batches);
    }

    fn lane_batches(
        self: &Arc<Self>,
        start: usize,
        lists: Vec<Vec<u16>>,
        mode: Mode,
    ) -> Vec<RoutedBatch> {
        let to_batch = |(lane, offsets): (usize, Vec<u16>)| {
            let merged = self.lane_under(mode, lane);
            let own_lane = (merged != lane).then_some(lane);
            RoutedBatch {
                lane: merged,
                ranges: 0,
                batch: self.batch(Items::routed(start, offsets, mode.short_regions, own_lane)),
            }
        };
        let lists = lists.into_iter().enumerate();
        lists
            .filter(|(_, list)| !list.is_empty())
            .map(to_batch)
            .collect()
    }

    fn pair_dealer(&self, items: &Range<usize>, workers: usize) -> Box<PairDealer> {
        let mut sample: Vec<Pair> = vec![[0; 2]; SAMPLED_PER_WORKER * workers];
        let stride = (items.len() / sample.len()) | 1;
        // SAFETY: the latch is waiting for these items, which have not been queued yet.
        let (sampled, _) = unsafe { self.work() }.points(items.clone(), stride, &mut sample);
        Box::new(PairDealer::new(&sample[..sampled], workers, items.len()))
    }

    /// Deals a part of the chunk from the offset `dealt` on, and posts the rest. So workers route
    /// while they wait for a round to end, and the next round does not have to wait for them.
    fn route_by_pairs(
        self: &Arc<Self>,
        mut chunk: Chunk,
        mut dealer: Box<PairDealer>,
        dealt: usize,
    ) {
        let (shared, start) = (&*self.shared, chunk.items.start);
        let part = start + dealt..chunk.items.end.min(start + dealt + PAIRS_AT_ONCE);
        chunk.failed += self.deal(&part, &mut |pairs, first| dealer.add(pairs, dealt + first));
        if part.end < chunk.items.end {
            let job = self.clone();
            return shared.post(Box::new(move || {
                job.route_by_pairs(chunk, dealer, part.end - start)
            }));
        }
        let to_batch = |group: Group| RoutedBatch {
            lane: shared.layout.of(group.worker).start,
            ranges: group.ranges,
            batch: self.batch(Items::paired(start, group.offsets, group.ranges)),
        };
        self.add_routed(
            chunk,
            dealer.into_groups().into_iter().map(to_batch).collect(),
        );
    }

    fn add_routed(
        self: &Arc<Self>,
        Chunk {
            items,
            advice,
            failed,
        }: Chunk,
        batches: Vec<RoutedBatch>,
    ) {
        if failed == 0 {
            self.sample(&items, &advice, true);
        }
        let routed = Routed {
            end: items.end,
            batches,
            plan: advice.plan,
        };
        let mut order = self.order.lock();
        order.add_routed(items.start, routed);
        self.post_routing(self.schedule(order));
        if failed > 0 {
            self.terms.latch.finish(failed as u64);
        }
    }

    /// Moves the unfinished items of a pair's batch to their first keys' lanes.
    pub(super) fn spread(self: &Arc<Self>, start: usize, offsets: &[u16]) {
        let (shared, plan) = (&*self.shared, self.order.lock().plan());
        let mut lists: Vec<Vec<u16>> = vec![Vec::new(); shared.lanes.len()];
        for &offset in offsets {
            // The key function has returned for this item before. If it panics now, it is not pure,
            // so there is no order to keep.
            let (index, mut pair) = (start + usize::from(offset), [[0; 2]]);
            // SAFETY: the latch is waiting for these items.
            unsafe { self.work() }.points(index..index + 1, 1, &mut pair);
            lists[plan.lane_of(pair[0][0])].push(offset);
        }
        for routed in self.lane_batches(start, lists, Mode::parallel(shared.layout.workers)) {
            shared.lanes[routed.lane].push_batch(routed.batch);
            shared.notify_lane(routed.lane);
        }
    }

    /// One worker at a time runs a lane. So with neighbouring lanes merged into as many as `mode`
    /// has workers, no more than those take part.
    fn lane_under(&self, mode: Mode, lane: usize) -> usize {
        let layout = self.shared.layout;
        if mode.workers == layout.workers {
            return lane;
        }
        layout.of(lane * mode.workers / layout.count()).start
    }

    /// Gives `take` the keys of a part of a scheduled chunk, a few at a time with the first one's
    /// offset in that part. Returns how many items failed instead.
    fn deal(&self, chunk: &Range<usize>, take: &mut dyn FnMut(&[Pair], usize)) -> usize {
        // SAFETY: the latch is waiting for this chunk.
        let work = unsafe { self.work() };
        let fail = |items: Range<usize>, error: &dyn Fn() -> Error| {
            let mut unreceived = None;
            for index in items.clone() {
                self.shared.count_failure(&error());
                // SAFETY: the item is dealt to no lane, so this is its one outcome.
                unreceived = unsafe { work.fail(index, error()) };
            }
            let reporter = self.shared.reporter(Some(self.terms.latch));
            unreceived
                .into_iter()
                .for_each(|error| reporter.send(error));
            items.len()
        };
        if self.shared.lifecycle.is_cancelling() {
            return fail(chunk.clone(), &|| Error::ShutDown);
        }
        let (mut dealt, mut failed, mut points) = (0, 0, [[0; 2]; KEYS_AT_ONCE]);
        while dealt < chunk.len() {
            let (count, panic) = work.points(chunk.start + dealt..chunk.end, 1, &mut points);
            take(&points[..count], dealt);
            dealt += count;
            if let Some(panic) = panic {
                let index = chunk.start + dealt;
                failed += fail(index..index + 1, &|| Error::Panicked(panic.clone()));
                dealt += 1;
            }
        }
        failed
    }

    /// Gives the planner as many keys of the scheduled `items` as it wants. If it wants none,
    /// routed items still give it a sparse sample.
    pub(super) fn sample(&self, items: &Range<usize>, advice: &Advice, is_routed: bool) {
        let (stride, count) = match advice.wanted {
            0 if is_routed => (SPARSE_STRIDE, items.len().div_ceil(SPARSE_STRIDE)),
            0 => return,
            wanted => (1, wanted.min(items.len())),
        };
        // SAFETY: the latch is waiting for these items, which have not been queued yet.
        let work = unsafe { self.work() };
        let mut pairs = vec![[0; 2]; count];
        if let (_, None) = work.points(items.clone(), stride, &mut pairs) {
            let keys = Vec::from_iter(pairs.into_iter().map(|[key, _]| key));
            let keys = Keys::new(&keys, stride == 1);
            self.shared.sampler.report(keys, self.shared.now());
        }
    }
}
