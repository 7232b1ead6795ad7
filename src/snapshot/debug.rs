//! Printing views with `{:?}`.
//!
//! A view is `Debug` whatever it holds, and programs rely on that. So its `Debug` cannot ask for
//! the items' own. It recognizes the standard scalar and text types instead, and `contents` serves
//! all other types.

use std::any::Any;
use std::fmt::{self, Debug, Formatter};
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use crate::Error;

/// Prints a view's items. It is chosen at the cut, where the bounds for reading are known.
pub(super) type Print<View> = fn(&View, &mut Formatter<'_>) -> fmt::Result;

/// Prints an item of a standard type, and `_` for any other.
pub(super) struct IfStandard<T>(pub(super) T);

impl<T: Any> Debug for IfStandard<T> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        print_if_standard(&self.0, f)
    }
}

fn print_if_standard(item: &dyn Any, f: &mut Formatter<'_>) -> fmt::Result {
    fn print_as<T: Any + Debug>(item: &dyn Any, f: &mut Formatter<'_>) -> Option<fmt::Result> {
        item.downcast_ref::<T>().map(|item| item.fmt(f))
    }
    macro_rules! first_of {
        ($($kind:ty),+) => {
            None$(.or_else(|| print_as::<$kind>(item, f)))+
        };
    }
    let printed = first_of!(
        u8,
        u16,
        u32,
        u64,
        u128,
        usize,
        i8,
        i16,
        i32,
        i64,
        i128,
        isize,
        f32,
        f64,
        bool,
        char,
        (),
        String,
        &'static str,
        Box<str>,
        Arc<str>,
        Vec<u8>
    );
    printed.unwrap_or_else(|| f.write_str("_"))
}

/// Gives `add` the items until one cannot be read, as inside a transaction. Returns whether there
/// was no such item.
fn add_all<T>(items: impl Iterator<Item = Result<T, Error>>, mut add: impl FnMut(T)) -> bool {
    items
        .map(|item| item.map(&mut add))
        .all(|read| read.is_ok())
}

pub(super) fn map<K: Debug, V: Debug>(
    f: &mut Formatter<'_>,
    entries: impl Iterator<Item = Result<(K, V), Error>>,
) -> fmt::Result {
    let mut map = f.debug_map();
    match add_all(entries, |(key, value)| _ = map.entry(&key, &value)) {
        true => map.finish(),
        false => map.finish_non_exhaustive(),
    }
}

pub(super) fn set<T: Debug>(
    f: &mut Formatter<'_>,
    members: impl Iterator<Item = Result<T, Error>>,
) -> fmt::Result {
    let mut set = f.debug_set();
    match add_all(members, |member| _ = set.entry(&member)) {
        true => set.finish(),
        false => set.finish_non_exhaustive(),
    }
}

pub(super) fn list<T: Debug>(
    f: &mut Formatter<'_>,
    items: impl Iterator<Item = Result<T, Error>>,
) -> fmt::Result {
    let mut list = f.debug_list();
    match add_all(items, |item| _ = list.entry(&item)) {
        true => list.finish(),
        false => list.finish_non_exhaustive(),
    }
}

/// A view, and how to print it.
struct Contents<'a, View>(&'a View, Print<View>);

impl<View> Debug for Contents<'_, View> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        (self.1)(self.0, f)
    }
}

/// Defines `Debug` and `contents` for a view with a field `print`, and `PRINT` to fill that field.
macro_rules! printing {
    ($(
        impl[$($bounds:tt)*] $name:ident<$($parameter:ident),+> as $shape:ident of $($item:ident $value:ident),+ =
            |$view:ident| $items:expr;
    )+) => {$(
        impl<$($bounds)*> super::$name<$($parameter),+> {
            #[allow(unused_parens)]
            pub(super) const PRINT: Print<Self> = |$view, f| {
                $shape(f, $items.map(|read| read.map(|($($value),+)| ($(IfStandard($value)),+))))
            };

            /// Prints the items with `{:?}`, whatever their types.
            ///
            /// The view's own `{:?}` prints numbers and texts, and `_` for an item of any other
            /// type. Inside a transaction both print `..`, since a view cannot be read there.
            pub fn contents(&self) -> impl Debug where $($item: Debug),+ {
                Contents(self, |$view, f| $shape(f, $items))
            }
        }

        impl<$($parameter),+> Debug for super::$name<$($parameter),+> {
            fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
                (self.print)(self, f)
            }
        }
    )+};
}

printing! {
    impl[T: Clone + Send + Sync + 'static] ArrayView<T> as list of T item = |view| view.try_iter();
    impl[T: Clone + Send + Sync + 'static] QueueView<T> as list of T item =
        |view| view.items.try_range::<u64, _>(..).map(|read| read.map(|(_, item)| item));
    impl[K: Ord + Clone + Send + Sync + 'static, V: Clone + Send + Sync + 'static]
        TreeMapView<K, V> as map of K key, V value = |view| view.try_range::<K, _>(..);
    impl[T: Ord + Clone + Send + Sync + 'static] TreeSetView<T> as set of T member =
        |view| view.map.try_range::<T, _>(..).map(|read| read.map(|(member, ())| member));
    impl[
        K: Hash + Eq + Clone + Send + Sync + 'static,
        V: Clone + Send + Sync + 'static,
        S: BuildHasher + Send + Sync + 'static
    ] HashMapView<K, V, S> as map of K key, V value = |view| view.try_iter();
    impl[T: Hash + Eq + Clone + Send + Sync + 'static, S: BuildHasher + Send + Sync + 'static]
        HashSetView<T, S> as set of T member =
        |view| view.map.try_iter().map(|read| read.map(|(member, ())| member));
}
