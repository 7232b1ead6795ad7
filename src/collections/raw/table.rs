//! The hash table: a fixed number of segments, chosen by the top bits of the hash.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::sync::atomic::Ordering::Relaxed;

use super::Found;
use super::bucket::{Bucket, Position, Tag};
use super::length::Length;
use super::segment::{Line, SEGMENT_BITS, Segment, Signpost};
use crate::isolation::{Anchor, Anchored, Object, Place};
use crate::{Key, Tx, TxResult};

const SEGMENTS: usize = 1 << SEGMENT_BITS;

#[repr(align(64))]
struct Header<K, V>(Object<Segment<K, V>>);

/// Aligned, so that cloning a handle does not disturb the lines that every access reads.
#[repr(C, align(128))]
struct Inner<K, V, S> {
    hasher: S,
    length: Length,
    signposts: [Signpost; SEGMENTS],
    segments: [Header<K, V>; SEGMENTS],
}

impl<K, V, S> Anchored for Inner<K, V, S> where Self: Send + Sync + 'static {}

pub(crate) struct HashTable<K, V, S>(Anchor<Inner<K, V, S>>);

impl<K, V, S> Clone for HashTable<K, V, S> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

/// Spreads a hash whose top bits are poor, as those of an identity hasher are.
#[inline(always)]
fn hash_with(hasher: &impl BuildHasher, key: &(impl Hash + ?Sized)) -> u64 {
    hasher.hash_one(key).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

#[inline(always)]
fn segment_index(hash: u64) -> usize {
    (hash >> (u64::BITS - SEGMENT_BITS)) as usize
}

/// Where a key would go. It is valid until the table is next changed.
pub(crate) struct Vacancy<K, V> {
    hash: u64,
    /// `None` if its segment has no buckets yet.
    bucket: Option<*mut Bucket<K, V>>,
}

impl<K, V, S> HashTable<K, V, S>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: Send + Sync + 'static,
{
    pub(crate) fn new(capacity: usize, hasher: S) -> Self {
        let segments = std::array::from_fn(|_| Segment::for_entries(capacity.div_ceil(SEGMENTS)));
        Self::from_segments(segments, 0, hasher)
    }

    fn from_segments(segments: [Segment<K, V>; SEGMENTS], length: usize, hasher: S) -> Self {
        let signposts: [Signpost; SEGMENTS] = Default::default();
        signposts
            .iter()
            .zip(&segments)
            .for_each(|(signpost, segment)| signpost.point_at(segment));
        let segments = segments.map(|segment| Header(Object::new(segment)));
        Self(Anchor::new(Inner {
            hasher,
            length: Length::new(length),
            signposts,
            segments,
        }))
    }

    pub(crate) fn address(&self) -> usize {
        self.0.address()
    }

    pub(crate) fn len(&self, tx: &mut Tx<'_>) -> TxResult<usize> {
        tx.require_no_draft(self.address())?;
        self.0.length.get(tx)
    }

    pub(crate) fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.0.keep(tx);
        for (Header(segment), signpost) in self.0.segments.iter().zip(&self.0.signposts) {
            // SAFETY: the table has been kept, and we hold the segment.
            unsafe {
                tx.write(&segment.ownership)?;
                let count = Segment::clear(segment.as_ptr(), signpost, tx);
                self.0.length.add(tx, -count.cast_signed())?;
            }
        }
        Ok(())
    }

    /// Every entry. Nothing follows an error.
    pub(crate) fn entries<'a>(
        &'a self,
        tx: &'a mut Tx<'_>,
    ) -> impl Iterator<Item = TxResult<(&'a K, &'a V)>> {
        let (mut segments, mut buckets, mut entries) = (self.0.segments.iter(), [].iter(), None);
        super::until_error(move || {
            // SAFETY: we read each segment and bucket first, and `tx` can neither write nor end
            // during `'a`.
            unsafe {
                loop {
                    let entry: Option<*mut (K, V)> = entries.as_mut().and_then(Iterator::next);
                    if let Some((key, value)) = entry.map(|entry| &*entry) {
                        return Ok(Some((key, value)));
                    } else if let Some(Line(bucket)) = buckets.next() {
                        tx.read(&bucket.ownership)?;
                        entries = Some(Bucket::entries(bucket.as_ptr()));
                    } else if let Some(Header(segment)) = segments.next() {
                        tx.read(&segment.ownership)?;
                        buckets = (*segment.as_ptr()).buckets.iter();
                    } else {
                        return Ok(None);
                    }
                }
            }
        })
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
        let hashes: Vec<u64> = entries
            .iter()
            .map(|(key, _)| hash_with(&hasher, key))
            .collect();
        let mut counts = [0; SEGMENTS];
        hashes
            .iter()
            .for_each(|&hash| counts[segment_index(hash)] += 1);
        let (mut segments, mut length) = (counts.map(Segment::<K, V>::for_entries), 0);
        for ((key, value), hash) in entries.into_iter().zip(hashes) {
            let segment = &mut segments[segment_index(hash)];
            // SAFETY: nobody else can see these segments yet.
            let old = segment.bucket(hash).and_then(|bucket| unsafe {
                Bucket::find(bucket.as_ptr(), Tag::of(hash), |other| *other == key)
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

    #[inline(always)]
    pub(crate) fn hash(&self, key: &(impl Hash + ?Sized)) -> u64 {
        hash_with(&self.0.hasher, key)
    }

    #[inline(always)]
    pub(crate) fn key_of(&self, hash: u64) -> Key {
        Key::fetching(
            hash,
            self.0.signposts[segment_index(hash)].guess::<K, V>(hash),
        )
    }

    /// The bucket for `hash`, not yet taken. It stays in place while `tx` holds its segment.
    #[inline(always)]
    fn bucket(&self, tx: &mut Tx<'_>, hash: u64) -> TxResult<Option<&Object<Bucket<K, V>>>> {
        let Header(segment) = &self.0.segments[segment_index(hash)];
        tx.read(&segment.ownership)?;
        // SAFETY: we hold the segment, and callers are done with the result before it grows.
        Ok(unsafe { &*segment.as_ptr() }.bucket(hash))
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
                let hash = self.hash(key);
                let Some(bucket) = self.bucket(tx, hash)? else {
                    return Ok(None);
                };
                tx.read(&bucket.ownership)?;
                // SAFETY: we hold the bucket, and `tx` can neither write nor end during `'a`.
                unsafe {
                    let found = Bucket::find(bucket.as_ptr(), Tag::of(hash), |k| k.borrow() == key);
                    Ok(found.map(|(_, entry)| &(*entry).1))
                }
            },
        )
    }

    #[inline(always)]
    fn write_bucket(&self, tx: &mut Tx<'_>, hash: u64) -> TxResult<Option<*mut Bucket<K, V>>> {
        self.0.keep(tx);
        let Some(bucket) = self.bucket(tx, hash)? else {
            return Ok(None);
        };
        // SAFETY: the table has been kept, and buckets that it outgrows are kept by the log.
        unsafe { tx.write(&bucket.ownership)? };
        Ok(Some(bucket.as_ptr()))
    }

    /// Looks `key` up for writing. The caller uses the result at once, and with this `tx`.
    #[inline(always)]
    pub(crate) fn find<Q>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<Found<V, Vacancy<K, V>>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let hash = self.hash(key);
        let bucket = self.write_bucket(tx, hash)?;
        // SAFETY: we hold the bucket, and an entry is back in its place whenever later writes
        // have been undone.
        unsafe {
            if let Some(bucket) = bucket
                && let Some((_, entry)) = Bucket::find(bucket, Tag::of(hash), |k| k.borrow() == key)
            {
                return Ok(Found::Value(Place::new(&raw mut (*entry).1)));
            }
        }
        Ok(Found::Vacant(Vacancy { hash, bucket }))
    }

    #[inline(always)]
    pub(crate) fn fill(
        &self,
        tx: &mut Tx<'_>,
        vacancy: Vacancy<K, V>,
        key: K,
        value: V,
    ) -> TxResult<()> {
        // SAFETY: `find` kept the table and took the bucket, and so does `make_room`.
        unsafe {
            let bucket = match vacancy.bucket {
                Some(bucket) if !Bucket::is_full(bucket) => bucket,
                _ => self.make_room(tx, vacancy.hash)?,
            };
            Bucket::insert(bucket, tx, Tag::of(vacancy.hash), (key, value));
            self.0.length.add(tx, 1)
        }
    }

    /// The bucket for a new entry whose bucket was full or missing.
    #[cold]
    fn make_room(&self, tx: &mut Tx<'_>, hash: u64) -> TxResult<*mut Bucket<K, V>> {
        let index = segment_index(hash);
        let Header(segment) = &self.0.segments[index];
        if !segment.read(tx)?.may_spill() {
            self.0.keep(tx);
            // SAFETY: the table has been kept, and we hold the segment.
            unsafe {
                tx.write(&segment.ownership)?;
                if tx.is_watching() {
                    // A rollback brings these back, so they are where the awaited write will go.
                    for Line(bucket) in &(*segment.as_ptr()).buckets {
                        tx.read(&bucket.ownership)?;
                    }
                }
                Segment::grow(segment.as_ptr(), &self.0.signposts[index], tx, |key| {
                    self.hash(key)
                });
            }
        }
        Ok(self
            .write_bucket(tx, hash)?
            .expect("an empty segment always grows"))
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
        let Some(bucket) = self.write_bucket(tx, hash)? else {
            return Ok(None);
        };
        // SAFETY: the table has been kept, and we hold the bucket and its segment.
        unsafe {
            let found = Bucket::find(bucket, Tag::of(hash), |k| k.borrow() == key);
            let Some((position, entry)) = found else {
                return Ok(None);
            };
            let seen = look(&(*entry).1);
            if matches!(position, Position::Spilled(_)) {
                let Header(segment) = &self.0.segments[segment_index(hash)];
                (*segment.as_ptr()).spills_left.fetch_add(1, Relaxed);
            }
            Bucket::remove(bucket, tx, position);
            self.0.length.add(tx, -1)?;
            Ok(Some(seen))
        }
    }
}
