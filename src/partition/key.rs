//! A transaction's key: a point on a 64-bit line, and places to fetch ahead.

use std::hash::{BuildHasher, Hash, Hasher};
use std::{cmp, fmt};

use foldhash::quality::FixedState;

use crate::platform::{prefetch, prefetch_for_write};

/// Says where a transaction runs.
///
/// Transactions that touch the same data should have equal or nearby keys. A key is a hint for
/// speed and order: a wrong one never gives a wrong result. Every collection has a `key_of`, any
/// `u64` converts into a key, and the constructors here cover the rest.
///
/// ```
/// use keylane::Key;
///
/// assert!(Key::signed(-1) < Key::signed(1));
/// assert_eq!(Key::modulo(30_032, 30_031), Key::from(1));
/// assert_eq!(Key::prefix("eu/paris", 2), Key::prefix("eu/rome", 2));
/// ```
#[derive(Clone, Copy)]
pub struct Key {
    point: u64,
    /// The point that `also` has named, or else `point` again.
    second: u64,
    places: Places,
}

impl Key {
    /// One key for every transaction on a structure with a single point of entry, like a stack.
    pub const CONSTANT: Self = Self::at(0);

    const fn at(point: u64) -> Self {
        Self {
            point,
            second: point,
            places: Places::NONE,
        }
    }

    /// A key that spreads values evenly and keeps no order. It is the same in every run of one
    /// build, but may differ between builds.
    ///
    /// ```
    /// # use keylane::{Key};
    /// assert_eq!(Key::hashed(("ada", 7)), Key::hashed(("ada", 7)));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[inline]
    pub fn hashed(value: impl Hash) -> Self {
        Self::at(FixedState::default().hash_one(value))
    }

    /// A key that keeps neighbouring values together. See [`ToKey`].
    ///
    /// ```
    /// # use keylane::{Key};
    /// assert!(Key::ordered("ada") < Key::ordered("bob"));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[inline]
    pub fn ordered(value: &(impl ToKey + ?Sized)) -> Self {
        value.to_key()
    }

    /// A key that keeps the order of signed integers.
    #[inline]
    pub const fn signed(value: i64) -> Self {
        Self::at(value.cast_unsigned() ^ (1 << 63))
    }

    /// The remainder of `value`, as for a table of `modulus` buckets. A modulus of 0 leaves the
    /// value as it is.
    #[inline]
    pub fn modulo(value: u64, modulus: u64) -> Self {
        Self::at(value.checked_rem(modulus).unwrap_or(value))
    }

    /// One key for all texts that share their first `length` bytes.
    #[inline]
    pub fn prefix(text: impl AsRef<[u8]>, length: usize) -> Self {
        let bytes = text.as_ref();
        Self::hashed(&bytes[..length.min(bytes.len())])
    }

    /// A point's position along a Hilbert curve, so that points close in the plane mostly have
    /// close keys. Scale coordinates to whole numbers first.
    pub fn spatial(mut x: u32, mut y: u32) -> Self {
        let mut distance = 0_u64;
        for level in (0..u32::BITS).rev() {
            let (right, up) = ((x >> level) & 1, (y >> level) & 1);
            distance = distance << 2 | u64::from((3 * right) ^ up);
            // The curve runs through the lower quadrants transposed, and the right one flipped.
            let flip = (right & !up).wrapping_neg();
            let transpose = (x ^ y) & up.wrapping_sub(1);
            (x, y) = (x ^ flip ^ transpose, y ^ flip ^ transpose);
        }
        Self::at(distance)
    }

    /// Names a second key that the transaction touches. Order and equality ignore it, and a wrong
    /// one costs only speed. A third replaces the second.
    ///
    /// The data behind `other` is fetched ahead too. In a loop, the default scheduler may also route
    /// items by both keys, so that workers do not meet: see [`Mode::by_pairs`](crate::Mode::by_pairs).
    ///
    /// ```
    /// # use keylane::Key;
    /// assert_eq!(Key::from(1).also(2), Key::from(1));
    /// ```
    #[inline]
    #[must_use]
    pub fn also(self, other: impl Into<Key>) -> Self {
        let other: Key = other.into();
        Self {
            point: self.point,
            second: other.point,
            places: Places([self.places.0[0], other.places.0[0]]),
        }
    }

    #[inline]
    pub(crate) fn pair(self) -> Pair {
        [self.point, self.second]
    }

    /// The key's position on the line that schedulers cut into ranges.
    #[inline]
    pub const fn point(self) -> u64 {
        self.point
    }

    /// A key whose transaction will touch the `T` at `index` from `first`.
    #[inline]
    pub(crate) fn fetching<T>(point: u64, first: *const T, index: usize) -> Self {
        // A small value seldom crosses into the next cache line, so one line is enough.
        let bytes = if size_of::<T>() > Places::LINE / 2 {
            size_of::<T>()
        } else {
            0
        };
        // Clearing the low bits of `first` lets a loop mask once, and not for each index.
        let place = first
            .map_addr(|first| first & !Places::LINES_MAX)
            .wrapping_add(index);
        Self::fetching_lines(point, place.addr(), 1 + bytes.div_ceil(Places::LINE))
    }

