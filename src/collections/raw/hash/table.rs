//! The hash table: segments of buckets, chosen by the top bits of the hash.
//!
//! A segment is the coarse lock of its buckets. Whoever holds it for writing locks no bucket, and
//! counts entries in its header. Others lock a bucket and a stripe of the length.

use std::any::TypeId;
use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::ptr;

use super::branchless::BranchlessSlot;
use super::bucket::{Bucket, Hit, Position, Tag};
use super::directory::{Directory, Header};
use super::segment::AlignedBucket;
use crate::collections::raw::Found;
use crate::collections::raw::length::Length;
use crate::lock::observers::Interest;
use crate::lock::{Extent, Ownership};
use crate::platform::prefetch;
use crate::tx::{HazardArc, Label, Object, Place, Protectable};
use crate::{Key, RandomState, Tx, TxError, TxResult};

/// Aligned, so that cloning a handle does not disturb the lines that every access reads.
#[repr(C, align(64))]
pub(super) struct Inner<K, V, S> {
    pub(super) hasher: S,
    pub(super) directory: Directory<K, V>,
    pub(super) length: Length,
}

impl<K, V, S> Protectable for Inner<K, V, S>
where
    Self: Send + Sync + 'static,
{
    fn outer_locks(&self) -> impl Iterator<Item = &Ownership> {
        self.directory.headers().into_iter().map(Header::lock)
    }
}

pub(crate) struct HashTable<K, V, S>(pub(super) HazardArc<Inner<K, V, S>>);

impl<K, V, S> Clone for HashTable<K, V, S> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

/// Spreads a hash whose top bits are poor, as those of an identity hasher are.
#[inline]
fn hash_with<S: BuildHasher + 'static>(hasher: &S, key: &(impl Hash + ?Sized)) -> u64 {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let spread = hasher.hash_one(key).wrapping_mul(ODD);
    match TypeId::of::<S>() == TypeId::of::<RandomState>() {
        true => spread,
        // Another hasher may only multiply, and products alone crowd the keys of some strides.
        false => spread.swap_bytes().wrapping_mul(ODD),
    }
}

/// Where an absent key would go. It borrows the `Tx`, so the table cannot change meanwhile.
pub(crate) struct Vacancy<'a, 'scope, K, V, S> {
    table: &'a HashTable<K, V, S>,
    tx: &'a mut Tx<'scope>,
    /// The key's bucket, locked for writing.
    site: Site<'a, K, V>,
}

/// A live header, and a bucket under it. It is returned in two registers.
pub(super) type Locked<'a, K, V> = (&'a Header<K, V>, *mut Bucket<K, V>);

/// The locked bucket for a hash. For soundness, a `Site` is used only in the attempt that made it,
/// and only until the table is next changed.
pub(super) struct Site<'a, K, V> {
    hash: u64,
    pub(super) header: &'a Header<K, V>,
    /// `None` if the segment has no buckets yet.
    pub(super) bucket: Option<*mut Bucket<K, V>>,
}

impl<K, V, S> HashTable<K, V, S>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: Send + Sync + 'static,
{
    pub(super) fn new(hasher: S) -> Self {
        Self(HazardArc::new(Inner {
            hasher,
            directory: Directory::new(),
            length: Length::new(0, false),
        }))
    }

    pub(crate) fn address(&self) -> usize {
        self.0.address()
    }

    pub(crate) fn label(&self) -> &Label {
        self.0.label()
    }

    #[track_caller]
    pub(crate) fn known_as<Public>(self) -> Self {
        Self(self.0.known_as::<Public>())
    }
}

