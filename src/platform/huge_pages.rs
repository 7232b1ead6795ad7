//! Large blocks on huge pages. Random access to one would otherwise miss the TLB every time.
//!
//! An allocator's block gets them only where it covers a whole one. A hash table of 100 MB is made
//! of segments that each do not. So a [`Packed`] slice is cut from a mapping of our own, right
//! after the last one, and they share pages. Dropping it unmaps just its part, which leaves the
//! bookkeeping to the kernel. That frees a huge page when all of it is unmapped, and the unmapped
//! part of one when memory is short.
//!
//! Small blocks stay the allocator's. Where they add up to much, its heap is prepared for them.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ops::Deref;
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
    let room = empty.spare_capacity_mut();
    system::advise(room.as_mut_ptr().cast(), size_of_val(room));
    empty
}

/// How much a thread's small blocks grow before it first prepares its heap.
const GROWTH_FIRST: usize = 4 << 20;
/// How much they grow between preparations. The thread's other allocations use the rest.
const GROWTH_NEXT: usize = PREPARED * 3 / 4;
const PREPARED: usize = 16 << 20;

thread_local!(static GROWTH_LEFT: Cell<usize> = const { Cell::new(GROWTH_FIRST) });

/// Says that this thread allocates `bytes` more for something that grows by small blocks.
#[inline]
pub(crate) fn note_growth(bytes: usize) {
    GROWTH_LEFT.set(GROWTH_LEFT.get().checked_sub(bytes).unwrap_or_else(|| {
        system::prepare_heap(PREPARED);
        GROWTH_NEXT
    }));
}

/// Says that this thread has freed such a block.
#[inline]
pub(crate) fn note_shrinkage(bytes: usize) {
    GROWTH_LEFT.set(GROWTH_LEFT.get().saturating_add(bytes).min(GROWTH_NEXT));
}

/// An owned slice that is one of many parts of something large. Its items are not dropped. Unlike a
/// `Box`, it may be moved while there are pointers into it.
pub(crate) struct Packed<T> {
    items: NonNull<[T]>,
    is_mapped: bool,
}

// SAFETY: it owns its items, like a `Box`.
unsafe impl<T: Send> Send for Packed<T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for Packed<T> {}

impl<T> Packed<T> {
    /// # Safety
    /// `init` makes an item at the place that it is given.
    pub(crate) unsafe fn new(length: usize, init: impl Fn(*mut T)) -> Self {
        let (start, is_mapped) = allocate(Layout::array::<T>(length).expect("capacity overflow"));
        // SAFETY: there is room for them all.
        (0..length).for_each(|index| init(unsafe { start.cast::<T>().add(index) }.as_ptr()));
        Self {
            items: NonNull::slice_from_raw_parts(start.cast(), length),
            is_mapped,
        }
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.items.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.items.is_empty()
    }
}

/// A block, and whether it has been mapped or else is the global allocator's.
fn allocate(layout: Layout) -> (NonNull<u8>, bool) {
    if layout.size() == 0 {
        return (layout.dangling_ptr(), false);
    } else if let Some(start) = system::map(layout) {
        return (start, true);
    }
    // SAFETY: the size is not 0.
    let start = NonNull::new(unsafe { alloc::alloc(layout) });
    let start = start.unwrap_or_else(|| alloc::handle_alloc_error(layout));
    system::advise(start.as_ptr(), layout.size());
    (start, false)
}

impl<T> Deref for Packed<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: `new` has made them all.
        unsafe { self.items.as_ref() }
    }
}

impl<T> Drop for Packed<T> {
    fn drop(&mut self) {
        let (start, layout) = (self.items.as_ptr().cast(), Layout::for_value::<[T]>(self));
        // SAFETY: `allocate` gave this block for this layout, and said from where.
        unsafe {
            if self.is_mapped {
                system::unmap(start, layout.size());
            } else if layout.size() > 0 {
                alloc::dealloc(start, layout);
            }
        }
    }
}

#[cfg(all(target_os = "linux", not(keylane_portable)))]
mod system {
    use std::alloc::Layout;
    use std::ptr::{self, NonNull};
    use std::sync::Mutex;

    const HUGE_PAGE: usize = 2 << 20;
    /// For a smaller block, the calls to the kernel cost more than they gain. It is also the size
    /// from which glibc maps a block by itself.
    const MAPPED_MIN: usize = 128 << 10;
    /// How much address space to map at a time.
    const MAPPING: usize = 16 * HUGE_PAGE;

    /// The part of the latest mapping that has not been given out.
    struct Unused {
        start: *mut u8,
        bytes: usize,
    }

