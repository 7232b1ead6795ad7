//! Prefetching for the hand-written rivals, since keylane's contenders prefetch too.

const CACHE_LINE_BYTES: usize = 64;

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

    /// Starts loading up to two cache lines of a row, as keylane does. The row need not exist.
    #[inline]
    pub(super) fn prefetch(self, index: u32) {
        let row = self.start + index as usize * self.row_bytes;
        prefetch_line(row);
        prefetch_line(row + CACHE_LINE_BYTES.min(self.row_bytes - 1));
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
