//! Small allocations that one thread makes and others free, which a general allocator is slow at.
//!
//! A runner cuts them from a *page*, which is freed when all have been given back. The page's count
//! starts too high to reach 0, so that cutting needs no atomic step, and the runner takes off the
//! excess when it moves on. The subtractions are `AcqRel` and pair with each other, so the last is
//! ordered after every use of the page.
#![allow(unsafe_code)]

use std::alloc::Layout;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use crate::sync::{AcqRel, AtomicUsize, alloc, dealloc};

/// The size of a page. One long-lived allocation keeps its whole page from being freed.
const PAGE_BYTES: usize = 2048;
/// A page's initial count, which exceeds the number of allocations that fit in it.
const FIRST_COUNT: usize = PAGE_BYTES + 1;

#[repr(align(16))]
struct Header {
    count: AtomicUsize,
    layout: Layout,
}

/// One of a page's count, which keeps the page alive.
pub(super) struct Share(NonNull<Header>);

// SAFETY: the count is atomic, and any thread may free the page.
unsafe impl Send for Share {}

impl Share {
    /// # Safety
    /// This share stands for `count` of the page's count, and is not used again.
    #[inline]
    unsafe fn give_back(&self, count: usize) {
        // SAFETY: the page lives until its count is 0, and then nobody else refers to it.
        unsafe {
            if self.0.as_ref().count.fetch_sub(count, AcqRel) == count {
                let Header { layout, .. } = self.0.read();
                dealloc(self.0.as_ptr().cast(), layout);
            }
        }
    }
}

impl Drop for Share {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: a share that is dropped stands for one allocation.
        unsafe { self.give_back(1) }
    }
}

/// The page that is being cut.
struct Current {
    page: ManuallyDrop<Share>,
    /// The part of the page's count that no allocation has taken.
    count: usize,
    used_bytes: usize,
}

impl Drop for Current {
    fn drop(&mut self) {
        // SAFETY: `count` is what the allocations have left, and `page` is not dropped.
        unsafe { self.page.give_back(self.count) }
    }
}

#[derive(Default)]
pub(in crate::tx) struct Arena(Option<Current>);

impl Arena {
    /// Room for a `T`, which lasts until the share is dropped.
    #[inline]
    pub(super) fn allocate<T>(&mut self) -> (NonNull<T>, Share) {
        const { assert!(size_of::<T>() > 0) };
        let end_after = |used: usize| used.next_multiple_of(align_of::<T>()) + size_of::<T>();
        let first_end = end_after(size_of::<Header>());
        let (page, end) = if first_end > PAGE_BYTES / 4 || align_of::<T>() > align_of::<Header>() {
            (new_page(first_end, align_of::<T>(), 1), first_end)
        } else {
            let current = match &mut self.0 {
                Some(current) if end_after(current.used_bytes) <= PAGE_BYTES => current,
                place => turn_page(place),
            };
            current.used_bytes = end_after(current.used_bytes);
            current.count -= 1;
            (Share(current.page.0), current.used_bytes)
        };
        // SAFETY: the page has at least `end` bytes, which include the size of a `T`.
        (
            unsafe { page.0.byte_add(end - size_of::<T>()).cast() },
            page,
        )
    }
}

#[cold]
fn turn_page(place: &mut Option<Current>) -> &mut Current {
    place.insert(Current {
        page: ManuallyDrop::new(new_page(PAGE_BYTES, 1, FIRST_COUNT)),
        count: FIRST_COUNT,
        used_bytes: size_of::<Header>(),
    })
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
        Share(page)
    }
}