    // SAFETY: it is plain memory, with one owner.
    unsafe impl Send for Unused {}

    static UNUSED: Mutex<Unused> = Mutex::new(Unused {
        start: ptr::null_mut(),
        bytes: 0,
    });

    fn page_size() -> usize {
        // SAFETY: it only reads a setting, which Linux always has.
        unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
    }

    /// Asks for the huge pages that lie wholly inside a block.
    pub(super) fn advise(start: *mut u8, bytes: usize) {
        let skipped = start.addr().wrapping_neg() % HUGE_PAGE;
        let bytes = bytes.saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
        if bytes > 0 {
            let start = start.wrapping_add(skipped).cast();
            // SAFETY: this advice keeps the contents. A refusal only leaves the pages small.
            unsafe { libc::madvise(start, bytes, libc::MADV_HUGEPAGE) };
        }
    }

    /// glibc extends a thread's heap by a system call for each small page, and then faults that
    /// page in. So this borrows a large block from the heap, asks for huge pages in it, and gives
    /// it back untouched. The next small blocks are cut from it.
    #[cold]
    pub(super) fn prepare_heap(bytes: usize) {
        // glibc maps a block this large by itself until it has seen one freed, hence twice.
        for _ in 0..if cfg!(target_env = "gnu") { 2 } else { 0 } {
            // SAFETY: the block is not touched, and is freed once.
            unsafe {
                if let Some(block) = NonNull::new(libc::malloc(bytes)) {
                    advise(block.as_ptr().cast(), bytes);
                    libc::free(block.as_ptr());
                }
            }
        }
    }

    /// `None` if the global allocator is to give the block.
    pub(super) fn map(layout: Layout) -> Option<NonNull<u8>> {
        if layout.size() < MAPPED_MIN || layout.align() > page_size() {
            return None;
        }
        let bytes = layout.size().next_multiple_of(page_size());
        // It never waits: after a fork, the holder may be a thread that is gone.
        let mut unused = UNUSED.try_lock().ok()?;
        if unused.bytes < bytes {
            *unused = Unused::map(bytes.next_multiple_of(HUGE_PAGE).max(MAPPING))?;
        }
        NonNull::new(unused.take(bytes))
    }

    /// # Safety
    /// The block has been mapped, starts at a page, and is not used again.
    pub(super) unsafe fn unmap(start: *mut u8, bytes: usize) {
        // SAFETY: by the caller. Both calls round the length up to a page, as `map` did.
        unsafe {
            // A hole makes two mappings of one, and a process may have only so many.
            if bytes > 0 && libc::munmap(start.cast(), bytes) != 0 {
                libc::madvise(start.cast(), bytes, libc::MADV_DONTNEED);
            }
        }
    }

    impl Unused {
        /// At least `bytes`, from the start of a huge page.
        fn map(bytes: usize) -> Option<Self> {
            let bytes = bytes.checked_add(HUGE_PAGE)?;
            let access = libc::PROT_READ | libc::PROT_WRITE;
            let kind = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
            // SAFETY: with no address given, it replaces nothing.
            let start = unsafe { libc::mmap(ptr::null_mut(), bytes, access, kind, -1, 0) };
            let mut unused = (start != libc::MAP_FAILED).then(|| Self {
                start: start.cast(),
                bytes,
            })?;
            let skipped = start.addr().wrapping_neg() % HUGE_PAGE;
            // SAFETY: nobody else knows of the mapping.
            unsafe { unmap(unused.take(skipped), skipped) };
            advise(unused.start, unused.bytes);
            Some(unused)
        }

        fn take(&mut self, bytes: usize) -> *mut u8 {
            self.bytes -= bytes;
            let rest = self.start.wrapping_add(bytes);
            std::mem::replace(&mut self.start, rest)
        }
    }

    impl Drop for Unused {
        fn drop(&mut self) {
            // SAFETY: only whole pages have been taken, and the rest is still ours.
            unsafe { unmap(self.start, self.bytes) }
        }
    }
}

#[cfg(not(all(target_os = "linux", not(keylane_portable))))]
mod system {
    pub(super) fn prepare_heap(_bytes: usize) {}

    pub(super) fn advise(_start: *mut u8, _bytes: usize) {}

    pub(super) fn map(_layout: std::alloc::Layout) -> Option<std::ptr::NonNull<u8>> {
        None
    }

    /// # Safety
    /// It is never called, since nothing is mapped.
    pub(super) unsafe fn unmap(_start: *mut u8, _bytes: usize) {}
}
