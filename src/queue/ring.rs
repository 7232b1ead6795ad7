//! The queue from one producer to one lane. Calls are stored in it by value.
//!
//! It is a chain of blocks, each filled with records of varying size: a header, then the task.
//! The writer owns the free end of the last block. The reader owns all before it, and hands
//! finished blocks back for reuse. Two counters, each written by one side, are all they share:
//!
//! - `written` counts records. Its Release store pairs with the reader's Acquire load.
//! - `settled` counts records whose transactions and effects are over. Its Release store pairs
//!   with the Acquire loads of those who then rely on that: for room, for order, or to stop.
//!
//! A writer that needs `settled` to reach some count writes `wanted`, fences, and reads `settled`.
//! The reader writes `settled`, fences, and reads `wanted`. Both fences are `SeqCst`, so one side
//! sees the other, and no wake-up is lost.
#![allow(unsafe_code)]

use std::mem::{ManuallyDrop, MaybeUninit};
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use super::task::{Batch, Budget, Overrun, Progress, Task, TaskContext};
use crate::adapt::tuning::{FETCH_AHEAD, REGION_NANOS};
use crate::lock::{RunPolicy, Sharing};
use crate::partition::Places;
use crate::platform::{prefetch, prefetch_for_write};
use crate::sync::{Acquire, AtomicU64, Mutex, Relaxed, Release, SeqCst, fence};

/// How far ahead each end fetches the ring itself, whose lines the other core touched last.
const STREAM_AHEAD_BYTES: usize = 1024;
const TASK_BYTES_MAX: usize = 128;
/// Small, since a thread may send one transaction to a lane and no more.
const FIRST_BLOCK_WORDS: usize = 64;
const BLOCK_WORDS: usize = 2048;
const NOBODY_WAITS: u64 = u64::MAX;

type Word = MaybeUninit<u64>;
type Block = Box<[Word]>;

/// The vtable of one type of record. Each function needs a live record of that type.
struct Operations {
    words: usize,
    run: unsafe fn(*mut Header, usize, &mut TaskContext<'_>) -> Progress,
    origin: unsafe fn(*mut Header) -> usize,
    drop: unsafe fn(*mut Header),
}

#[repr(C, align(8))]
struct Header {
    operations: &'static Operations,
    places: Places,
}

#[repr(C)]
struct Record<T> {
    header: Header,
    task: T,
}

/// Ends a block. It starts with a null where a header has a reference.
#[repr(C, align(8))]
struct Link {
    null: Option<&'static Operations>,
    next: NonNull<[Word]>,
}

const LINK_WORDS: usize = size_of::<Link>() / size_of::<Word>();

impl<T: Task> Record<T> {
    const OPERATIONS: Operations = Operations {
        words: size_of::<Self>() / size_of::<Word>(),
        run: Self::run,
        // SAFETY: the reader passes a live record of this type.
        origin: |header| unsafe { (*header.cast::<Self>()).task.origin() },
        // SAFETY: the reader passes a live record of this type, and then moves past it.
        drop: |header| unsafe { header.cast::<Self>().drop_in_place() },
    };

    /// Runs up to `count` records, while they have this type and origin and the region may go on. A
    /// blocked record stays in place.
    ///
    /// This is the only call of `Task::attempt`, so a body that keeps its type is inlined here.
    ///
    /// # Safety
    /// `first` is a live record of this type, and `count` records of any type, at least one, are
    /// published from there on. The caller does not use a finished record again.
    #[inline(never)]
    unsafe fn run(first: *mut Header, count: usize, cx: &mut TaskContext<'_>) -> Progress {
        let (mut record, mut finished) = (first.cast::<Self>(), 0);
        // SAFETY: `first` is a live record of this type. While fewer than `count` have finished, a
        // published header or link follows, and both start with a pointer. The next task is read
        // only if that pointer equals `kind`, and each task is moved out once.
        unsafe {
            let kind = first.cast::<*const Operations>().read();
            let origin = (*record).task.origin();
            while let Some(outcome) = (*record).task.attempt(cx) {
                (&raw const (*record).task).read().conclude(outcome, cx);
                (record, finished) = (record.add(1), finished + 1);
                if finished == count
                    || cx.runner.should_release()
                    || record.cast::<*const Operations>().read() != kind
                    || (*record).task.origin() != origin
                {
                    let blocked = false;
                    return Progress { finished, blocked };
                }
            }
        }
        let blocked = true;
        Progress { finished, blocked }
    }
}

/// A batch of one task, which is how a parked transaction returns to its lane.
pub(crate) struct Single<T>(Option<Record<T>>);

impl<T: Task> Single<T> {
    pub(crate) fn new(task: T) -> Self {
        let (operations, places) = (&Record::<T>::OPERATIONS, Places::NONE);
        let header = Header { operations, places };
        Self(Some(Record { header, task }))
    }
}

impl<T: Task> Batch for Single<T> {
    fn remaining(&self) -> usize {
        usize::from(self.0.is_some())
    }

