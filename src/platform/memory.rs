//! Hints about memory. None of them can change a program's result.

use std::sync::atomic::AtomicUsize;

use crate::sync::AtomicPtr;

/// Two relaxed loads that the compiler may leave out if the values are unused.
#[inline(always)]
pub(crate) fn peek(hints: &[AtomicUsize; 2]) -> [usize; 2] {
    #[cfg(all(
        target_arch = "x86_64",
        target_pointer_width = "64",
        not(keylane_portable)
    ))]
    // SAFETY: they are the instructions of relaxed loads, on live atomics. `pure` lets a result be
    // reused, which only makes the hint older.
    unsafe {
        let (first, second): (usize, usize);
        std::arch::asm!(
            "mov {0}, [{2}]", "mov {1}, [{2} + 8]",
            out(reg) first, lateout(reg) second, in(reg) hints,
            options(pure, readonly, nostack, preserves_flags),
        );
        [first, second]
    }
    #[cfg(not(all(
        target_arch = "x86_64",
        target_pointer_width = "64",
        not(keylane_portable)
    )))]
    hints
        .each_ref()
        .map(|hint| hint.load(std::sync::atomic::Ordering::Relaxed))
}

/// Like `peek`, for one Acquire load.
#[inline(always)]
pub(crate) fn peek_pointer<T>(pointer: &AtomicPtr<T>) -> *mut T {
    #[cfg(all(
        target_arch = "x86_64",
        target_pointer_width = "64",
        not(any(keylane_portable, keylane_loom))
    ))]
    // SAFETY: as in `peek`. Every load is Acquire on this processor.
    unsafe {
        let loaded: *mut T;
        std::arch::asm!(
            "mov {0}, [{1}]",
            lateout(reg) loaded, in(reg) pointer,
            options(pure, readonly, nostack, preserves_flags),
        );
        loaded
    }
    #[cfg(not(all(
        target_arch = "x86_64",
        target_pointer_width = "64",
        not(any(keylane_portable, keylane_loom))
    )))]
    pointer.load(std::sync::atomic::Ordering::Acquire)
}

/// Starts loading the cache line at `address`, which may be stale or unmapped.
#[inline(always)]
pub(crate) fn prefetch(address: usize) {
    #[cfg(all(target_arch = "x86_64", not(keylane_portable)))]
    // SAFETY: a prefetch never faults and has no effect that a program can observe.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(std::ptr::without_provenance(address));
    }
    #[cfg(all(target_arch = "aarch64", not(keylane_portable)))]
    // SAFETY: as above.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, nomem, preserves_flags));
    }
    let _ = address;
}

/// Like [`prefetch`], and asks for the line in the state that a write needs.
#[inline(always)]
pub(crate) fn prefetch_for_write(address: usize) {
    #[cfg(all(target_arch = "x86_64", not(keylane_portable)))]
    // SAFETY: as in `prefetch`. Processors without the instruction ignore it.
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) address, options(nostack, nomem, preserves_flags));
    }
    #[cfg(all(target_arch = "aarch64", not(keylane_portable)))]
    // SAFETY: as in `prefetch`.
    unsafe {
        std::arch::asm!("prfm pstl1keep, [{}]", in(reg) address, options(nostack, nomem, preserves_flags));
    }
    let _ = address;
}

/// Collects `items`, on huge pages if there are enough. Random access to a large block would
/// otherwise miss the TLB every time.
pub(crate) fn large_slice<T>(items: impl Iterator<Item = T>) -> Box<[T]> {
    let mut slice = large_vec(items.size_hint().0);
    slice.extend(items);
    slice.into()
}

/// An empty `Vec` whose room is on huge pages, if there is enough of it.
pub(crate) fn large_vec<T>(capacity: usize) -> Vec<T> {
    let mut empty = Vec::with_capacity(capacity);
    advise_huge_pages(empty.spare_capacity_mut());
    empty
}

fn advise_huge_pages<T>(block: &mut [std::mem::MaybeUninit<T>]) {
    #[cfg(all(target_os = "linux", not(keylane_portable)))]
    {
        const HUGE_PAGE: usize = 2 << 20;
        let start = block.as_mut_ptr().cast::<u8>();
        let skipped = start.addr().wrapping_neg() % HUGE_PAGE;
        let length = size_of_val(block).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
        if length > 0 {
            // SAFETY: the range lies inside `block`, and this advice keeps its contents. A
            // refusal only leaves the pages small.
            unsafe { libc::madvise(start.add(skipped).cast(), length, libc::MADV_HUGEPAGE) };
        }
    }
    let _ = block;
}
