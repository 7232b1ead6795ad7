//! A hash bucket: an ownership word, tags and six entries, in two cache lines for small entries.
//!
//! Each slot has a tag byte: 0 if it is empty, or else a set top bit and seven bits of the hash.
//! More entries *spill* into a list. The word's last two bytes are a Bloom filter over the list's
//! tags, so that most searches for an absent key need not follow it.

use std::hint::select_unpredictable;
use std::mem::{self, MaybeUninit};
use std::ptr::{self, NonNull};

use crate::Tx;
use crate::platform::prefetch;

const SLOTS: usize = 6;
const LOW_BITS: u64 = 0x0000_0101_0101_0101;
pub(super) const HIGH_BITS: u64 = LOW_BITS << 7;
const FILTER: u64 = 0xffff << 48;

pub(crate) type Hit<K, V> = (Position<K, V>, *mut (K, V));
type Next<K, V> = Option<NonNull<Spill<K, V>>>;

pub(crate) struct Spill<K, V> {
    next: Next<K, V>,
    entry: (K, V),
}

/// A spilled entry that is out of its list.
struct Unlinked<K, V>(NonNull<Spill<K, V>>);

// SAFETY: an `Unlinked` owns its entry, and never follows `next`.
unsafe impl<K: Send, V: Send> Send for Unlinked<K, V> {}

impl<K, V> Drop for Unlinked<K, V> {
    fn drop(&mut self) {
        // SAFETY: the node came from a box, and no list leads to it.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Tag(pub(super) u8);

impl Tag {
    /// Uses hash bits that play no part in choosing a bucket, in any table that fits in memory.
    #[inline]
    pub(crate) fn of(hash: u64) -> Self {
        Self((hash >> 18) as u8 | 0x80)
    }

    /// The top bit of each tag that equals this one. Any but the lowest may be a false match.
    #[inline]
    pub(super) fn matches(self, tags: u64) -> u64 {
        let differences = tags ^ (LOW_BITS * u64::from(self.0));
        differences.wrapping_sub(LOW_BITS) & !differences & HIGH_BITS
    }

    #[inline]
    pub(super) fn filter_bit(self) -> u64 {
        1 << (48 + self.0 % 16)
    }
}

/// A bucket has no destructor: its segment drops the entries.
#[repr(C)]
pub(crate) struct Bucket<K, V> {
    pub(super) tags: u64,
    slots: [MaybeUninit<(K, V)>; SLOTS],
    /// After the slots, so that three entries of 16 bytes share the first line.
    spills: Next<K, V>,
    /// The number of the newest view that this bucket has been saved for, or 0.
    pub(super) saved_for: u64,
}

// SAFETY: a bucket owns its entries and its list's nodes, like a `Vec`.
unsafe impl<K: Send, V: Send> Send for Bucket<K, V> {}
// SAFETY: a shared bucket gives only shared access to the entries that it owns.
unsafe impl<K: Sync, V: Sync> Sync for Bucket<K, V> {}

/// Where an entry is in its bucket.
pub(crate) enum Position<K, V> {
    Slot(usize),
    /// The link that points to the entry's node.
    Spilled(*mut Next<K, V>),
}

#[inline]
fn slots_in(mut high_bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let slot = (high_bits != 0).then(|| high_bits.trailing_zeros() as usize / 8);
        high_bits &= high_bits.wrapping_sub(1);
        slot
    })
}

/// The pointers that these functions return are valid until the bucket is next changed.
impl<K, V> Bucket<K, V> {
    /// Makes an empty bucket in place, since one of large entries might not fit on the stack.
    ///
    /// # Safety
    /// `this` is aligned and valid for writes.
    #[inline]
    pub(crate) unsafe fn init(this: *mut Self, saved_for: u64) {
        // SAFETY: the caller's pointer is valid for writes. The slots may stay uninitialized.
        unsafe {
            (&raw mut (*this).tags).write(0);
            (&raw mut (*this).spills).write(None);
            (&raw mut (*this).saved_for).write(saved_for);
        }
    }

