//! Small allocations that one thread makes and others free, which a general allocator is slow at.
//!
//! A runner cuts them from a *page*, which is freed when all have been given back. The page's count
//! starts too high to reach 0, so that cutting needs no atomic step, and the runner takes off the
//! excess when it moves on. The subtractions are `AcqRel` and pair with each other, so the last is
//! ordered after every use of the page.
#![allow(unsafe_code)]

use std::alloc::Layout;
use std::ptr::NonNull;

use crate::sync::{AcqRel, AtomicUsize, alloc, dealloc};

/// The size of a page. One long-lived allocation keeps its whole page from being freed.
const PAGE_BYTES: usize = 2048;
/// A page's initial count, which exceeds the number of allocations that fit in it.
const FIRST_COUNT: usize = PAGE_BYTES + 1;

#[repr(align(64))]
struct Header {
    count: AtomicUsize,
    layout: Layout,
}

/// A part of a page's count, which keeps the page alive.
pub(in crate::tx) struct Share {
    page: NonNull<Header>,
    count: usize,
}

// SAFETY: the count is atomic, and any thread may free the page.
unsafe impl Send for Share {}

impl Drop for Share {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the page lives until its count is 0, and then nobody else refers to it.
        unsafe {
            if self.page.as_ref().count.fetch_sub(self.count, AcqRel) == self.count {
                let Header { layout, .. } = self.page.read();
                dealloc(self.page.as_ptr().cast(), layout);
            }
        }
    }
}

#[derive(Default)]
pub(in crate::tx) struct Arena {
    /// The page that is being cut, and how many of its bytes are used.
    current: Option<(Share, usize)>,
}

impl Arena {
    /// Room for a `T`, which lasts until the share is dropped.
    #[inline]
    pub(in crate::tx) fn allocate<T>(&mut self) -> (NonNull<T>, Share) {
        const { assert!(size_of::<T>() > 0) };
        let end_after = |used: usize| used.next_multiple_of(align_of::<T>()) + size_of::<T>();
        let first_end = end_after(size_of::<Header>());
        if first_end > PAGE_BYTES / 4 || align_of::<T>() > align_of::<Header>() {
            let share = new_page(first_end, align_of::<T>(), 1);
            // SAFETY: the page has `first_end` bytes, which include the size of a `T`.
            return (unsafe { ending_at(&share, first_end) }, share);
        }
        self.current
            .take_if(|(_, used)| end_after(*used) > PAGE_BYTES);
        let new = || (new_page(PAGE_BYTES, 1, FIRST_COUNT), size_of::<Header>());
        let (rest, used) = self.current.get_or_insert_with(new);
        *used = end_after(*used);
        rest.count -= 1;
        let (page, count) = (rest.page, 1);
        // SAFETY: `used` includes the `T`, and is at most `PAGE_BYTES`: a fuller page was replaced.
        (unsafe { ending_at(rest, *used) }, Share { page, count })
    }
}

/// # Safety
/// The page has at least `end` bytes, and a `T` takes no more than that.
#[inline]
unsafe fn ending_at<T>(share: &Share, end: usize) -> NonNull<T> {
    // SAFETY: the caller's `end` is between the sizes of a `T` and the page, so this is in bounds.
    unsafe { share.page.byte_add(end - size_of::<T>()).cast() }
}

#[cold]
fn new_page(bytes: usize, align: usize, count: usize) -> Share {
    let layout = Layout::from_size_align(bytes, align.max(align_of::<Header>()));
    let layout = layout.expect("a result fits in memory");
    // SAFETY: the layout has room for a header, and is aligned for one.
    unsafe {
        let Some(page) = NonNull::new(alloc(layout).cast::<Header>()) else {
            std::alloc::handle_alloc_error(layout)
        };
        page.write(Header {
            count: AtomicUsize::new(count),
            layout,
        });
        Share { page, count }
    }
}
