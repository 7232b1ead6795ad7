//! Prefetches, loads that the compiler may omit, and a hint against inlining.

use crate::sync::{AtomicPtr, AtomicUsize};

/// A load that the compiler may leave out if the value is unused. It acquires only for the loads
/// that depend on its value.
macro_rules! peek {
    ($atomic:expr) => {
        std::cfg_select! {
            all(target_arch = "x86_64", target_pointer_width = "64", not(any(keylane_portable, keylane_loom))) => {{
                let loaded;
                // SAFETY: `mov` is x86's Acquire load, and the atomic is live. `pure` lets the
                // compiler reuse a result, which only yields an older value.
                unsafe {
                    std::arch::asm!(
                        "mov {0}, [{1}]",
                        lateout(reg) loaded, in(reg) $atomic,
                        options(pure, readonly, nostack, preserves_flags),
                    );
                }
                loaded
            }}
            _ => { $atomic.load(std::sync::atomic::Ordering::Acquire) }
        }
    };
}

#[inline]
pub(crate) fn peek(number: &AtomicUsize) -> usize {
    peek!(number)
}

#[inline]
pub(crate) fn peek_pointer<T>(pointer: &AtomicPtr<T>) -> *mut T {
    peek!(pointer)
}

/// The same reference, of which the compiler knows nothing. Unlike `black_box`, it does not pass
/// through memory.
#[inline]
pub(crate) fn opaque<T: ?Sized>(value: &T) -> &T {
    std::cfg_select! {
        all(any(target_arch = "x86_64", target_arch = "aarch64"), not(keylane_portable)) => {
            let pointer = std::ptr::from_ref(value);
            let mut address = pointer.addr();
            // SAFETY: there is no instruction, so the pointer is the reference's own.
            unsafe {
                std::arch::asm!(
                    "/* {} */",
                    inout(reg) address,
                    options(pure, nomem, nostack, preserves_flags),
                );
                &*pointer.with_addr(address)
            }
        }
        _ => std::hint::black_box(value),
    }
}

/// Keeps a rarely taken path from using up the registers of the usual one.
#[inline(never)]
pub(crate) fn out_of_line<R>(path: impl FnOnce() -> R) -> R {
    path()
}

/// Starts loading the cache line at `address`, which may be stale or unmapped.
#[inline]
pub(crate) fn prefetch(address: usize) {
    #[cfg(all(target_arch = "x86_64", not(keylane_portable)))]
    // SAFETY: a prefetch never faults and has no effect that a program can observe.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(std::ptr::without_provenance(address));
    }
    #[cfg(all(target_arch = "aarch64", not(keylane_portable)))]
    // SAFETY: `prfm` never faults and has no effect that a program can observe.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, nomem, preserves_flags));
    }
    let _ = address;
}

/// Like [`prefetch`], for a line that is used once, and should not push others out of the cache.
#[inline]
pub(crate) fn prefetch_once(address: usize) {
    #[cfg(all(target_arch = "x86_64", not(keylane_portable)))]
    // SAFETY: a prefetch never faults and has no effect that a program can observe.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_NTA, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_NTA>(std::ptr::without_provenance(address));
    }
    #[cfg(all(target_arch = "aarch64", not(keylane_portable)))]
    // SAFETY: a prefetch never faults and has no effect that a program can observe.
    unsafe {
        std::arch::asm!("prfm pldl1strm, [{}]", in(reg) address, options(nostack, nomem, preserves_flags));
    }
    let _ = address;
}

/// Like [`prefetch`], and asks for the line in the state that a write needs.
#[inline]
pub(crate) fn prefetch_for_write(address: usize) {
    #[cfg(all(target_arch = "x86_64", not(keylane_portable)))]
    // SAFETY: `prefetchw` never faults or changes memory. Processors without it ignore it.
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) address, options(nostack, nomem, preserves_flags));
    }
    #[cfg(all(target_arch = "aarch64", not(keylane_portable)))]
    // SAFETY: a prefetch never faults and has no effect that a program can observe.
    unsafe {
        std::arch::asm!("prfm pstl1keep, [{}]", in(reg) address, options(nostack, nomem, preserves_flags));
    }
    let _ = address;
}
