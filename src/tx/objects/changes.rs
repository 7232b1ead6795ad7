//! The changes in place that an attempt has queued for its commit, and what they do to the state of
//! their values. See `in_place`.
#![allow(unsafe_code)]

use std::ptr::NonNull;

use crate::error::{Panic, contain};
use crate::lock::closure_list::{ENTRIES_KEPT, Entry, Payload, make_room, push, take};
use crate::lock::effects::Effects;
use crate::tx::retry;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Current,
    /// The attempt that holds the value has changes waiting for it.
    Awaiting,
    /// The value has been changed by a transaction that then panicked.
    Poisoned,
}

/// The state of the value to change, or `None` if the change is not to be made.
pub(super) type Target = Option<NonNull<State>>;

struct Header {
    run: unsafe fn(&Payload, Target, &mut Effects),
    state: NonNull<State>,
    /// The state before this change was queued.
    before: State,
    /// The address of the value's lock.
    lock: usize,
}

#[derive(Default)]
pub(in crate::tx) struct Changes(Vec<Entry<Header>>);

// SAFETY: `push` takes only closures that may be sent, and each state moves with its lock's region.
unsafe impl Send for Changes {}

impl Changes {
    /// Queues `change`, which is called once, and marks its value as awaiting it.
    ///
    /// # Safety
    /// The attempt holds the `lock` over `state` for writing, and `state` stays in place until the
    /// region ends. `change` may be sent to another thread, and is sound to call until the attempt
    /// ends. With `None` it does not unwind.
    #[inline]
    pub(super) unsafe fn push<F: FnOnce(Target, &mut Effects)>(
        &mut self,
        state: NonNull<State>,
        lock: usize,
        change: F,
    ) {
        make_room(&mut self.0);
        // SAFETY: the caller holds the lock over `state`, and room has just been made. `run` gets
        // the payload that is stored beside it, once.
        unsafe {
            let header = Header {
                run: |payload, target, effects| take::<F>(payload)(target, effects),
                before: state.replace(State::Awaiting),
                state,
                lock,
            };
            push(&mut self.0, header, change);
        }
    }

    pub(in crate::tx) fn len(&self) -> usize {
        self.0.len()
    }

    pub(in crate::tx) fn append(&mut self, later: &mut Self) {
        self.0.append(&mut later.0);
    }

    /// Makes the changes in order, until one panics. The attempt's body has returned.
    #[inline]
    pub(in crate::tx) fn make(&mut self, effects: &mut Effects) -> Result<(), Panic> {
        let mut begun = 0;
        let made = contain(|| {
            for Entry { call, payload } in &self.0 {
                begun += 1;
                // SAFETY: the attempt still holds the lock. `begun` keeps `poison` from calling
                // this entry again, and the list is cleared below.
                unsafe {
                    (call.run)(payload, Some(call.state), effects);
                    call.state.write(State::Current);
                }
            }
        });
        if made.is_err() {
            self.poison(begun, effects);
        }
        self.truncate(0);
        made
    }

    /// Cancels the changes after the first `begun`, and poisons the values of those.
    #[cold]
    fn poison(&mut self, begun: usize, effects: &mut Effects) {
        self.cancel(begun, effects);
        for &Header { state, lock, .. } in self.0.iter().map(|entry| &entry.call) {
            // SAFETY: the attempt still holds the lock.
            unsafe { state.write(State::Poisoned) };
            // Poisoning is a change too, for those who wait on the value.
            effects.push(move || retry::wake(lock));
        }
    }

    /// Takes back the changes after the first `kept`, newest first.
    pub(in crate::tx) fn cancel(&mut self, kept: usize, effects: &mut Effects) {
        for Entry { call, payload } in self.0[kept..].iter().rev() {
            // SAFETY: the attempt still holds the lock, and the entry is removed below.
            unsafe {
                (call.run)(payload, None, effects);
                call.state.write(call.before);
            }
        }
        self.truncate(kept);
    }

    #[inline]
    fn truncate(&mut self, kept: usize) {
        self.0.truncate(kept);
        if kept == 0 && self.0.capacity() > ENTRIES_KEPT {
            self.0 = Vec::new();
        }
    }
}