    /// # Safety
    /// `this` points to a bucket, and `slot` is below `SLOTS`.
    #[inline]
    pub(super) unsafe fn slot(this: *mut Self, slot: usize) -> *mut (K, V) {
        // SAFETY: the caller passes a bucket and a slot below `SLOTS`, so the offset is in bounds.
        unsafe { (&raw mut (*this).slots).cast::<(K, V)>().add(slot) }
    }

    /// # Safety
    /// The caller holds the bucket, at least for reading.
    #[inline]
    pub(crate) unsafe fn find(
        this: *mut Self,
        tag: Tag,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<Hit<K, V>> {
        // SAFETY: the caller holds the bucket. A match has its top bit set, so its slot is full.
        unsafe {
            let tags = (*this).tags;
            for slot in slots_in(tag.matches(tags)) {
                let entry = Self::slot(this, slot);
                if is_key(&(*entry).0) {
                    return Some((Position::Slot(slot), entry));
                }
            }
            if tags & tag.filter_bit() != 0 {
                std::hint::cold_path();
                let mut link = &raw mut (*this).spills;
                while let Some(spill) = (*link).map(NonNull::as_ptr) {
                    if is_key(&(*spill).entry.0) {
                        return Some((Position::Spilled(link), &raw mut (*spill).entry));
                    }
                    link = &raw mut (*spill).next;
                }
            }
            None
        }
    }

    /// # Safety
    /// The caller holds the bucket, and leaves it unchanged, while it uses the iterator.
    unsafe fn spills(this: *mut Self) -> impl Iterator<Item = NonNull<Spill<K, V>>> {
        // SAFETY: the caller holds the bucket while it uses the iterator.
        unsafe {
            // The filter is in the first cache line, and the list may not be.
            let first = ((*this).tags & FILTER != 0).then(|| (*this).spills);
            std::iter::successors(first.flatten(), |spill| (*spill.as_ptr()).next)
        }
    }

    /// # Safety
    /// The caller holds the bucket, and leaves it unchanged, while it uses the iterator.
    pub(crate) unsafe fn entries(this: *mut Self) -> impl Iterator<Item = *mut (K, V)> {
        // SAFETY: the caller keeps the bucket unchanged. A slot whose tag is set is full.
        unsafe {
            let slots = slots_in((*this).tags & HIGH_BITS).map(move |slot| Self::slot(this, slot));
            slots.chain(Self::spills(this).map(|spill| &raw mut (*spill.as_ptr()).entry))
        }
    }

    /// Counts the entries by their tags. A loop over `entries` would end unpredictably.
    ///
    /// # Safety
    /// The caller holds the bucket, at least for reading.
    pub(crate) unsafe fn len(this: *mut Self) -> usize {
        // SAFETY: the caller holds the bucket.
        unsafe { ((*this).tags & HIGH_BITS).count_ones() as usize + Self::spills(this).count() }
    }

    /// # Safety
    /// The caller holds the bucket, at least for reading.
    #[inline]
    pub(crate) unsafe fn is_full(this: *mut Self) -> bool {
        // SAFETY: the caller holds the bucket.
        unsafe { !(*this).tags & HIGH_BITS == 0 }
    }

    /// Adds an entry without logging it, and says where it went.
    ///
    /// # Safety
    /// The caller holds the bucket for writing.
    #[inline]
    pub(crate) unsafe fn add(this: *mut Self, tag: Tag, entry: (K, V)) -> *mut (K, V) {
        // SAFETY: the caller holds the bucket for writing, and the chosen slot is empty.
        unsafe {
            let Some(slot) = slots_in(!(*this).tags & HIGH_BITS).next() else {
                return Self::spill(this, tag, entry);
            };
            (*this).tags |= u64::from(tag.0) << (8 * slot);
            Self::slot(this, slot).write(entry);
            Self::slot(this, slot)
        }
    }

    /// Adds an entry at the front of the list.
    ///
    /// # Safety
    /// The caller holds the bucket for writing.
    #[cold]
    unsafe fn spill(this: *mut Self, tag: Tag, entry: (K, V)) -> *mut (K, V) {
        // SAFETY: the caller holds the bucket for writing, and the new node is in no other list.
        unsafe {
            let next = (*this).spills;
            let spill = Box::into_raw(Box::new(Spill { next, entry }));
            (*this).spills = NonNull::new(spill);
            (*this).tags |= tag.filter_bit();
            &raw mut (*spill).entry
        }
    }

    /// Frees the list's nodes, and not the entries in them. Returns how many there were.
    ///
    /// # Safety
    /// The caller owns the bucket, and has dropped or moved its entries.
    pub(crate) unsafe fn free_list(this: *mut Self) -> usize {
        let mut count = 0;
        // SAFETY: the caller owns the bucket, and has no more use for the entries in the list.
        unsafe {
            while let Some(spill) = (*this).spills {
                count += 1;
                (*this).spills = (*spill.as_ptr()).next;
                drop(Box::from_raw(
                    spill.as_ptr().cast::<MaybeUninit<Spill<K, V>>>(),
                ));
            }
        }
        count
    }

    /// # Safety
    /// The caller holds the bucket, at least for reading.
    #[inline]
    pub(crate) unsafe fn prefetch_list(this: *mut Self) {
        // SAFETY: the caller holds the bucket.
        prefetch(unsafe { (*this).spills }.map_or(this.addr(), |spill| spill.addr().get()));
    }

    /// Moves all entries to two empty buckets. `place` says whether a key goes to the second, and
    /// with which tag. If it panics, the entries are all still in `this`. Returns how many fewer
    /// entries are in lists.
    ///
    /// # Safety
    /// The caller owns the three buckets. It then uses only `halves`, or after a panic only `this`.
    #[inline]
    pub(crate) unsafe fn divide(
        this: *mut Self,
        halves: [*mut Self; 2],
        place: impl Fn(&K) -> (bool, Tag),
    ) -> usize {
        // SAFETY: the caller owns the buckets. Each entry keeps its slot or a lower one. Lists
        // change only after the last call of `place`.
        unsafe {
            // The half is a coin toss, so the tags and counts are chosen without a branch.
            let (mut tags, mut counts) = ([0_u64; 2], [0_usize; 2]);
            for slot in slots_in((*this).tags & HIGH_BITS) {
                let entry = Self::slot(this, slot);
                let (is_second, tag) = place(&(*entry).0);
                let count = select_unpredictable(is_second, counts[1], counts[0]);
                let half = select_unpredictable(is_second, halves[1], halves[0]);
                Self::slot(half, count).copy_from_nonoverlapping(entry, 1);
                let bits = u64::from(tag.0) << (8 * count);
                tags[0] |= select_unpredictable(is_second, 0, bits);
                tags[1] |= select_unpredictable(is_second, bits, 0);
                counts[0] += usize::from(!is_second);
                counts[1] += usize::from(is_second);
            }
            ((*halves[0]).tags, (*halves[1]).tags) = (tags[0], tags[1]);
            if (*this).spills.is_none() {
                return 0;
            }
            let entries = Self::spills(this).map(|spill| &raw mut (*spill.as_ptr()).entry);
            let placed = Vec::from_iter(entries.map(|entry| (entry, place(&(*entry).0))));
            let mut spilled_again = 0;
            for (entry, (is_second, tag)) in placed {
                let half = halves[usize::from(is_second)];
                spilled_again += usize::from(Self::is_full(half));
                Self::add(half, tag, entry.read());
            }
            Self::free_list(this) - spilled_again
        }
    }

    /// Moves all entries out, without logging that.
    ///
    /// # Safety
    /// The caller owns the bucket.
    pub(crate) unsafe fn drain(this: *mut Self) -> Box<[(K, V)]> {
        // SAFETY: the caller owns the bucket. With no tags and no list, it has no entries.
        unsafe {
            let mut entries = Vec::with_capacity(Self::len(this));
            entries.extend(Self::entries(this).map(|entry| entry.read()));
            Self::free_list(this);
            (*this).tags = 0;
            entries.into()
        }
    }
}

/// Changes that are logged, and counted in `count`.
impl<K: Send + 'static, V: Send + 'static> Bucket<K, V> {
    /// # Safety
    /// `tx` holds the bucket and `count` for writing, and both stay in place for its undo log.
    #[inline]
    pub(crate) unsafe fn insert(
        this: *mut Self,
        tx: &mut Tx<'_>,
        count: *mut usize,
        tag: Tag,
        entry: (K, V),
    ) {
        // SAFETY: `tx` holds the bucket and the count for writing, and both stay in place. When the
        // record runs, they are as this call leaves them.
        unsafe {
            let old_tags = (*this).tags;
            let entry = Self::add(this, tag, entry);
            *count = (*count).wrapping_add(1);
            tx.log(old_tags, move |tags, effects| {
                ((*this).tags, *count) = (tags, (*count).wrapping_sub(1));
                if Self::is_full(this) {
                    // With every slot taken, the entry went to the front of the list.
                    let spill = (*this).spills.unwrap_unchecked();
                    (*this).spills = (*spill.as_ptr()).next;
                    effects.discard(Unlinked(spill));
                } else {
                    effects.discard(entry.read());
                }
            });
        }
    }

