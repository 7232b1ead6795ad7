//! The default hasher, behind types of our own so that it can change.

use std::fmt;
use std::hash::{BuildHasher, Hasher};

/// Builds the default hasher of [`TxHashMap`](crate::TxHashMap): fast, and randomly seeded for
/// each map. It is not cryptographic; for keys that an attacker controls and can time, use
/// [`std::hash::RandomState`].
#[derive(Clone, Debug, Default)]
pub struct RandomState(foldhash::fast::RandomState);

impl BuildHasher for RandomState {
    type Hasher = DefaultHasher;

    #[inline]
    fn build_hasher(&self) -> DefaultHasher {
        DefaultHasher(self.0.build_hasher())
    }
}

/// The hasher that [`RandomState`] builds.
#[derive(Clone)]
pub struct DefaultHasher(foldhash::fast::FoldHasher<'static>);

macro_rules! forward {
    ($($method:ident($kind:ty)),+) => {$(
        #[inline]
        fn $method(&mut self, value: $kind) {
            self.0.$method(value);
        }
    )+};
}

impl Hasher for DefaultHasher {
    forward!(
        write(&[u8]),
        write_u8(u8),
        write_u16(u16),
        write_u32(u32),
        write_u64(u64),
        write_u128(u128),
        write_usize(usize)
    );

    #[inline]
    fn finish(&self) -> u64 {
        self.0.finish()
    }
}

impl fmt::Debug for DefaultHasher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DefaultHasher").finish_non_exhaustive()
    }
}
