//! Taking the locks for one key, where the attempt does not hold its whole segment already.
//!
//! This is out of line, so that the code for a segment that is held stays small. The usual case
//! calls nothing in turn, and so has no registers to save.

use super::directory::Header;
use super::segment::AlignedBucket;
use super::split_hash::Fraction;
use crate::isolation::Ownership;
use crate::platform::prefetch;
use crate::{Tx, TxResult};

/// What an attempt has taken.
#[derive(Clone, Copy)]
pub(super) enum Held {
    /// The whole segment, for writing.
    Segment,
    /// The segment for reading, and the key's bucket if it has any.
    Bucket,
    /// The attempt has to roll back, and its `Tx` knows why.
    Nothing,
}

impl<K, V> Header<K, V> {
    #[inline(never)]
    pub(super) fn lock<const WRITES: bool>(&self, tx: &mut Tx<'_>, within: Fraction) -> Held {
        // SAFETY: the segment has been read before its bucket is looked up. That lock protects the
        // table, and the log keeps buckets that it outgrows.
        let is_locked = unsafe {
            tx.try_read_coarse(&self.state.ownership)
                && (self.bucket_lock(within))
                    .is_some_and(|bucket| tx.try_lock(Self::fetching_entries(bucket), WRITES))
        };
        if is_locked {
            return Held::Bucket;
        }
        self.lock_slowly(tx, within, WRITES)
    }

    /// Starts on the bucket's second line, which the compare-and-swap would hold up. Small entries
    /// are mostly in the first, and taking a line from another core in vain costs more.
    #[inline(always)]
    fn fetching_entries(bucket: &Ownership) -> &Ownership {
        if size_of::<(K, V)>() > 16 {
            prefetch(bucket.address() + align_of::<AlignedBucket<K, V>>());
        }
        bucket
    }

    #[inline(never)]
    fn lock_slowly(&self, tx: &mut Tx<'_>, within: Fraction, writes: bool) -> Held {
        let mut lock = || -> TxResult<Held> {
            if tx.enter_coarse(&self.state.ownership)? {
                return Ok(Held::Segment);
            }
            // SAFETY: as in `lock`.
            unsafe {
                match self.bucket_lock(within) {
                    Some(bucket) if writes => tx.write(bucket)?,
                    Some(bucket) => tx.read(bucket)?,
                    None => {}
                }
            }
            Ok(Held::Bucket)
        };
        lock().unwrap_or(Held::Nothing)
    }

    /// # Safety
    /// The caller holds the segment.
    #[inline(always)]
    unsafe fn bucket_lock(&self, within: Fraction) -> Option<&Ownership> {
        // SAFETY: by the caller.
        let segment = unsafe { &(*self.state.as_ptr()).segment };
        segment.bucket(within).map(|bucket| &bucket.ownership)
    }
}
