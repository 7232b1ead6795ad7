//! Storing and removing with no branch on whether the key is there.
//!
//! That is often a coin toss, and a mispredicted branch costs as much as the rest of the
//! operation. So for small entries with no destructor, both cases take the same steps.
//!
//! A type with no destructor need not be `Copy`, and may change behind a shared reference. So the
//! undo log takes the bytes only of what leaves the map: the value for a store, whose key stays, and
//! the whole entry for a removal.

use std::borrow::Borrow;
use std::hint::select_unpredictable;
use std::mem::{self, ManuallyDrop, MaybeUninit};
use std::num::NonZero;

use super::bucket::{Bucket, HIGH_BITS, Tag};
use crate::Tx;
use crate::platform::opaque;

/// The one slot that matters for a key: the one that holds it, or else an empty one.
pub(super) struct BranchlessSlot<K, V> {
    bucket: *mut Bucket<K, V>,
    count: *mut usize,
    tag: Tag,
    /// The lowest bit of the slot's tag.
    shift: u32,
    is_full: bool,
}

/// The bytes of a value, which go back to its slot if a user's code panics.
struct RestoreOnPanic<T>(*mut MaybeUninit<T>, MaybeUninit<T>);

impl<T> Drop for RestoreOnPanic<T> {
    fn drop(&mut self) {
        // SAFETY: the slot is still ours.
        unsafe { self.0.copy_from(&self.1, 1) }
    }
}

impl<K: Send + 'static, V: Send + 'static> BranchlessSlot<K, V> {
    pub(super) const SUITS: bool = !mem::needs_drop::<(K, V)>() && size_of::<(K, V)>() <= 32;

    /// `None` where the search has to go further.
    ///
    /// # Safety
    /// `SUITS` holds, and `tx` holds the bucket and `count` for writing. The result is used with the
    /// same `Tx`, before anything else changes the table. Its safe methods rely on that.
    #[inline(always)]
    pub(super) unsafe fn find<Q>(
        bucket: *mut Bucket<K, V>,
        count: *mut usize,
        tag: Tag,
        key: &Q,
    ) -> Option<Self>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        // SAFETY: the caller holds the bucket. A slot with a match is full.
        unsafe {
            let tags = (*bucket).tags;
            let matches = tag.matches(tags);
            let is_full = matches != 0;
            let bit = select_unpredictable(is_full, matches, !tags & HIGH_BITS);
            let bit = NonZero::new(bit).filter(|_| tags & tag.filter_bit() == 0)?;
            let branchless = Self {
                bucket,
                count,
                tag,
                shift: bit.trailing_zeros() & !7,
                is_full,
            };
            // Comparing an absent key with itself saves the branch, if the compiler cannot tell.
            let stored = is_full.then(|| (*branchless.entry()).0.borrow());
            (opaque(stored.unwrap_or(key)) == key).then_some(branchless)
        }
    }

    #[inline]
    fn entry(&self) -> *mut (K, V) {
        // SAFETY: the shift belongs to one of the bucket's tags.
        unsafe { Bucket::slot(self.bucket, self.shift as usize / 8) }
    }

    /// Moves the slot's value out, and returns its bytes and what `look` makes of it. The caller
    /// then overwrites the value or empties the slot.
    #[inline]
    fn take_value<R>(&self, look: impl FnOnce(&V) -> R) -> (MaybeUninit<V>, Option<R>) {
        // SAFETY: the caller of `find` holds the bucket. The bytes are a value if the slot is full.
        // `look` may change the copy, which from then on is the only one that is used.
        unsafe {
            let place: *mut MaybeUninit<V> = (&raw mut (*self.entry()).1).cast();
            let taken = RestoreOnPanic(place, place.read());
            let seen = self.is_full.then(|| look(taken.1.assume_init_ref()));
            let taken = ManuallyDrop::new(taken);
            ((&raw const taken.1).read(), seen)
        }
    }

    /// A key that is there stays.
    #[inline(always)]
    pub(super) fn store<R>(
        self,
        tx: &mut Tx<'_>,
        (key, value): (K, V),
        look: impl FnOnce(&V) -> R,
    ) -> Option<R> {
        let (bucket, count, entry) = (self.bucket, self.count, self.entry());
        let (old_value, seen) = self.take_value(look);
        // SAFETY: the caller of `find` holds the bucket and the count, now and when the record runs.
        // The slot has a key if it is full, and nothing needs dropping.
        unsafe {
            let old = ((*bucket).tags, *count, old_value);
            (*bucket).tags |= u64::from(self.tag.0) << self.shift;
            *count = (*count).wrapping_add(usize::from(!self.is_full));
            let stored = (&raw const (*entry).0).cast::<MaybeUninit<K>>().read();
            let key = select_unpredictable(self.is_full, stored, MaybeUninit::new(key));
            entry.write((key.assume_init(), value));
            tx.log(old, move |(tags, length, value), _| {
                ((*bucket).tags, *count) = (tags, length);
                (&raw mut (*entry).1).cast::<MaybeUninit<V>>().write(value);
            });
        }
        seen
    }

    #[inline(always)]
    pub(super) fn empty<R>(self, tx: &mut Tx<'_>, look: impl FnOnce(&V) -> R) -> Option<R> {
        let (bucket, count, entry) = (self.bucket, self.count, self.entry());
        let (old_value, seen) = self.take_value(look);
        // SAFETY: the caller of `find` holds the bucket and the count, now and when the record runs.
        // With its tag cleared, nothing can reach the entry in the slot.
        unsafe {
            let old_key = (&raw const (*entry).0).cast::<MaybeUninit<K>>().read();
            let old = ((*bucket).tags, *count, old_key, old_value);
            (*bucket).tags &= !(0xff << self.shift);
            *count = (*count).wrapping_sub(usize::from(self.is_full));
            tx.log(old, move |(tags, length, key, value), _| {
                ((*bucket).tags, *count) = (tags, length);
                (&raw mut (*entry).0).cast::<MaybeUninit<K>>().write(key);
                (&raw mut (*entry).1).cast::<MaybeUninit<V>>().write(value);
            });
        }
        seen
    }
}
