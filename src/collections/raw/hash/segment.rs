//! One slice of a hash table, which grows by itself.
//!
//! An operation reads the segment and then takes its bucket. Growing writes the segment, which
//! keeps everyone out of its buckets, and is undone like any other write.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::bucket::Bucket;
use super::split_hash::{Fraction, SplitHash};
use crate::Tx;
use crate::error::contain;
use crate::platform::RawSlice;
use crate::tx::Object;

/// Entries for every ten buckets after growing. A 16-byte entry then takes 58 bytes.
const ENTRIES_PER_TEN_BUCKETS: usize = 22;
/// Growth is considered when there is a spilled entry for this many buckets.
const BUCKETS_PER_SPILL: usize = 12;

#[repr(C, align(64))]
pub(crate) struct AlignedBucket<K, V>(pub(crate) Object<Bucket<K, V>>);

pub(crate) struct Segment<K, V> {
    /// Not a `Box`, since undo records point into the buckets while the segment is moved.
    pub(crate) buckets: RawSlice<AlignedBucket<K, V>>,
    /// How many more entries may spill before growth is considered. Relaxed, and not rolled back:
    /// it only decides when to count the entries.
    pub(crate) spills_left: AtomicUsize,
    /// Whether its entries have been moved to another segment.
    moved_out: bool,
}

pub(crate) fn buckets_for(entries: usize) -> usize {
    entries.saturating_mul(10).div_ceil(ENTRIES_PER_TEN_BUCKETS)
}

impl<K, V> Segment<K, V> {
    pub(crate) fn move_entries_to(mut self, entries: &mut Vec<(K, V)>) {
        self.moved_out = true;
        // SAFETY: we own the segment, which will not drop its entries now.
        unsafe { entries.extend(self.entries().map(|entry| entry.read())) }
    }

    pub(crate) fn for_entries(entries: usize) -> Self {
        let count = buckets_for(entries);
        // SAFETY: an `AlignedBucket` starts with its object, which the closure initializes in full.
        let buckets = unsafe {
            RawSlice::new(count, |place: *mut AlignedBucket<K, V>| {
                Bucket::<K, V>::init(Object::init(place.cast()));
            })
        };
        Self {
            buckets,
            spills_left: AtomicUsize::new(count / BUCKETS_PER_SPILL),
            moved_out: false,
        }
    }

    /// `None` while the segment has no buckets.
    #[inline]
    pub(crate) fn bucket(&self, within: Fraction) -> Option<&Object<Bucket<K, V>>> {
        self.buckets
            .get(within.of(self.buckets.len()))
            .map(|line| &line.0)
    }

    /// Uses up one spill, or returns false if it is time to consider growing.
    pub(crate) fn may_spill(&self) -> bool {
        self.spills_left
            .fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1))
            .is_ok()
    }

    /// # Safety
    /// The caller holds the segment for writing, or owns it.
    pub(crate) unsafe fn entries(&self) -> impl Iterator<Item = *mut (K, V)> {
        // SAFETY: the caller holds the segment for writing or owns it, which covers every bucket.
        self.buckets
            .iter()
            .flat_map(|line| unsafe { Bucket::entries(line.0.as_ptr()) })
    }

    /// # Safety
    /// The caller holds the segment for writing, or owns it.
    pub(crate) unsafe fn len(&self) -> usize {
        // SAFETY: the caller holds the segment for writing or owns it, which covers every bucket.
        let len = |line: &AlignedBucket<K, V>| unsafe { Bucket::len(line.0.as_ptr()) };
        self.buckets.iter().map(len).sum()
    }

    /// Adds an entry to a segment that has buckets and that nobody else can see yet.
    pub(crate) fn add(&mut self, hash: SplitHash, entry: (K, V)) -> *mut (K, V) {
        let bucket = self
            .bucket(hash.within())
            .expect("the segment was made for entries")
            .as_ptr();
        // SAFETY: `&mut self` gives exclusive access to every bucket.
        unsafe {
            if Bucket::is_full(bucket) {
                self.may_spill();
            }
            Bucket::add(bucket, hash.tag(), entry)
        }
    }
}

/// Changes that are logged.
impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Segment<K, V> {
    /// How many entries to make room for, or `None` if the segment has enough buckets.
    ///
    /// # Safety
    /// The caller holds the segment for writing.
    pub(crate) unsafe fn room_wanted(&self) -> Option<usize> {
        // SAFETY: the caller holds the segment for writing.
        let (count, buckets) = (unsafe { self.len() }, self.buckets.len());
        if count * 10 >= buckets * ENTRIES_PER_TEN_BUCKETS * 6 / 5 {
            return Some(count + 2);
        }
        // The spills come from bad luck or a poor hash, so more buckets would not help.
        let spills = count.max(buckets) / BUCKETS_PER_SPILL / 2;
        self.spills_left.store(spills, Relaxed);
        None
    }

    /// Moves the entries to new buckets, sized for `room` entries.
    ///
    /// # Safety
    /// `tx` holds the segment for writing, which protects its table. `room` is at least the number
    /// of entries. `announce` gets each new set of buckets, also on a rollback, so it must not
    /// unwind and must be sound to call on any thread until the transaction ends.
    pub(crate) unsafe fn resize(
        this: *mut Self,
        announce: impl Fn(&Self) + Copy,
        tx: &mut Tx<'_>,
        room: usize,
        hash_of: impl Fn(&K) -> SplitHash,
    ) {
        let mut resized = Self::for_entries(room);
        // SAFETY: `tx` holds the segment for writing, now and when the record runs. The user's
        // `Hash` runs for all entries before any moves. Each entry is owned by exactly one of the
        // two segments, the one without `moved_out`.
        unsafe {
            let mut hashed: Vec<(*mut (K, V), SplitHash)> = Vec::with_capacity((*this).len());
            (*this)
                .entries()
                .for_each(|entry| hashed.push((entry, hash_of(&(*entry).0))));
            let relocate =
                |(from, hash): (*mut (K, V), SplitHash)| (from, resized.add(hash, from.read()));
            let moves = Moves(hashed.into_iter().map(relocate).collect());
            (*this).moved_out = true;
            let old = this.replace(resized);
            announce(&*this);
            tx.log((old, moves), move |(old, moves), effects| {
                for (from, to) in moves.0 {
                    from.copy_from(to, 1);
                }
                (*this).moved_out = true;
                effects.discard(this.replace(old));
                (*this).moved_out = false;
                announce(&*this);
            });
        }
    }
}

/// Where each entry was, and where it is now.
struct Moves<T>(Vec<(*mut T, *mut T)>);

// SAFETY: the pointers are used only to move entries back, and the entries are `Send`.
unsafe impl<T: Send> Send for Moves<T> {}

impl<K, V> Drop for Segment<K, V> {
    fn drop(&mut self) {
        let mut panic = None;
        // SAFETY: we own the buckets, and their entries unless those have been moved out.
        unsafe {
            if !self.moved_out && std::mem::needs_drop::<(K, V)>() {
                for entry in self.entries() {
                    panic = panic.or(contain(|| entry.drop_in_place()).err());
                }
            }
            for line in self.buckets.iter() {
                Bucket::free_list(line.0.as_ptr());
            }
        }
        if let Some(panic) = panic {
            std::panic::resume_unwind(Box::new(panic.to_string()));
        }
    }
}
