//! What a log's appenders and its reader share.
//!
//! Everything is under one mutex, which a region takes twice: to open its outbox, and to publish
//! it. The order of publishing is the log's order. `tx::outboxes` says why that is a serial order.
//!
//! - The reader takes all published events at once. That frees the whole capacity, and wakes the
//!   appenders that wait for room.
//! - A reader that finds nothing leaves its waker. Each region that publishes meanwhile wakes it
//!   after its release, since a waker is a user's code, and before its callbacks, which may wait
//!   for the reader. So does whoever is about to wait for room.
//! - The log has *ended* once no outbox is open, and it is closed or has no handle. An outbox
//!   cannot be opened after that, so the reader misses no committed event.
//!
//! `status` repeats two facts of the state for `append`, which does not take the mutex. Its
//! orderings are `Relaxed`: a stale value lets one more transaction into an outbox that is open.

use std::any::Any;
use std::mem;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use crossbeam_utils::CachePadded;

use crate::adapt::tuning::{HOLD_UP_NANOS, STREAMED_EVENTS_MIN};
use crate::lock::effects::Effects;
use crate::platform::cores;
use crate::sync::{AtomicU8, Condvar, Mutex, MutexGuard, Relaxed};
use crate::tx::{Ended, FullLog, Outbox};

pub(super) const OPEN: u8 = 0;
pub(super) const FULL: u8 = 1;
const CLOSED: u8 = 2;

/// An empty list of events keeps its memory only up to this size.
const BYTES_KEPT: usize = 256 << 10;

/// Events in order, each with whether it is the last of its transaction.
pub(super) struct Events<T> {
    pub(super) items: Vec<T>,
    pub(super) ends: Vec<bool>,
    weight: u64,
}

impl<T> Default for Events<T> {
    fn default() -> Self {
        Self {
            items: Vec::new(),
            ends: Vec::new(),
            weight: 0,
        }
    }
}

impl<T> Events<T> {
    #[inline]
    pub(super) fn push(&mut self, event: T, weight: u32) {
        self.items.push(event);
        self.ends.push(false);
        self.weight += u64::from(weight);
    }

    fn append(&mut self, later: &mut Self) {
        if self.items.is_empty() {
            return mem::swap(self, later);
        }
        self.items.append(&mut later.items);
        self.ends.append(&mut later.ends);
        self.weight += mem::take(&mut later.weight);
    }

    fn is_worth_keeping(&self) -> bool {
        (1..=BYTES_KEPT / size_of::<T>().max(1)).contains(&self.ends.capacity())
    }
}

struct State<T> {
    published: Events<T>,
    /// How many events have ever been published.
    position: u64,
    /// How often the reader has taken events.
    takes: u64,
    handles: usize,
    outboxes: usize,
    is_closed: bool,
    has_reader: bool,
    reader: Option<Waker>,
    /// Empty lists for the next outboxes.
    spares: Vec<Events<T>>,
}

impl<T> State<T> {
    fn has_ended(&self) -> bool {
        self.outboxes == 0 && (self.is_closed || self.handles == 0)
    }

    fn has_news(&self) -> bool {
        !self.published.items.is_empty() || self.has_ended()
    }
}

pub(super) struct Channel<T> {
    capacity: u64,
    /// An outbox of this weight ends its region, so that all of them hold less than the log does.
    outbox_weight_max: u64,
    /// Relaxed: it is set before the log is shared.
    pub(super) is_exclusive: std::sync::atomic::AtomicBool,
    status: AtomicU8,
    state: CachePadded<Mutex<State<T>>>,
    room: Condvar,
}

