//! The undo log: one record for each write of the running attempt.
#![allow(unsafe_code)]

use std::mem::{self, MaybeUninit};

use crate::error::without_unwinding;
use crate::lock::closure_list::{ENTRIES_FIRST, ENTRIES_KEPT, Entry, Payload, fits, push, take};
use crate::lock::effects::Effects;

/// What became of the attempt that wrote a record.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum AttemptEnd {
    Committed,
    RolledBack,
}

/// How to take back each write of the running attempt. Records move values, and leave what must be
/// dropped in the effects. The only user's code that they run is `Edit::field`'s selector, and the
/// copying of keys when a tree is cleared under a snapshot.
///
/// The log always has room for one more record. Growing first would put a call between computing a
/// record and storing it, and so spill every value in it to the stack.
pub(super) struct UndoLog {
    recent: Vec<Entry<&'static Kind>>,
    /// A large transaction's earlier records, oldest first.
    packed: Vec<Chunk>,
    packed_count: usize,
}

impl Default for UndoLog {
    fn default() -> Self {
        Self {
            recent: Vec::with_capacity(ENTRIES_FIRST),
            packed: Vec::new(),
            packed_count: 0,
        }
    }
}

type Word = MaybeUninit<u64>;

/// What all records of one type share.
struct Kind {
    settle: unsafe fn(&Payload, AttemptEnd, &mut Effects),
    /// How much of the payload is used.
    words: usize,
}

/// Records with their payloads end to end. Most use a third of the room that an `Entry` has.
struct Chunk {
    kinds: Vec<&'static Kind>,
    words: Vec<Word>,
}

impl UndoLog {
    /// # Safety
    /// `record` may be sent to another thread, and is sound to call at any time until the
    /// transaction ends, once all later records have been called. The log is not full.
    #[inline]
    pub(super) unsafe fn push<F: FnOnce(AttemptEnd, &mut Effects)>(&mut self, record: F) {
        /// # Safety
        /// `payload` holds an `F`, which has not been taken and is not used again.
        unsafe fn settle<F: FnOnce(AttemptEnd, &mut Effects)>(
            payload: &Payload,
            end: AttemptEnd,
            effects: &mut Effects,
        ) {
            // SAFETY: the caller passes a payload that holds an `F`, and never uses it again.
            unsafe { take::<F>(payload)(end, effects) }
        }
        let kind = const {
            let bytes = if fits::<F>() {
                size_of::<F>()
            } else {
                size_of::<Box<F>>()
            };
            &Kind {
                settle: settle::<F>,
                words: bytes.div_ceil(size_of::<Word>()),
            }
        };
        // SAFETY: the log is not full.
        unsafe { push(&mut self.recent, kind, record) };
    }

    #[inline]
    pub(super) fn is_full(&self) -> bool {
        self.recent.len() == self.recent.capacity()
    }

    /// Returns whether records are now packed, so that `forget` would not do. It never unwinds,
    /// since a write may be half logged.
    pub(super) fn make_room(&mut self) -> bool {
        without_unwinding(|| match self.recent.len() {
            ENTRIES_KEPT.. => self.pack(),
            _ => self.recent.reserve(1),
        });
        !self.packed.is_empty()
    }

    fn pack(&mut self) {
        let kinds = Vec::from_iter(self.recent.iter().map(|entry| entry.call));
        let mut words = Vec::with_capacity(kinds.iter().map(|kind| kind.words).sum());
        for Entry { call, payload } in &self.recent {
            // SAFETY: a payload has at least `call.words` words, which may be uninitialized.
            let used = unsafe { std::slice::from_raw_parts(payload.as_ptr().cast(), call.words) };
            words.extend_from_slice(used);
        }
        self.packed_count += kinds.len();
        self.packed.push(Chunk { kinds, words });
        self.recent.clear();
    }

    pub(super) fn len(&self) -> usize {
        self.packed_count + self.recent.len()
    }

    pub(super) fn append(&mut self, later: &mut Self) {
        if !later.packed.is_empty() {
            self.pack();
            self.packed.append(&mut later.packed);
            self.packed_count += mem::take(&mut later.packed_count);
        }
        self.recent.append(&mut later.recent);
        self.make_room();
    }

    /// Commits records that own nothing, do nothing on commit, and are not packed.
    #[inline]
    pub(super) fn forget(&mut self) {
        self.recent.clear();
    }

    /// Calls the records after the first `kept`, newest first.
    pub(super) fn settle(&mut self, kept: usize, end: AttemptEnd, effects: &mut Effects) {
        for entry in (self.recent.drain(kept.saturating_sub(self.packed_count)..)).rev() {
            // SAFETY: the entry has left the list, and all later ones have been called.
            unsafe { (entry.call.settle)(&entry.payload, end, effects) }
        }
        if kept < self.packed_count {
            self.settle_packed(kept, end, effects);
        }
    }

    #[cold]
    fn settle_packed(&mut self, kept: usize, end: AttemptEnd, effects: &mut Effects) {
        while self.packed_count > kept
            && let Some(Chunk { kinds, words }) = self.packed.last_mut()
        {
            let Some(kind) = kinds.pop() else {
                self.packed.pop();
                continue;
            };
            let (start, mut payload) = (words.len() - kind.words, Payload::uninit());
            self.packed_count -= 1;
            // SAFETY: the last words are this record's, and fit in a payload. They leave the chunk,
            // and all later records have been called.
            unsafe {
                let place: *mut Word = payload.as_mut_ptr().cast();
                place.copy_from_nonoverlapping(words[start..].as_ptr(), kind.words);
                words.truncate(start);
                (kind.settle)(&payload, end, effects);
            }
        }
        if self.packed_count == 0 {
            self.packed = Vec::new();
        }
    }

    #[inline]
    pub(super) fn capacity(&self) -> usize {
        self.recent.capacity()
    }

    pub(super) fn shrink(&mut self) {
        self.recent
            .shrink_to(ENTRIES_KEPT.max(self.recent.len() + 1));
    }
}

/// Whether a record that captures `F` must be called on commit, to free what it owns.
pub(super) const fn owns_something<F>() -> bool {
    mem::needs_drop::<F>() || !fits::<F>()
}