    fn run(&mut self, cx: &mut TaskContext<'_>, _budget: Budget) -> Progress {
        let Some(mut record) = self.0.take().map(ManuallyDrop::new) else {
            return Progress::default();
        };
        // SAFETY: `record` is one live record of this type, and is kept only if it did not finish.
        let progress = unsafe { Record::<T>::run((&raw mut record).cast(), 1, cx) };
        self.0 = progress.blocked.then(|| ManuallyDrop::into_inner(record));
        progress
    }

    fn on_park(&self, unpark: &Waker) {
        self.0.iter().for_each(|record| record.task.on_park(unpark));
    }
}

/// What the two ends share, and what any worker may look at.
pub(crate) struct Ring {
    written: CachePadded<AtomicU64>,
    settled: CachePadded<AtomicU64>,
    wanted: AtomicU64,
    waker: Mutex<Option<Waker>>,
    /// A record's number and when it was written, to sample waiting times. Relaxed: a torn pair
    /// only skews one sample.
    stamp: (AtomicU64, AtomicU64),
    spare: Mutex<Vec<Block>>,
    spare_max: usize,
    /// The block that the reader was in when it was dropped. The writer may be there too.
    last_block: Mutex<Option<OwnedBlock>>,
    /// Whether the writer has gone and all has settled. Relaxed: the lane's lock orders it.
    is_abandoned: std::sync::atomic::AtomicBool,
}

struct OwnedBlock(NonNull<[Word]>);

// SAFETY: the block is plain memory, with one owner.
unsafe impl Send for OwnedBlock {}

impl Drop for OwnedBlock {
    fn drop(&mut self) {
        // SAFETY: the block came from a box, and both ends of the ring are gone.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

impl Ring {
    pub(crate) fn open(capacity: usize) -> (Writer, Reader) {
        let ring = Arc::new(Self {
            written: CachePadded::default(),
            settled: CachePadded::default(),
            wanted: AtomicU64::new(NOBODY_WAITS),
            waker: Mutex::default(),
            stamp: Default::default(),
            spare: Mutex::default(),
            spare_max: capacity * (TASK_BYTES_MAX + size_of::<Header>()) / 8 / BLOCK_WORDS + 2,
            last_block: Mutex::default(),
            is_abandoned: false.into(),
        });
        let block = NonNull::from(Box::leak(Box::new_uninit_slice(FIRST_BLOCK_WORDS)));
        let start: *mut Word = block.as_ptr().cast();
        let room = FIRST_BLOCK_WORDS - LINK_WORDS;
        let writer = Writer {
            ring: ring.clone(),
            cursor: start,
            room,
            written: 0,
            settled: 0,
        };
        (
            writer,
            Reader {
                ring,
                block,
                cursor: start,
                read: 0,
                ahead: start,
                fetched: 0,
            },
        )
    }

    pub(crate) fn written(&self) -> u64 {
        self.written.load(Acquire)
    }

    pub(crate) fn settled(&self) -> u64 {
        self.settled.load(Acquire)
    }

    pub(crate) fn is_abandoned(&self) -> bool {
        self.is_abandoned.load(Relaxed)
    }
}

pub(crate) struct Writer {
    ring: Arc<Ring>,
    cursor: *mut Word,
    /// Free words at the cursor, not counting those kept for a link.
    room: usize,
    written: u64,
    /// A copy of `Ring::settled`, so that most calls need not read the reader's cache line.
    settled: u64,
}

// SAFETY: the cursor points into memory that only this end uses, and tasks are `Send`.
unsafe impl Send for Writer {}

impl Writer {
    pub(crate) fn ring(&self) -> &Arc<Ring> {
        &self.ring
    }

    #[inline]
    pub(crate) fn written(&self) -> u64 {
        self.written
    }

    #[inline]
    pub(crate) fn has_settled(&mut self, count: u64) -> bool {
        if self.settled < count {
            self.settled = self.ring.settled();
        }
        self.settled >= count
    }

    /// Lets the lane drop the ring. All that was written has settled.
    pub(crate) fn abandon(self) {
        self.ring.is_abandoned.store(true, Relaxed);
    }

    /// Has `waker` woken when `count` records have settled. Check `has_settled` afterwards.
    pub(crate) fn wake_at(&self, count: u64, waker: Waker) -> Option<Waker> {
        let mut slot = self.ring.waker.lock();
        // Relaxed: ordered by the fence, whose partner is in `Reader::settle`.
        self.ring.wanted.store(count, Relaxed);
        fence(SeqCst);
        slot.replace(waker)
    }

    /// Notes the time for the next record, unless an earlier one is still being timed.
    pub(crate) fn stamp(&self, now: u64) {
        let (number, time) = &self.ring.stamp;
        if number.load(Relaxed) == 0 {
            time.store(now, Relaxed);
            number.store(self.written + 1, Relaxed);
        }
    }

    #[inline]
    pub(crate) fn push<T: Task>(&mut self, places: Places, task: T) {
        // As a constant, so that the body is not compiled a second time for the other branch.
        if const { size_of::<T>() <= TASK_BYTES_MAX && align_of::<T>() <= align_of::<Header>() } {
            self.push_small(places, task);
        } else {
            self.push_small(places, Box::new(task));
        }
    }

    #[inline]
    fn push_small<T: Task>(&mut self, places: Places, task: T) {
        let operations = &Record::<T>::OPERATIONS;
        if self.room < operations.words {
            self.extend();
        }
        // SAFETY: there is room, a record is aligned like a word, and the reader does not look
        // here until `written` says so.
        unsafe {
            let header = Header { operations, places };
            self.cursor
                .cast::<Record<T>>()
                .write(Record { header, task });
            self.cursor = self.cursor.add(operations.words);
        }
        prefetch_for_write(self.cursor.addr() + STREAM_AHEAD_BYTES);
        self.room -= operations.words;
        self.written += 1;
        self.ring.written.store(self.written, Release);
    }

    #[cold]
    fn extend(&mut self) {
        let spare = self.ring.spare.lock().pop();
        let block = spare.unwrap_or_else(|| Box::new_uninit_slice(BLOCK_WORDS));
        let next = NonNull::from(Box::leak(block));
        // SAFETY: `room` always leaves space for a link.
        unsafe { self.cursor.cast::<Link>().write(Link { null: None, next }) };
        (self.cursor, self.room) = (next.as_ptr().cast(), BLOCK_WORDS - LINK_WORDS);
    }
}

pub(crate) struct Reader {
    ring: Arc<Ring>,
    block: NonNull<[Word]>,
    cursor: *mut Word,
    read: u64,
    /// A second cursor, for fetching ahead. It is never behind the first.
    ahead: *mut Word,
    fetched: u64,
}

// SAFETY: the cursors point into memory that only this end uses, and tasks are `Send`.
unsafe impl Send for Reader {}

/// The block that follows, if `cursor` is at a link.
///
/// # Safety
/// A record has been published at or after `cursor`.
#[inline]
unsafe fn link_at(cursor: *mut Word) -> Option<NonNull<[Word]>> {
    // SAFETY: a header or a link is there, and both start with a pointer.
    unsafe {
        let is_link = cursor.cast::<Option<&Operations>>().read().is_none();
        is_link.then(|| (*cursor.cast::<Link>()).next)
    }
}

impl Reader {
    pub(crate) fn ring(&self) -> &Arc<Ring> {
        &self.ring
    }

    /// Runs up to `budget` transactions, or until the region should end.
    pub(crate) fn run(&mut self, cx: &mut TaskContext<'_>, budget: usize) -> Progress {
        let (start, written) = (self.read, self.ring.written());
        let end = written.min(start + budget as u64);
        let (number, time) = &self.ring.stamp;
        if (1..=end).contains(&number.load(Relaxed)) {
            cx.queued_at = Some(time.load(Relaxed));
            number.store(0, Relaxed);
        }
        let sharing = cx.throttled.map_or(Sharing::LongRegions, Sharing::from);
        if start < end {
            cx.runner.locker.follow(RunPolicy::new(sharing, budget));
        }
        let short_regions = sharing == Sharing::ShortRegions;
        let group = if short_regions { 1 } else { FETCH_AHEAD / 2 };
        let (mut blocked, mut previous, mut answered_at) = (false, (ptr::null(), 0), None);
        let mut overrun = Overrun::default();
        while self.read < end {
            let fetched = written.min(self.read + (FETCH_AHEAD + group) as u64);
            // SAFETY: `fetched` is at most `written`.
            unsafe { self.fetch_until(fetched, cx.runner.prefetches()) };
            let count = group.min((end - self.read) as usize);
            // SAFETY: `count` records from `read` on are published, and `fetch_until` has moved
            // `ahead` past them. A header's `operations` are those of its record's type.
            unsafe {
                let header = self.head();
                let operations = (*header).operations;
                let kind = (ptr::from_ref(operations), (operations.origin)(header));
                // Release waiting answers before a body of another type, which may be slow or may
                // wait for one of them. Also release them once they have waited `REGION_NANOS`.
                if cx.runner.has_answers()
                    && self.read > start
                    && (kind != previous
                        || answered_at.get_or_insert_with(Instant::now).elapsed()
                            > Duration::from_nanos(REGION_NANOS))
                {
                    break;
                }
                previous = kind;
                let progress = (operations.run)(header, count, cx);
                self.cursor = self.cursor.add(progress.finished * operations.words);
                self.read += progress.finished as u64;
                blocked = progress.blocked;
            }
            if blocked
                || cx.runner.should_release()
                || self.read < end && overrun.is_noticed()
                || short_regions && !cx.renew_short_region()
            {
                break;
            }
        }
        Progress {
            finished: (self.read - start) as usize,
            blocked,
        }
    }

    /// Moves `ahead` to record `end`.
    ///
    /// # Safety
    /// `end` is at most the ring's `written`.
    #[inline]
    unsafe fn fetch_until(&mut self, end: u64, with_data: bool) {
        let mut ahead = self.ahead;
        for _ in self.fetched..end {
            // SAFETY: this record is published, and not yet read.
            unsafe {
                ahead = link_at(ahead).map_or(ahead, |next| next.as_ptr().cast());
                let header = &*ahead.cast::<Header>();
                prefetch(ahead.addr() + STREAM_AHEAD_BYTES);
                if with_data {
                    header.places.fetch();
                }
                ahead = ahead.add(header.operations.words);
            }
        }
        (self.ahead, self.fetched) = (ahead, self.fetched.max(end));
    }

    /// # Safety
    /// Record number `read` is published, and `ahead` will not be used in an earlier block.
    #[inline]
    unsafe fn head(&mut self) -> *mut Header {
        // SAFETY: record `read` is published, so a header or a link is at the cursor. A block that
        // ends in a link came from a box, and neither the writer nor `ahead` uses it again.
        unsafe {
            if let Some(next) = link_at(self.cursor) {
                let finished = std::mem::replace(&mut self.block, next);
                self.recycle(Box::from_raw(finished.as_ptr()));
                self.cursor = next.as_ptr().cast();
            }
        }
        self.cursor.cast()
    }

    #[cold]
    fn recycle(&self, block: Block) {
        let mut spare = self.ring.spare.lock();
        if block.len() == BLOCK_WORDS && spare.len() < self.ring.spare_max {
            spare.push(block);
        }
    }

    /// Declares all that has been read to be over. Returns whom to wake for that.
    pub(crate) fn settle(&self) -> Option<Waker> {
        let ring = &*self.ring;
        if ring.settled.load(Relaxed) == self.read {
            return None;
        }
        ring.settled.store(self.read, Release);
        fence(SeqCst);
        // Relaxed: ordered by the fence, whose partner is in `Writer::wake_at`.
        if ring.wanted.load(Relaxed) > self.read {
            return None;
        }
        let mut waker = ring.waker.lock();
        // The writer may have moved on to wait for a later count.
        (ring.wanted.load(Relaxed) <= self.read).then(|| {
            ring.wanted.store(NOBODY_WAITS, Relaxed);
            waker.take()
        })?
    }
}

impl Drop for Reader {
    /// No push is under way: the ring is abandoned, or the executor's `Shared` is being dropped.
    fn drop(&mut self) {
        for _ in self.read..self.ring.written() {
            // SAFETY: the record is published and unread, and `ahead` is not used again.
            unsafe {
                let header = self.head();
                let operations = ptr::read(header).operations;
                (operations.drop)(header);
                self.cursor = self.cursor.add(operations.words);
            }
        }
        *self.ring.last_block.lock() = Some(OwnedBlock(self.block));
    }
}
