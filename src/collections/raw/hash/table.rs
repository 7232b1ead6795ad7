//! The hash table: segments of buckets, chosen by the top bits of the hash.
//!
//! A segment is the coarse lock of its buckets. Whoever holds it for writing locks no bucket, and
//! counts entries in its header. Others lock a bucket and a stripe of the length.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};

use std::sync::atomic::Ordering::Relaxed;

use super::branchless::BranchlessSlot;
use super::bucket::{Bucket, Hit, Position, Tag};
use super::directory::{Directory, Header, SPARSE_MAX, SegmentState, segment_count};
use super::segment::Segment;
use super::split_hash::SplitHash;
use crate::collections::raw::Found;
use crate::collections::raw::length::Length;
use crate::lock::Ownership;
use crate::tx::{HazardArc, Label, Object, Place, Protectable};
use crate::{Key, Tx, TxError, TxResult};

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
        self.directory.locks()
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
fn hash_with(hasher: &impl BuildHasher, key: &(impl Hash + ?Sized)) -> u64 {
    hasher.hash_one(key).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

/// Where an absent key would go. It borrows the `Tx`, so the table cannot change meanwhile.
pub(crate) struct Vacancy<'a, 'scope, K, V, S> {
    table: &'a HashTable<K, V, S>,
    tx: &'a mut Tx<'scope>,
    /// The key's bucket, locked for writing.
    site: BucketRef<K, V>,
}

/// The locked bucket for a hash. For soundness, this file uses a `BucketRef` only in the attempt
/// that made it, and only until the table is next changed.
struct BucketRef<K, V> {
    hash: u64,
    tag: Tag,
    state: *mut SegmentState<K, V>,
    /// Whether the attempt holds the whole segment.
    is_coarse: bool,
    /// `None` if the segment has no buckets yet.
    bucket: Option<*mut Bucket<K, V>>,
}

impl<K, V, S> HashTable<K, V, S>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: Send + Sync + 'static,
{
    pub(crate) fn new(capacity: usize, hasher: S) -> Self {
        let count = if capacity > SPARSE_MAX {
            segment_count().get()
        } else {
            0
        };
        let segments = (0..count).map(|_| Segment::for_entries(capacity.div_ceil(count)));
        Self::from_segments(segments.collect(), 0, hasher)
    }

    fn from_segments(segments: Vec<Segment<K, V>>, length: usize, hasher: S) -> Self {
        let inner = HazardArc::new(Inner {
            hasher,
            directory: Directory::new(),
            length: Length::new(length, length > SPARSE_MAX),
        });
        if segments
            .iter()
            .filter(|segment| !segment.buckets.is_empty())
            .count()
            > SPARSE_MAX
        {
            inner.directory.make_full();
        }
        for (index, segment) in segments.into_iter().enumerate() {
            if !segment.buckets.is_empty() {
                let header = inner.directory.header(index);
                // SAFETY: nobody else can see the table yet.
                unsafe {
                    inner.directory.announcer(header)(&segment);
                    (*header.state.as_ptr()).segment = segment;
                }
            }
        }
        Self(inner)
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
    /// A table of `entries`, of which the last with each key stays.
    pub(crate) fn from_entries(entries: Vec<(K, V)>, hasher: S) -> Self {
        let count = segment_count();
        let mut counts = vec![0; count.get()];
        let hash_of = |(key, _): &(K, V)| SplitHash::new(hash_with(&hasher, key), count);
        let hashes: Vec<SplitHash> = entries.iter().map(hash_of).collect();
        hashes.iter().for_each(|hash| counts[hash.segment()] += 1);
        let mut segments = Vec::from_iter(counts.into_iter().map(Segment::<K, V>::for_entries));
        let mut length = 0;
        for ((key, value), hash) in entries.into_iter().zip(hashes) {
            let segment = &mut segments[hash.segment()];
            // SAFETY: nobody else can see these segments yet.
            let old = segment.bucket(hash.within()).and_then(|bucket| unsafe {
                Bucket::find(bucket.as_ptr(), hash.tag(), |other| *other == key)
                    .map(|(_, entry)| &mut (*entry).1)
            });
            if let Some(old) = old {
                *old = value;
            } else {
                segment.add(hash, (key, value));
                length += 1;
            }
        }
        Self::from_segments(segments, length, hasher)
    }

    #[inline]
    pub(super) fn hash(&self, key: &(impl Hash + ?Sized)) -> u64 {
        hash_with(&self.0.hasher, key)
    }

    #[inline]
    pub(crate) fn key_of(&self, key: &(impl Hash + ?Sized)) -> Key {
        let (point, directory) = (self.hash(key), &self.0.directory);
        let Some(row) = directory.peek(point) else {
            return point.into();
        };
        let bucket = row.address_of(directory.split(point).within());
        // Slots fill from the front, so two lines hold the tags and the entries that are likeliest.
        Key::fetching_lines(point, bucket, 2)
    }

    /// Enters the segment for `hash`, which protects the table. Locks the bucket too, unless `tx`
    /// holds the whole segment or the segment has no buckets. For a write, it also has the captures
    /// save the bucket.
    #[inline(always)]
    fn site<const WRITES: bool>(&self, tx: &mut Tx<'_>, hash: u64) -> TxResult<BucketRef<K, V>> {
        let directory = &self.0.directory;
        let (header, split) = (directory.header_for(hash), directory.split(hash));
        let is_coarse = header.state.is_held(tx)
            || (header.lock::<WRITES>(tx, self.0.label(), split.within())).ok_or(TxError::STOP)?;
        // SAFETY: we hold the segment, and for a write the bucket too.
        unsafe {
            if WRITES && header.state.is_captured() {
                header.save_bucket_within(split.within());
            }
        }
        let state = header.state.as_ptr();
        Ok(BucketRef {
            hash,
            tag: split.tag(),
            state,
            is_coarse,
            // SAFETY: we hold the segment, and callers are done with the result before it grows.
            bucket: unsafe { &(*state).segment }
                .bucket(split.within())
                .map(Object::as_ptr),
        })
    }

    /// Where to count an entry that comes or goes at a site that is locked for writing.
    #[inline]
    fn count_for(&self, tx: &mut Tx<'_>, site: &BucketRef<K, V>) -> TxResult<*mut usize> {
        // SAFETY: `site` has entered the segment, which protects the table.
        unsafe {
            match site.is_coarse {
                true => Ok(&raw mut (*site.state).length_delta),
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
        let (lock, split) = (&directory.find(hash)?.header().state, directory.split(hash));
        // SAFETY: past the first test we hold the segment for writing, which protects the table.
        unsafe {
            if !lock.is_held(tx) || lock.is_captured() {
                return None;
            }
            let state = lock.as_ptr();
            let bucket = (*state).segment.bucket(split.within())?.as_ptr();
            BranchlessSlot::find(bucket, &raw mut (*state).length_delta, split.tag(), key)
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

    /// The bucket for a new entry whose bucket was full or missing.
    #[cold]
    fn make_room(&self, tx: &mut Tx<'_>, hash: u64) -> TxResult<*mut Bucket<K, V>> {
        let directory = &self.0.directory;
        let header: &Header<K, V> = directory.header_for(hash);
        if !header.state.read(tx, self.0.label())?.segment.may_spill() {
            // SAFETY: we hold the segment, which protects the table.
            unsafe {
                let segment = &raw mut (*directory.write(tx, self.0.label(), header)?).segment;
                if directory.is_full() {
                    self.0.length.spread(tx, self.0.label())?;
                }
                if let Some(room) = (*segment).room_wanted() {
                    self.resize_segment(tx, header, room);
                }
            }
        }
        let site = self.site::<true>(tx, hash)?;
        Ok(site.bucket.expect("an empty segment always grows"))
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
        let count = self.count_for(tx, &site)?;
        // SAFETY: the table has been protected, and we hold the bucket and its segment.
        unsafe {
            let seen = look(&(*entry).1);
            if matches!(position, Position::Spilled(_)) {
                (*site.state).segment.spills_left.fetch_add(1, Relaxed);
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
        let count = table.count_for(tx, &site)?;
        // SAFETY: `find` protected the table, and it or `make_room` locked the bucket for writing.
        // `count_for` locked the count.
        unsafe {
            let bucket = match site.bucket {
                Some(bucket) if !Bucket::is_full(bucket) => bucket,
                _ => table.make_room(tx, site.hash)?,
            };
            Bucket::insert(bucket, tx, count, site.tag, (key, value));
        }
        Ok(())
    }
}

impl<K, V> BucketRef<K, V> {
    #[inline(always)]
    fn find<Q: Eq + ?Sized>(&self, key: &Q) -> Option<Hit<K, V>>
    where
        K: Borrow<Q>,
    {
        // SAFETY: a `BucketRef` is used only while its attempt holds the bucket.
        unsafe { Bucket::find(self.bucket?, self.tag, |k| k.borrow() == key) }
    }
}