    /// A key whose data is in the `lines` cache lines from that of `address` on.
    #[inline]
    pub(crate) fn fetching_lines(point: u64, address: usize, lines: usize) -> Self {
        Self {
            point,
            second: point,
            places: Places([
                address & !Places::LINES_MAX | lines.min(Places::LINES_MAX),
                0,
            ]),
        }
    }

    #[inline]
    pub(crate) fn moved_to(self, point: u64) -> Self {
        Self {
            point,
            second: point,
            ..self
        }
    }

    #[inline]
    pub(crate) fn places(self) -> Places {
        self.places
    }
}

/// The points of a key and of its `also`. With no `also` they are equal.
pub(crate) type Pair = [u64; 2];

/// Addresses to fetch ahead. The low three bits of each say how many cache lines, so 0 is none.
/// They may be stale, so they are only ever prefetched.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Places([usize; 2]);

impl Places {
    pub(crate) const NONE: Self = Self([0; 2]);
    const LINE: usize = 64;
    const LINES_MAX: usize = 0b111;

    #[inline]
    pub(crate) fn fetch(self) {
        self.each_line(prefetch_for_write);
    }

    /// Leaves the lines in other cores' caches too, where many threads may be reading them.
    #[inline]
    pub(crate) fn fetch_for_reading(self) {
        self.each_line(prefetch);
    }

    #[inline]
    fn each_line(self, fetch: impl Fn(usize)) {
        for address in self.0 {
            let (lines, address) = (address & Self::LINES_MAX, address & !Self::LINES_MAX);
            if lines > 0 {
                fetch(address);
                (1..lines).for_each(|line| fetch(address.wrapping_add(line * Self::LINE)));
            }
        }
    }
}

impl From<u64> for Key {
    #[inline]
    fn from(point: u64) -> Self {
        Self::at(point)
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.point == other.point
    }
}

impl Eq for Key {}

impl PartialOrd for Key {
    fn partial_cmp(&self, other: &Self) -> Option<cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Key {
    fn cmp(&self, other: &Self) -> cmp::Ordering {
        self.point.cmp(&other.point)
    }
}

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.point.hash(state);
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Key").field(&self.point).finish()
    }
}

/// Maps an ordered value to a [`Key`] that keeps neighbours together.
///
/// Equal values must give equal keys, also through [`Borrow`](std::borrow::Borrow). Integers
/// keep their order. Texts that differ only in their last two bytes keep theirs, and other texts
/// are spread evenly, however long a prefix they share. A tuple has the key of its first field.
///
/// ```
/// use keylane::{Key, ToKey};
///
/// struct Order { shop: u32 }
///
/// impl ToKey for Order {
///     fn to_key(&self) -> Key {
///         self.shop.to_key()
///     }
/// }
/// assert_eq!(Key::ordered(&Order { shop: 7 }), Key::ordered(&7_u32));
/// ```
pub trait ToKey {
    /// The key for this value.
    fn to_key(&self) -> Key;
}

macro_rules! to_key {
    ($($kind:ty),+ => |$value:ident| $key:expr) => {$(
        impl ToKey for $kind {
            #[inline]
            fn to_key(&self) -> Key {
                let $value = self;
                $key
            }
        }
    )+};
}

to_key!(bool, char, u8, u16, u32 => |value| Key::at((*value).into()));
to_key!(u64 => |value| Key::at(*value));
to_key!(i8, i16, i32 => |value| Key::signed((*value).into()));
to_key!(i64 => |value| Key::signed(*value));
to_key!(usize => |value| Key::at(*value as u64));
to_key!(isize => |value| Key::signed(*value as i64));
to_key!(u128 => |value| Key::at(squeeze(*value)));
to_key!(i128 => |value| {
    let magnitude = (squeeze(value.unsigned_abs()) >> 1).cast_signed();
    Key::signed(if *value < 0 { -magnitude } else { magnitude })
});
to_key!(str, String => |text| text.as_bytes().to_key());
to_key!(Vec<u8> => |bytes| bytes.as_slice().to_key());
to_key!([u8] => |bytes| {
    let (stem, tail) = bytes.split_at(bytes.len().saturating_sub(2));
    let tail = tail.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte));
    Key::at(Key::hashed(stem).point << 16 | tail)
});

/// Keeps a 128-bit number's order in 64 bits, as a float would: a length, then leading digits.
fn squeeze(value: u128) -> u64 {
    const DIGITS: u32 = 57;
    let dropped = (u128::BITS - value.leading_zeros()).saturating_sub(DIGITS);
    u64::from(dropped) << DIGITS | (value >> dropped) as u64
}

impl<const N: usize> ToKey for [u8; N] {
    fn to_key(&self) -> Key {
        self.as_slice().to_key()
    }
}

impl<T: ToKey + ?Sized> ToKey for &T {
    fn to_key(&self) -> Key {
        T::to_key(self)
    }
}

impl<T: ToKey + ?Sized> ToKey for Box<T> {
    fn to_key(&self) -> Key {
        T::to_key(self)
    }
}

impl<T: ToKey + ?Sized> ToKey for std::sync::Arc<T> {
    fn to_key(&self) -> Key {
        T::to_key(self)
    }
}

impl<A: ToKey, B> ToKey for (A, B) {
    fn to_key(&self) -> Key {
        self.0.to_key()
    }
}

impl<A: ToKey, B, C> ToKey for (A, B, C) {
    fn to_key(&self) -> Key {
        self.0.to_key()
    }
}
