//! The ready-made ways to combine.

use std::collections::{HashMap, HashSet};
use std::hash::Hash;
use std::marker::PhantomData;

use super::Combine;

mod sealed {
    pub trait Add: Copy + Default + Send + Sync + 'static {
        fn plus(self, other: Self) -> Self;
    }
}

/// A primitive number. Integers wrap, so that a part's overflow cannot spoil a total that fits.
/// A sum of floats depends, in its last digits, on the order of the updates.
pub trait Number: sealed::Add {}

macro_rules! numbers {
    ($($kind:ty),+ => $plus:path) => {$(
        impl Number for $kind {}
        impl sealed::Add for $kind {
            #[inline]
            fn plus(self, other: Self) -> Self {
                $plus(self, other)
            }
        }
    )+};
}

numbers!(u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize => Self::wrapping_add);
numbers!(f32, f64 => std::ops::Add::add);

macro_rules! combiners {
    ($($(#[$doc:meta])+ $name:ident,)+) => {$(
        $(#[$doc])+
        #[derive(Clone, Copy, Debug)]
        pub struct $name<T>(PhantomData<fn() -> T>);

        impl<T> $name<T> {
            /// This way of combining, for [`TxAggregator::new`](crate::TxAggregator::new).
            pub const fn new() -> Self {
                Self(PhantomData)
            }
        }

        impl<T> Default for $name<T> {
            fn default() -> Self {
                Self::new()
            }
        }
    )+};
}

combiners! {
    /// Adds numbers.
    Sum,
    /// Adds vectors element by element. A shorter one counts as padded with zeros.
    VectorSum,
    /// Keeps the least update, or `None` before the first.
    Min,
    /// Keeps the greatest update, or `None` before the first.
    Max,
    /// Counts by bin. An update is a bin and how much to add to it.
    Histogram,
    /// Gathers the distinct updates.
    SetUnion,
}

impl<T: Number> Combine for Sum<T> {
    type Value = T;
    type Update = T;

    fn identity(&self) -> T {
        T::default()
    }

    fn apply(&self, sum: &mut T, term: &T) {
        *sum = sum.plus(*term);
    }

    fn merge(&self, sum: &mut T, part: &T) {
        self.apply(sum, part);
    }
}

impl<T: Number> Combine for VectorSum<T> {
    type Value = Vec<T>;
    type Update = Vec<T>;

    fn identity(&self) -> Vec<T> {
        Vec::new()
    }

    fn apply(&self, sums: &mut Vec<T>, terms: &Vec<T>) {
        sums.resize(sums.len().max(terms.len()), T::default());
        sums.iter_mut()
            .zip(terms)
            .for_each(|(sum, term)| *sum = sum.plus(*term));
    }

    fn merge(&self, sums: &mut Vec<T>, part: &Vec<T>) {
        self.apply(sums, part);
    }
}

macro_rules! extreme {
    ($name:ident, $beats:path) => {
        impl<T: Ord + Clone + Send + Sync + 'static> Combine for $name<T> {
            type Value = Option<T>;
            type Update = T;

            fn identity(&self) -> Option<T> {
                None
            }

            fn apply(&self, best: &mut Option<T>, candidate: &T) {
                if best.as_ref().is_none_or(|best| $beats(candidate, best)) {
                    *best = Some(candidate.clone());
                }
            }

            fn merge(&self, best: &mut Option<T>, part: &Option<T>) {
                part.iter()
                    .for_each(|candidate| self.apply(best, candidate));
            }
        }
    };
}

extreme!(Min, T::lt);
extreme!(Max, T::gt);

fn count<T: Hash + Eq + Clone>(counts: &mut HashMap<T, u64>, bin: &T, amount: u64) {
    match counts.get_mut(bin) {
        Some(count) => *count = count.wrapping_add(amount),
        None => drop(counts.insert(bin.clone(), amount)),
    }
}

impl<T: Hash + Eq + Clone + Send + Sync + 'static> Combine for Histogram<T> {
    type Value = HashMap<T, u64>;
    type Update = (T, u64);

    fn identity(&self) -> Self::Value {
        HashMap::new()
    }

    fn apply(&self, counts: &mut Self::Value, (bin, amount): &(T, u64)) {
        count(counts, bin, *amount);
    }

    fn merge(&self, counts: &mut Self::Value, part: &Self::Value) {
        part.iter()
            .for_each(|(bin, amount)| count(counts, bin, *amount));
    }
}

impl<T: Hash + Eq + Clone + Send + Sync + 'static> Combine for SetUnion<T> {
    type Value = HashSet<T>;
    type Update = T;

    fn identity(&self) -> HashSet<T> {
        HashSet::new()
    }

    fn apply(&self, set: &mut HashSet<T>, member: &T) {
        if !set.contains(member) {
            set.insert(member.clone());
        }
    }

    fn merge(&self, set: &mut HashSet<T>, part: &HashSet<T>) {
        part.iter().for_each(|member| self.apply(set, member));
    }
}
