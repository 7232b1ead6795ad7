//! The ready-made operations.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashSet};
use std::hash::{BuildHasher, Hash};

use super::{Description, Operation};

/// The one place of a scalar.
const WHOLE: () = ();

/// A value that operations take as a whole. Implement it for a type of your own, unless the type
/// has operations on its parts.
pub trait Scalar: Clone + Hash + Eq + Send + Sync + 'static {}

impl Scalar for () {}
impl Scalar for bool {}
impl Scalar for char {}
impl Scalar for String {}
impl Scalar for &'static str {}
impl Scalar for i128 {}
impl Scalar for u128 {}
impl<T: Scalar> Scalar for Option<T> {}

/// Returns a copy of the value.
#[derive(Clone, Copy, Debug)]
pub struct Load;

impl<T: Scalar> Operation<T> for Load {
    type Output = T;

    fn apply(&self, value: &mut Cow<'_, T>) -> T {
        T::clone(value)
    }

    fn describe(&self, seen: &T, description: &mut Description) {
        description.select(WHOLE, Some(seen.clone()));
    }
}

/// Overwrites the value.
#[derive(Clone, Copy, Debug)]
pub struct Store<T>(pub T);

impl<T: Scalar> Operation<T> for Store<T> {
    type Output = ();

    fn apply(&self, value: &mut Cow<'_, T>) {
        *value = Cow::Owned(self.0.clone());
    }

    fn describe(&self, (): &(), description: &mut Description) {
        description.insert(WHOLE, self.0.clone());
    }
}

/// Adds to an integer of up to 64 bits, and wraps around. A missing entry starts at 0.
#[derive(Clone, Copy, Debug)]
pub struct Add(pub i64);

macro_rules! counters {
    ($($kind:ty),+) => {$(
        impl Scalar for $kind {}

        impl Operation<$kind> for Add {
            type Output = ();

            fn apply(&self, count: &mut Cow<'_, $kind>) {
                *count.to_mut() = count.wrapping_add(self.0 as $kind);
            }

            fn describe(&self, (): &(), description: &mut Description) {
                description.add(WHOLE, self.0);
            }
        }

        impl Operation<Option<$kind>> for Add {
            type Output = ();

            fn apply(&self, count: &mut Cow<'_, Option<$kind>>) {
                *count.to_mut() = Some(count.unwrap_or(0).wrapping_add(self.0 as $kind));
            }

            /// Not `add`, since amounts that cancel would still leave a new entry behind.
            fn describe(&self, (): &(), description: &mut Description) {
                description.update(WHOLE);
            }
        }
    )+};
}

counters!(i8, i16, i32, i64, isize, u8, u16, u32, u64, usize);

/// Puts an element in a set.
#[derive(Clone, Copy, Debug)]
pub struct Insert<T>(pub T);

/// Takes an element out of a set.
#[derive(Clone, Copy, Debug)]
pub struct Remove<T>(pub T);

/// Returns whether a set has an element.
#[derive(Clone, Copy, Debug)]
pub struct Contains<T>(pub T);

/// Empties a set.
#[derive(Clone, Copy, Debug)]
pub struct Clear;

/// Each element is a place.
macro_rules! sets {
    ($([$($generics:tt)+] $set:ty),+) => {$(
        impl<$($generics)+> Operation<$set> for Insert<T> {
            type Output = ();

            fn apply(&self, set: &mut Cow<'_, $set>) {
                if !set.contains(&self.0) {
                    set.to_mut().insert(self.0.clone());
                }
            }

            fn describe(&self, (): &(), description: &mut Description) {
                description.insert(self.0.clone(), ());
            }
        }

        impl<$($generics)+> Operation<$set> for Remove<T> {
            type Output = ();

            fn apply(&self, set: &mut Cow<'_, $set>) {
                if set.contains(&self.0) {
                    set.to_mut().remove(&self.0);
                }
            }

            fn describe(&self, (): &(), description: &mut Description) {
                description.remove(self.0.clone());
            }
        }

        impl<$($generics)+> Operation<$set> for Contains<T> {
            type Output = bool;

            fn apply(&self, set: &mut Cow<'_, $set>) -> bool {
                set.contains(&self.0)
            }

            fn describe(&self, found: &bool, description: &mut Description) {
                description.select(self.0.clone(), found.then_some(()));
            }
        }

        impl<$($generics)+> Operation<$set> for Clear {
            type Output = ();

            fn apply(&self, set: &mut Cow<'_, $set>) {
                set.to_mut().clear();
            }

            fn describe(&self, (): &(), description: &mut Description) {
                description.clear();
            }
        }
    )+};
}

sets!(
    [T: Scalar + Ord] BTreeSet<T>,
    [T: Scalar, S: BuildHasher + Clone] HashSet<T, S>
);
