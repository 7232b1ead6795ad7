//! Storing and removing with no branch on whether the key is there.
//!
//! That is often a coin toss, and a mispredicted branch costs as much as the rest of the
//! operation. So for small entries with no destructor, both cases take the same steps.

use std::borrow::Borrow;
use std::hint::select_unpredictable;
use std::mem::{self, MaybeUninit};
use std::num::NonZero;
use std::ptr;

use super::bucket::{Bucket, HIGH_BITS, Tag};
use crate::Tx;
use crate::platform::opaque;

/// The one slot that matters for a key: the one that holds it, or else an empty one.
pub(crate) struct BranchlessSlot<K, V> {
    bucket: *mut Bucket<K, V>,
    count: *mut usize,
    tag: Tag,
    /// The lowest bit of the slot's tag.
    shift: u32,
    is_full: bool,
}

/// The bytes of a slot, which go back there if a user's code panics.
struct RestoreOnPanic<T>(*mut MaybeUninit<T>, MaybeUninit<T>);

impl<T> Drop for RestoreOnPanic<T> {
    fn drop(&mut self) {
        // SAFETY: the slot is still ours.
        unsafe { self.0.copy_from(&self.1, 1) }
    }
}

impl<K: Send + 'static, V: Send + 'static> BranchlessSlot<K, V> {
    pub(crate) const SUITS: bool = !mem::needs_drop::<(K, V)>() && size_of::<(K, V)>() <= 32;

    /// `None` where the search has to go further.
    ///
    /// # Safety
    /// `SUITS` holds, and the rest is as for `Bucket::insert`. The result is used with the
    /// same `Tx`, before anything else changes the table. Its safe methods rely on that.
    #[inline(always)]
    pub(crate) unsafe fn find<Q>(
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

    #[inline(always)]
    fn entry(&self) -> *mut (K, V) {
        // SAFETY: the shift belongs to one of the bucket's tags.
        unsafe { Bucket::slot(self.bucket, self.shift as usize / 8) }
    }

    /// Lets `change` at the slot, logs how it was, and returns what `look` makes of its value.
    #[inline(always)]
    fn rewrite<R>(
        &self,
        tx: &mut Tx<'_>,
        look: impl FnOnce(&V) -> R,
        change: impl FnOnce(&mut u64, &mut usize, *mut (K, V)),
    ) -> Option<R> {
        let (bucket, count, place) = (self.bucket, self.count, self.entry().cast());
        // SAFETY: by the caller of `find`. The bytes are an entry if the slot is full.
        unsafe {
            let saved: RestoreOnPanic<(K, V)> = RestoreOnPanic(place, place.read());
            let seen = self.is_full.then(|| look(&saved.1.assume_init_ref().1));
            let old = ((*bucket).tags, *count, ptr::read(&saved.1));
            mem::forget(saved);
            change(&mut (*bucket).tags, &mut *count, place.cast());
            tx.log(old, move |(tags, length, entry), _| {
                ((*bucket).tags, *count) = (tags, length);
                place.write(entry);
            });
            seen
        }
    }

    /// A key that is there stays.
    #[inline(always)]
    pub(crate) fn store<R>(
        self,
        tx: &mut Tx<'_>,
        (key, value): (K, V),
        look: impl FnOnce(&V) -> R,
    ) -> Option<R> {
        self.rewrite(tx, look, |tags, count, entry| {
            *tags |= u64::from(self.tag.0) << self.shift;
            *count = count.wrapping_add(usize::from(!self.is_full));
            // SAFETY: the slot is ours, and has a key if it is full. Nothing needs dropping.
            unsafe {
                let stored = (&raw const (*entry).0).cast::<MaybeUninit<K>>().read();
                let key = select_unpredictable(self.is_full, stored, MaybeUninit::new(key));
                entry.write((key.assume_init(), value));
            }
        })
    }

    #[inline(always)]
    pub(crate) fn empty<R>(self, tx: &mut Tx<'_>, look: impl FnOnce(&V) -> R) -> Option<R> {
        self.rewrite(tx, look, |tags, count, _| {
            *tags &= !(0xff << self.shift);
            *count = count.wrapping_sub(usize::from(self.is_full));
        })
    }
}
