//! Asks for huge pages under a collection's large blocks. Random access to such a block would
//! otherwise miss the TLB every time.
//!
//! The blocks are the global allocator's, and the advice covers only the huge pages that lie wholly
//! inside them. The advice ends when the block is unmapped, as a large one usually is when freed.
//! A block that is being emptied can also give its pages back a few at a time.

use std::mem::MaybeUninit;
use std::ops::Range;
use std::ptr::NonNull;

/// Collects `items`, on huge pages if there are enough.
pub(crate) fn large_slice<T>(items: impl Iterator<Item = T>) -> Box<[T]> {
    let mut slice = large_vec(items.size_hint().0);
    slice.extend(items);
    slice.into()
}

/// An empty `Vec` whose room is on huge pages, if there is enough of it.
pub(crate) fn large_vec<T>(capacity: usize) -> Vec<T> {
    let mut empty: Vec<T> = Vec::with_capacity(capacity);
    advise_spare(&mut empty);
    empty
}

/// Asks for huge pages under the room that `items` has left, if there is enough of it.
pub(crate) fn advise_spare<T>(items: &mut Vec<T>) {
    let room = items.spare_capacity_mut();
    advise(room.as_mut_ptr().cast(), size_of_val(room));
}

/// Owned room for items. The items are not dropped. Unlike a `Box`, it may
/// be moved while there are pointers into it.
pub(crate) struct RawSlice<T>(NonNull<[MaybeUninit<T>]>);

// SAFETY: a `RawSlice` owns its items, like a `Box`.
unsafe impl<T: Send> Send for RawSlice<T> {}
// SAFETY: a `&RawSlice` gives out only a raw pointer.
unsafe impl<T: Sync> Sync for RawSlice<T> {}

impl<T> RawSlice<T> {
    /// Touches none of the memory, so that its page faults come one at a time.
    pub(crate) fn uninitialized(length: usize) -> Self {
        Self(NonNull::from(Box::leak(Box::<[T]>::new_uninit_slice(
            length,
        ))))
    }

    pub(crate) fn advise_huge_pages(&self) {
        advise(self.as_ptr().cast(), self.len() * size_of::<T>());
    }

    /// Lets the system have the pages of `items`, if the slice is so large that freeing them all at
    /// once would be a long pause.
    ///
    /// # Safety
    /// No item from the start of `items` on is used again.
    pub(crate) unsafe fn give_back(&self, items: Range<usize>) {
        const LARGE_BYTES: usize = 1 << 20;
        // A multiple of every page size.
        const UNIT: usize = 64 << 10;
        let address = |index: usize| self.as_ptr().wrapping_add(index).addr();
        let start = address(items.start).next_multiple_of(UNIT);
        let end =
            (address(items.end).next_multiple_of(UNIT)).min(address(self.len()) / UNIT * UNIT);
        if self.len() * size_of::<T>() >= LARGE_BYTES && start < end {
            // SAFETY: these pages lie within the slice, and hold only items that are not used again.
            unsafe { discard(self.as_ptr().cast::<u8>().with_addr(start), end - start) };
        }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    #[inline]
    pub(crate) fn as_ptr(&self) -> *mut T {
        self.0.as_ptr().cast()
    }
}

impl<T> Drop for RawSlice<T> {
    fn drop(&mut self) {
        // SAFETY: the pointer came from a box, and `self` is its only owner.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

#[cfg(all(target_os = "linux", not(keylane_portable)))]
fn advise(start: *mut u8, bytes: usize) {
    const HUGE_PAGE: usize = 2 << 20;
    let skipped = start.addr().wrapping_neg() % HUGE_PAGE;
    let bytes = bytes.saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if bytes > 0 {
        let start = start.wrapping_add(skipped).cast();
        // SAFETY: this advice keeps the contents. A refusal only leaves the pages small.
        unsafe { libc::madvise(start, bytes, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(all(target_os = "linux", not(keylane_portable))))]
fn advise(_start: *mut u8, _bytes: usize) {}

/// # Safety
/// The caller owns these pages, and no longer needs their contents.
unsafe fn discard(_start: *mut u8, _bytes: usize) {
    #[cfg(all(target_os = "linux", not(keylane_portable)))]
    // SAFETY: the caller owns the pages. They stay mapped, and a refusal leaves them as they are.
    unsafe {
        libc::madvise(_start.cast(), _bytes, libc::MADV_DONTNEED)
    };
}