impl<K, V, S> HashTable<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    #[inline]
    pub(crate) fn hash(&self, key: &(impl Hash + ?Sized)) -> u64 {
        hash_with(&self.0.hasher, key)
    }

    #[inline]
    pub(crate) fn key_of(&self, key: &(impl Hash + ?Sized)) -> Key {
        self.key_at(self.hash(key))
    }

    #[inline]
    pub(super) fn key_at(&self, hash: u64) -> Key {
        match self.0.directory.peek(hash) {
            // Slots fill from the front, so two lines hold the tags and the likeliest entries.
            Some(row) => Key::fetching_lines(hash, row.address_of(hash), 2),
            None => hash.into(),
        }
    }

    /// Enters the segment for `hash`, which protects the table. Locks the bucket too, unless `tx`
    /// holds the whole segment or the segment has no buckets. For a write, it also saves the bucket
    /// in any history.
    #[inline(always)]
    pub(super) fn site<const WRITES: bool>(
        &self,
        tx: &mut Tx<'_>,
        hash: u64,
    ) -> TxResult<Site<'_, K, V>> {
        let header = self.0.directory.header_for(hash);
        // SAFETY: past the first test we hold the segment. Callers are done with the result before
        // it grows.
        let held = unsafe {
            match header.state.is_held(tx) && !(WRITES && header.state.has_history()) {
                true => (*header.segment()).unmoved_bucket(hash),
                false => None,
            }
        };
        if let Some(bucket) = held {
            let bucket = Some(bucket.as_ptr());
            return Ok(Site {
                hash,
                header,
                bucket,
            });
        }
        let (header, bucket) = self.lock::<WRITES>(tx, header, hash).ok_or(TxError::STOP)?;
        let bucket = (!bucket.is_null()).then_some(bucket);
        Ok(Site {
            hash,
            header,
            bucket,
        })
    }

    /// The rest of `site`. The bucket is null if there is none, and the result `None` if the attempt
    /// must roll back. Out of line, so that the code for a segment that is held already stays small.
    #[inline(never)]
    fn lock<'a, const WRITES: bool>(
        &'a self,
        tx: &mut Tx<'_>,
        header: &'a Header<K, V>,
        hash: u64,
    ) -> Option<Locked<'a, K, V>> {
        let entered = header.state.enter(tx, self.0.label());
        if tx.locker.escalates_to(Extent::Segment) && self.0.directory.can_split(header) {
            self.note_escalation(tx, header);
        }
        let is_held = entered.ok()?;
        // SAFETY: we have entered the segment, so nobody replaces its buckets or its history.
        unsafe {
            let is_plain = !(tx.is_watching() || WRITES && header.state.has_history());
            match (*header.segment())
                .unmoved_bucket(hash)
                .filter(|_| is_plain)
            {
                Some(bucket) if is_held => Some((header, bucket.as_ptr())),
                Some(bucket) => Some((header, self.lock_bucket::<WRITES>(tx, bucket)?)),
                None => self.lock_in_general::<WRITES>(tx, hash),
            }
        }
    }

    /// Like `lock`, also for a segment that has split, is empty, is doubling, has a history or is
    /// being watched.
    #[inline(never)]
    fn lock_in_general<const WRITES: bool>(
        &self,
        tx: &mut Tx<'_>,
        hash: u64,
    ) -> Option<Locked<'_, K, V>> {
        let enter =
            |tx: &mut Tx<'_>, it: &Header<K, V>| it.state.enter(tx, self.0.label()).map(drop);
        // SAFETY: we enter the segment, so nobody replaces its buckets. We hold the bucket before
        // we save it.
        unsafe {
            let header = self.0.directory.live_header(tx, hash, enter).ok()?;
            tx.locker.observers.note_interest(Interest::Hash(hash));
            let segment = &*header.segment();
            let Some(placed @ (_, bucket)) = segment.bucket(hash) else {
                return Some((header, ptr::null_mut()));
            };
            if !header.state.is_held(tx) {
                self.lock_bucket::<WRITES>(tx, bucket)?;
            }
            if WRITES {
                header.save(placed);
                if segment.is_doubling() {
                    self.request_upkeep(tx, header);
                }
            }
            Some((header, bucket.as_ptr()))
        }
    }

    /// # Safety
    /// `tx` has entered the bucket's segment.
    #[inline(always)]
    unsafe fn lock_bucket<const WRITES: bool>(
        &self,
        tx: &mut Tx<'_>,
        bucket: &Object<Bucket<K, V>>,
    ) -> Option<*mut Bucket<K, V>> {
        // Fetch the bucket's second line now, or the compare-and-swap delays that load. Small
        // entries are mostly in the first line, so they skip the fetch.
        if size_of::<(K, V)>() > 16 {
            prefetch(bucket.ownership.address() + align_of::<AlignedBucket<K, V>>());
        }
        match WRITES {
            // SAFETY: the segment's lock protects the table. The log keeps replaced buckets.
            true => unsafe { tx.write(&bucket.ownership, self.0.label()) }.ok()?,
            false => tx.read(&bucket.ownership, self.0.label()).ok()?,
        }
        Some(bucket.as_ptr())
    }

    /// Where to count an entry that comes or goes.
    ///
    /// # Safety
    /// `tx` holds the header, which is live.
    #[inline]
    unsafe fn count_for(&self, tx: &mut Tx<'_>, header: &Header<K, V>) -> TxResult<*mut usize> {
        // SAFETY: the header's lock protects the table.
        unsafe {
            match header.state.is_held(tx) {
                true => Ok(&raw mut (*header.state.as_ptr()).length_delta),
                false => self.0.length.write(tx, self.0.label()),
            }
        }
    }

    #[inline(always)]
    pub(crate) fn get<'a, Q>(&'a self, tx: &'a mut Tx<'_>, key: &Q) -> TxResult<Option<&'a V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        tx.guarded(
            #[inline(always)]
            |tx| {
                let site = self.site::<false>(tx, self.hash(key))?;
                // SAFETY: we hold the bucket, and `tx` can neither write nor end during `'a`.
                Ok(site.find(key).map(|(_, entry)| unsafe { &(*entry).1 }))
            },
        )
    }

    /// Looks `key` up for writing.
    #[inline(always)]
    pub(crate) fn find<'a, 'scope, Q>(
        &'a self,
        tx: &'a mut Tx<'scope>,
        key: &Q,
    ) -> TxResult<Found<'a, 'scope, V, Vacancy<'a, 'scope, K, V, S>>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.find_hashed(tx, self.hash(key), key)
    }

    #[inline(always)]
    fn find_hashed<'a, 'scope, Q>(
        &'a self,
        tx: &'a mut Tx<'scope>,
        hash: u64,
        key: &Q,
    ) -> TxResult<Found<'a, 'scope, V, Vacancy<'a, 'scope, K, V, S>>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let site = self.site::<true>(tx, hash)?;
        Ok(match site.find(key) {
            // SAFETY: we hold the bucket, and an entry is back in its place whenever later writes
            // have been undone.
            Some((_, entry)) => Found::Value(unsafe { Place::new(tx, &raw mut (*entry).1) }),
            None => Found::Vacant(Vacancy {
                table: self,
                tx,
                site,
            }),
        })
    }

    /// Stores an entry, and returns what `look` makes of the old value.
    #[inline(always)]
    pub(crate) fn store<R>(
        &self,
        tx: &mut Tx<'_>,
        key: K,
        value: V,
        look: impl FnOnce(&V) -> R,
    ) -> TxResult<Option<R>> {
        let hash = self.hash(&key);
        match self.branchless(tx, hash, &key) {
            Some(slot) => Ok(slot.store(tx, (key, value), look)),
            None => self.search_and_store(tx, hash, (key, value), look),
        }
    }

    /// Only the holder of a whole segment may count where no entry comes or goes.
    #[inline(always)]
    fn branchless<Q>(&self, tx: &mut Tx<'_>, hash: u64, key: &Q) -> Option<BranchlessSlot<K, V>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let directory = BranchlessSlot::<K, V>::SUITS.then_some(&self.0.directory)?;
        let lock = &directory.header_for(hash).state;
        // SAFETY: past the first test we hold the segment for writing, which protects the table.
        unsafe {
            if !lock.is_held(tx) || lock.has_history() {
                return None;
            }
            let state = lock.as_ptr();
            let bucket = (*state).segment.unmoved_bucket(hash)?.as_ptr();
            BranchlessSlot::find(bucket, &raw mut (*state).length_delta, Tag::of(hash), key)
        }
    }

    #[inline]
    fn search_and_store<R>(
        &self,
        tx: &mut Tx<'_>,
        hash: u64,
        (key, value): (K, V),
        look: impl FnOnce(&V) -> R,
    ) -> TxResult<Option<R>> {
        match self.find_hashed(tx, hash, &key)? {
            Found::Value(mut place) => {
                place.discard(key);
                Ok(Some(place.replace(value, look)))
            }
            Found::Vacant(vacancy) => vacancy.fill(key, value).map(|()| None),
        }
    }

    /// Removes `key`, and returns what `look` makes of its value.
    #[inline(always)]
    pub(crate) fn remove<Q, R>(
        &self,
        tx: &mut Tx<'_>,
        key: &Q,
        look: impl FnOnce(&V) -> R,
    ) -> TxResult<Option<R>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let hash = self.hash(key);
        match self.branchless(tx, hash, key) {
            Some(slot) => Ok(slot.empty(tx, look)),
            None => self.search_and_remove(tx, hash, key, look),
        }
    }

    #[inline]
    fn search_and_remove<Q, R>(
        &self,
        tx: &mut Tx<'_>,
        hash: u64,
        key: &Q,
        look: impl FnOnce(&V) -> R,
    ) -> TxResult<Option<R>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let site = self.site::<true>(tx, hash)?;
        let (Some(bucket), Some((position, entry))) = (site.bucket, site.find(key)) else {
            return Ok(None);
        };
        // SAFETY: the table has been protected, and we hold the bucket and its segment.
        unsafe {
            let count = self.count_for(tx, site.header)?;
            let seen = look(&(*entry).1);
            if matches!(position, Position::Spilled(_)) {
                site.header.count_spill(tx, -1);
            }
            Bucket::remove(bucket, tx, count, position);
            Ok(Some(seen))
        }
    }
}

impl<K, V, S> Vacancy<'_, '_, K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// Adds the entry. Any other key than the one looked up would only be in the wrong bucket.
    #[inline(always)]
    pub(crate) fn fill(self, key: K, value: V) -> TxResult<()> {
        let Self { table, tx, site } = self;
        // SAFETY: `find` protected the table, and it or `make_room` locked the bucket for writing.
        // `count_for` locks the count.
        unsafe {
            let (header, bucket) = match site.bucket {
                Some(bucket) if !Bucket::is_full(bucket) => (site.header, bucket),
                _ => table.make_room(tx, site.header, site.hash)?,
            };
            let count = table.count_for(tx, header)?;
            Bucket::insert(bucket, tx, count, Tag::of(site.hash), (key, value));
        }
        Ok(())
    }
}

impl<K, V> Site<'_, K, V> {
    #[inline(always)]
    fn find<Q: Eq + ?Sized>(&self, key: &Q) -> Option<Hit<K, V>>
    where
        K: Borrow<Q>,
    {
        // SAFETY: a `Site` is used only while its attempt holds the bucket.
        unsafe { Bucket::find(self.bucket?, Tag::of(self.hash), |k| k.borrow() == key) }
    }
}
