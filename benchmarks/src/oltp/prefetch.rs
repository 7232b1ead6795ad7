//! Prefetching for the hand-written rivals, since keylane's contenders prefetch too.

const CACHE_LINE_BYTES: usize = 64;
const LINES_MAX: usize = 8;

/// Where the rows of an array lie. It borrows nothing, so a row can be fetched without its lock.
#[derive(Clone, Copy)]
pub(super) struct RowAddresses {
    start: usize,
    row_bytes: usize,
}

impl RowAddresses {
    pub(super) fn of<R>(rows: &[R]) -> Self {
        Self {
            start: rows.as_ptr().addr(),
            row_bytes: size_of::<R>(),
        }
    }

    /// Starts loading the cache lines of a row, as many as keylane does. The row need not exist.
    #[inline]
    pub(super) fn prefetch(self, index: u32) {
        let row = self.start + index as usize * self.row_bytes;
        let lines = (row / CACHE_LINE_BYTES)..(row + self.row_bytes).div_ceil(CACHE_LINE_BYTES);
        for line in lines.take(LINES_MAX) {
            prefetch_line(line * CACHE_LINE_BYTES);
        }
    }
}

#[inline(always)]
fn prefetch_line(address: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults and has no effect that a program can observe.
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) address, options(nostack, nomem, preserves_flags));
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: as above.
    unsafe {
        std::arch::asm!("prfm pstl1keep, [{}]", in(reg) address, options(nostack, nomem, preserves_flags));
    }
    let _ = address;
}