impl<T> Channel<T> {
    /// A channel with one handle and a reader.
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            capacity: capacity as u64,
            outbox_weight_max: capacity.div_ceil(2 * cores()) as u64,
            is_exclusive: false.into(),
            status: AtomicU8::new(OPEN),
            state: CachePadded::new(Mutex::new(State {
                published: Events::default(),
                position: 0,
                takes: 0,
                handles: 1,
                outboxes: 0,
                is_closed: false,
                has_reader: true,
                reader: None,
                spares: Vec::new(),
            })),
            room: Condvar::default(),
        }
    }

    #[inline]
    pub(super) fn status(&self) -> u8 {
        self.status.load(Relaxed)
    }

    #[inline]
    pub(super) fn is_closed(&self) -> bool {
        self.status() == CLOSED
    }

    /// Brings `status` up to date, and wakes the appenders if the log has stopped being full.
    fn update_status(&self, state: &State<T>) {
        let status = match state.is_closed {
            true => CLOSED,
            false if state.published.weight >= self.capacity => FULL,
            false => OPEN,
        };
        // Storing only a change keeps the cache line shared among the appenders.
        if self.status() != status && self.status.swap(status, Relaxed) == FULL {
            self.room.notify_all();
        }
    }

    pub(super) fn position(&self) -> u64 {
        self.state.lock().position
    }

    pub(super) fn add_handle(&self) {
        self.state.lock().handles += 1;
    }

    pub(super) fn remove_handle(&self) {
        let mut state = self.state.lock();
        state.handles -= 1;
        Self::wake_reader(state);
    }

    fn wake_reader(mut state: MutexGuard<'_, State<T>>) {
        let reader = state.has_news().then(|| state.reader.take()).flatten();
        drop(state);
        reader.into_iter().for_each(Waker::wake);
    }

    /// Whether `taken` shows a stream of events, of which the log has room for many more.
    pub(super) fn is_streaming(&self, taken: &Events<T>) -> bool {
        taken.items.len() >= STREAMED_EVENTS_MIN && taken.weight <= self.capacity / 8
    }

    pub(super) fn close(&self) {
        let mut state = self.state.lock();
        state.is_closed = true;
        self.update_status(&state);
    }

    pub(super) fn remove_reader(&self) {
        let mut state = self.state.lock();
        (state.is_closed, state.has_reader) = (true, false);
        self.update_status(&state);
        let unread = (mem::take(&mut state.published), state.reader.take());
        state.spares = Vec::new();
        // Their destructors are users' code.
        drop(state);
        drop(unread);
    }

    /// Takes all published events, or gives `None` if the log has ended. If it is pending, `waker`
    /// is woken when that changes.
    pub(super) fn take(&self, waker: Option<&Waker>) -> Poll<Option<Events<T>>> {
        // Cloning and dropping a waker are users' code too, so they stay outside the lock.
        let mut waker = waker.cloned();
        let mut state = self.state.lock();
        if !state.has_news() {
            if waker.is_some() {
                mem::swap(&mut state.reader, &mut waker);
            }
            return Poll::Pending;
        }
        if state.published.items.is_empty() {
            return Poll::Ready(None);
        }
        let events = mem::take(&mut state.published);
        state.takes += 1;
        self.update_status(&state);
        Poll::Ready(Some(events))
    }
}

impl<T: Send> FullLog for Channel<T> {
    fn wait_for_room(&self, gives_up: Option<&dyn Fn() -> bool>) {
        let timeout = gives_up.map(|_| Duration::from_nanos(HOLD_UP_NANOS));
        Self::wake_reader(self.state.lock());
        let mut state = self.state.lock();
        // Room that others have used up again still counts.
        let takes = state.takes;
        while self.status() == FULL && state.takes == takes && !gives_up.is_some_and(|it| it()) {
            state = self.room.wait(state, timeout);
        }
    }
}

pub(super) struct LogOutbox<T> {
    channel: Arc<Channel<T>>,
    pub(super) events: Events<T>,
}

impl<T> LogOutbox<T> {
    /// `None` if the log is closed.
    pub(super) fn open(channel: &Arc<Channel<T>>) -> Option<Self> {
        let mut state = channel.state.lock();
        if state.is_closed {
            return None;
        }
        state.outboxes += 1;
        Some(Self {
            channel: channel.clone(),
            events: state.spares.pop().unwrap_or_default(),
        })
    }
}

impl<T: Send + 'static> Outbox for LogOutbox<T> {
    fn pop(&mut self, weight: u32, effects: &mut Effects) {
        self.events.ends.pop();
        self.events.weight -= u64::from(weight);
        if let Some(event) = self.events.items.pop() {
            effects.discard(event);
        }
    }

    fn end_transaction(&mut self) -> Ended {
        if let Some(last) = self.events.ends.last_mut() {
            *last = true;
        }
        Ended {
            is_due: self.events.weight >= self.channel.outbox_weight_max,
            is_exclusive: self.channel.is_exclusive.load(Relaxed),
        }
    }

    fn absorb(&mut self, later: Box<dyn Outbox>) {
        let later: Box<dyn Any> = later;
        let mut later: Box<Self> = later.downcast().expect("a log has one type of event");
        self.events.append(&mut later.events);
        // This outbox is still open, so the log cannot end here.
        self.channel.state.lock().outboxes -= 1;
    }

    fn publish(self: Box<Self>, effects: &mut Effects) {
        let Self {
            channel,
            mut events,
        } = *self;
        let mut state = channel.state.lock();
        state.outboxes -= 1;
        state.position += events.items.len() as u64;
        if !state.has_reader {
            return effects.discard(events);
        }
        state.published.append(&mut events);
        channel.update_status(&state);
        if events.is_worth_keeping() && state.spares.len() < cores() {
            state.spares.push(events);
        }
        let wakes = state.reader.is_some() && state.has_news();
        drop(state);
        if wakes {
            effects.push_first(move || Channel::wake_reader(channel.state.lock()));
        }
    }
}
