//! References that outlast one borrow of the `Tx`, for [`ReadOnly`].

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::ptr;

use super::{HashTable, Tree};
use crate::collections::values::Values;
use crate::tx::Reads;
use crate::{ReadOnly, Tx, TxResult};

/// # Safety
/// `find` only reads, and returns a value of the collection at `address` that it has locked. The
/// caller borrows that collection for `'a`.
#[inline]
unsafe fn lend<'a, T>(
    mut reader: &'a ReadOnly<'_, '_>,
    address: usize,
    find: impl FnOnce(&mut Tx<'_>) -> TxResult<Option<*const T>>,
) -> TxResult<Option<&'a T>> {
    // SAFETY: `find` only reads, and locks the value that it returns. The caller's borrow keeps the
    // collection alive, and nothing can write or unlock the value while `reader` lives.
    unsafe {
        let found = reader.with(|tx| tx.require_no_buffer(address).and_then(|()| find(tx)))?;
        Ok(found.map(|value| &*value))
    }
}

#[inline]
#[track_caller]
pub(in crate::collections) fn lend_value<'a, C: Values>(
    values: &'a C,
    reader: &'a ReadOnly<'_, '_>,
    index: usize,
) -> TxResult<&'a C::Value> {
    let find = |tx: &mut Tx<'_>| Ok(Some(ptr::from_ref(values.read(tx, index)?)));
    // SAFETY: `read` only reads, and locks the value. `values` is borrowed for `'a`.
    let value = unsafe { lend(reader, values.address(), find) }?;
    Ok(value.expect("every index has a value"))
}

macro_rules! lend_entry {
    ($($lookup:tt)+) => {
        #[inline]
        pub(crate) fn lend<'a, Q>(&'a self, reader: &'a ReadOnly<'_, '_>, key: &Q) -> TxResult<Option<&'a V>>
        where
            K: Borrow<Q>,
            Q: $($lookup)+ + ?Sized,
        {
            let find = |tx: &mut Tx<'_>| Ok(self.get(tx, key)?.map(ptr::from_ref));
            // SAFETY: `get` only reads, and locks the value. `self` is borrowed for `'a`.
            unsafe { lend(reader, self.address(), find) }
        }
    };
}

impl<K, V, S> HashTable<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    lend_entry!(Hash + Eq);
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Tree<K, V> {
    lend_entry!(Ord);
}
