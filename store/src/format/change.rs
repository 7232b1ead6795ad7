//! One write to one collection: a put, a removal or a clearing.
//!
//! A change holds the new value and not how it came about. So replaying changes over a state that
//! already has some of them gives the same result, which checkpoints rely on.

use std::any::type_name;
use std::borrow::Borrow;
use std::cell::Cell;

use keylane_persistence::codec::{self, CodecError};
use serde::Serialize;

use super::digest::Digest;
use crate::{Error, Storable};

const INLINE_BYTES: usize = 24;
const SHAPE_BYTES: usize = size_of::<u32>();
/// A thread keeps its buffer for encoding only up to this size.
const SCRATCH_KEPT: usize = 64 << 10;

thread_local!(static SCRATCH: Cell<Vec<u8>> = const { Cell::new(Vec::new()) });

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Action {
    Put,
    Remove,
    Clear,
}

/// Its body is a shape and a key, and for a put a value. A clearing has no body.
#[derive(Clone, Copy)]
pub(crate) struct Change<Body> {
    pub(crate) collection: u32,
    pub(crate) action: Action,
    pub(crate) body: Body,
}

/// A small one needs no allocation. It is no enum, since the compiler would copy that in uneven
/// pieces, which stalls the processor at each move.
#[derive(Default)]
pub(crate) struct Body {
    inline: [u8; INLINE_BYTES],
    length: usize,
    /// All of the bytes if they do not fit inline, and otherwise empty.
    pub(crate) boxed: Box<[u8]>,
}

impl AsRef<[u8]> for Body {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self.inline.get(..self.length).unwrap_or(&self.boxed)
    }
}

impl<Body: AsRef<[u8]>> Change<Body> {
    /// Returns how many bytes it has added.
    #[inline]
    pub(crate) fn write(&self, bytes: &mut Vec<u8>) -> usize {
        let (before, body) = (bytes.len(), self.body.as_ref());
        let head = u64::from(self.collection) << 2 | self.action as u64;
        match (u8::try_from(head), u8::try_from(body.len())) {
            (Ok(head @ ..128), Ok(length @ ..128)) => bytes.extend([head, length]),
            _ => codec::append(bytes, &(head, body.len())).expect("these are numbers"),
        }
        bytes.extend_from_slice(body);
        bytes.len() - before
    }
}

/// A change, in the types of its collection.
pub(crate) enum Decoded<K, V> {
    Put(K, V),
    Remove(K),
    Clear,
}

impl<'a> Change<&'a [u8]> {
    /// Takes a change from the front of `bytes`. `None` if there is no whole one.
    #[inline]
    pub(crate) fn take(bytes: &mut &'a [u8]) -> Option<Self> {
        let (head, length): (u64, usize) = codec::take(bytes).ok()?;
        let actions = [Action::Put, Action::Remove, Action::Clear];
        Some(Self {
            collection: u32::try_from(head >> 2).ok()?,
            action: *actions.get((head & 3) as usize)?,
            body: bytes.split_off(..length)?,
        })
    }

    /// `None` unless it was written from types of the same shape.
    #[inline]
    pub(crate) fn decode<K: Storable, V: Storable>(self) -> Option<Decoded<K, V>> {
        if self.action == Action::Clear {
            return Some(Decoded::Clear);
        }
        let (stored, mut rest) = self.body.split_first_chunk()?;
        let key: K = codec::take(&mut rest).ok()?;
        let mut digest = Digest::of(&key).ok()?;
        let decoded = if self.action == Action::Put {
            let value: V = codec::take(&mut rest).ok()?;
            digest.add(Digest::of(&value).ok()?);
            Decoded::Put(key, value)
        } else {
            Decoded::Remove(key)
        };
        (rest.is_empty() && digest.shape_bytes() == *stored).then_some(decoded)
    }
}

/// Boxed, so that results stay small.
pub(crate) type Refusal = Box<Error>;

#[cold]
fn refusal(cause: CodecError) -> Refusal {
    Error::Encoding(cause.to_string()).into()
}

#[cold]
fn differs<T>() -> Refusal {
    let name = type_name::<T>();
    Error::Encoding(format!("a {name} reads back as another than was written")).into()
}

impl Body {
    /// The body of a put, or with no value of a removal, for the `K` that `key` is a form of. Both
    /// are read back and compared.
    #[inline]
    pub(crate) fn encode<K, Q, V>(key: &Q, value: Option<&V>) -> Result<Self, Refusal>
    where
        K: Storable + Borrow<Q>,
        Q: Serialize + Eq + ?Sized,
        V: Storable,
    {
        let mut bytes = SCRATCH.try_with(Cell::take).unwrap_or_default();
        bytes.clear();
        bytes.extend([0; SHAPE_BYTES]);
        let copy: K = codec::append_checked(&mut bytes, key).map_err(refusal)?;
        let digest = Digest::of(&copy).ok().filter(|_| copy.borrow() == key);
        let mut digest = digest.ok_or_else(differs::<K>)?;
        if let Some(value) = value {
            let copy: V = codec::append_checked(&mut bytes, value).map_err(refusal)?;
            let read = Digest::of(&copy)
                .ok()
                .filter(|&read| Digest::of(value) == Ok(read));
            digest.add(read.ok_or_else(differs::<V>)?);
        }
        bytes[..SHAPE_BYTES].copy_from_slice(&digest.shape_bytes());
        let length = bytes.len();
        let boxed = if length > INLINE_BYTES {
            bytes[..].into()
        } else {
            Box::default()
        };
        // A copy of a fixed size needs no call of `memcpy`.
        bytes.extend([0; INLINE_BYTES]);
        let inline = *bytes.first_chunk().expect("it has just been padded");
        if bytes.capacity() <= SCRATCH_KEPT {
            let _ = SCRATCH.try_with(|scratch| scratch.set(bytes));
        }
        Ok(Self {
            inline,
            length,
            boxed,
        })
    }
}