    /// Removes the entries that `keep` refuses, and calls `on_unspill` for each that was in the list.
    ///
    /// # Safety
    /// `tx` holds the bucket and `count` for writing, and both stay in place for its undo log.
    pub(crate) unsafe fn retain(
        this: *mut Self,
        tx: &mut Tx<'_>,
        count: *mut usize,
        mut keep: impl FnMut(&K, &V) -> bool,
        on_unspill: impl Fn(&mut Tx<'_>),
    ) {
        // SAFETY: `tx` holds the bucket and the count for writing, and both stay in place. A
        // removal moves no other entry, and leaves `link` pointing to the next node.
        unsafe {
            let mut keeps = |entry: *const (K, V)| keep(&(*entry).0, &(*entry).1);
            for slot in slots_in((*this).tags & HIGH_BITS) {
                if !keeps(Self::slot(this, slot)) {
                    Self::remove(this, tx, count, Position::Slot(slot));
                }
            }
            let mut link = &raw mut (*this).spills;
            while let Some(spill) = (*link).map(NonNull::as_ptr) {
                match keeps(&raw const (*spill).entry) {
                    true => link = &raw mut (*spill).next,
                    false => {
                        on_unspill(tx);
                        Self::remove(this, tx, count, Position::Spilled(link));
                    }
                }
            }
        }
    }

    /// # Safety
    /// `tx` holds the bucket and `count` for writing, and both stay in place for its undo log.
    /// `position` is where an entry is now.
    #[inline]
    pub(crate) unsafe fn remove(
        this: *mut Self,
        tx: &mut Tx<'_>,
        count: *mut usize,
        position: Position<K, V>,
    ) {
        // SAFETY: `tx` holds the bucket and the count for writing, and `position` has an entry.
        // When a record runs, the bucket and the count are as this call leaves them.
        unsafe {
            let old_tags = (*this).tags;
            *count = (*count).wrapping_sub(1);
            match position {
                Position::Slot(slot) => {
                    let place = Self::slot(this, slot);
                    (*this).tags &= !(0xff << (8 * slot));
                    tx.log_entry(ptr::read(place), move |entry| {
                        ((*this).tags, *count) = (old_tags, (*count).wrapping_add(1));
                        place.write(entry);
                    });
                }
                Position::Spilled(link) => {
                    let spill = (*link).unwrap_unchecked();
                    *link = (*spill.as_ptr()).next;
                    if (*this).spills.is_none() {
                        (*this).tags &= !FILTER;
                    }
                    tx.log(Unlinked(spill), move |unlinked, _| {
                        ((*this).tags, *link) = (old_tags, Some(unlinked.0));
                        *count = (*count).wrapping_add(1);
                        mem::forget(unlinked);
                    });
                }
            }
        }
    }
}
