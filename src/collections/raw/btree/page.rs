//! A node of the B+ tree: sorted keys, each with a value or a child.

use std::borrow::Borrow;
use std::ptr::NonNull;

use arrayvec::ArrayVec;

use crate::isolation::Object;
use crate::platform::prefetch;
use crate::{Tx, TxResult};

pub(crate) const FANOUT: usize = 32;
const PREFETCH_BYTES_MAX: usize = 640;

#[repr(C)]
pub(crate) struct Page<K, T> {
    pub(crate) keys: ArrayVec<K, FANOUT>,
    pub(crate) items: ArrayVec<T, FANOUT>,
}

/// Key `i` is the least that belongs under child `i`. Key 0 only fills its place.
pub(crate) type Branch<K, V> = Page<K, Child<K, V>>;

pub(crate) enum Child<K, V> {
    Leaf(Node<Page<K, V>>),
    Branch(Node<Branch<K, V>>),
}

/// An owned page. Not a `Box`, since undo records point into it while it is moved.
pub(crate) struct Node<P>(NonNull<Object<P>>);

// SAFETY: it owns the object, like a `Box`.
unsafe impl<P: Send> Send for Node<P> {}
// SAFETY: as above.
unsafe impl<P: Send + Sync> Sync for Node<P> {}

impl<P> Node<P> {
    pub(crate) fn new(page: P) -> Self {
        Self(NonNull::from(Box::leak(Box::new(Object::new(page)))))
    }

    pub(crate) fn into_inner(self) -> P {
        let object = std::mem::ManuallyDrop::new(self).0;
        // SAFETY: it came from a box, and this was its one owner.
        unsafe { Box::from_raw(object.as_ptr()) }.into_inner()
    }

    /// # Safety
    /// The node is not dropped during `'a`.
    #[inline(always)]
    pub(crate) unsafe fn object<'a>(&self) -> &'a Object<P> {
        // SAFETY: by the caller.
        unsafe { self.0.as_ref() }
    }
}

impl<P> Drop for Node<P> {
    fn drop(&mut self) {
        // SAFETY: it came from a box, and this is its one owner.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

/// # Safety
/// `page` was reached as `tree` describes, and is not changed during `'a`.
#[inline(always)]
pub(crate) unsafe fn read<'a, P>(tx: &mut Tx<'_>, page: &Object<P>) -> TxResult<&'a P> {
    tx.read(&page.ownership)?;
    // SAFETY: we hold the page, and the rest is by the caller.
    Ok(unsafe { &*page.as_ptr() })
}

/// Fetches a whole page at once, instead of one miss for each step of a search.
#[inline(always)]
pub(crate) fn fetch<P>(page: &Object<P>) -> &Object<P> {
    let start = std::ptr::from_ref(page).addr();
    (0..size_of::<P>().min(PREFETCH_BYTES_MAX) + 8)
        .step_by(64)
        .for_each(|at| prefetch(start + at));
    page
}

/// The child of a branch that `key` belongs under.
#[inline(always)]
pub(crate) fn child_index<K: Borrow<Q>, Q: Ord + ?Sized>(keys: &[K], key: &Q) -> usize {
    keys.get(1..)
        .unwrap_or_default()
        .partition_point(|bound| bound.borrow() <= key)
}

impl<K, T> Page<K, T> {
    pub(crate) fn new() -> Self {
        Self {
            keys: ArrayVec::new(),
            items: ArrayVec::new(),
        }
    }

    pub(crate) fn push(&mut self, key: K, item: T) {
        self.keys.push(key);
        self.items.push(item);
    }

    #[inline(always)]
    fn put(&mut self, index: usize, (key, item): (K, T)) {
        if index == self.keys.len() {
            return self.push(key, item);
        }
        self.keys.insert(index, key);
        self.items.insert(index, item);
    }

    #[inline(always)]
    fn take(&mut self, index: usize) -> (K, T) {
        fn take<T>(items: &mut ArrayVec<T, FANOUT>, index: usize) -> T {
            let item = std::ptr::from_ref(&items[index]);
            // SAFETY: the index is in range, and the gap is closed before the length drops.
            unsafe {
                let (item, place) = (item.read(), items.as_mut_ptr().add(index));
                place.copy_from(place.add(1), items.len() - index - 1);
                items.set_len(items.len() - 1);
                item
            }
        }
        (take(&mut self.keys, index), take(&mut self.items, index))
    }

    fn move_tail(&mut self, start: usize, to: &mut Self) {
        to.keys.extend(self.keys.drain(start..));
        to.items.extend(self.items.drain(start..));
    }
}

/// Changes that are logged.
impl<K: Send + 'static, T: Send + 'static> Page<K, T> {
    /// # Safety
    /// `tx` holds the page for writing, in a tree that it has protected. The page has room.
    #[inline(always)]
    pub(crate) unsafe fn insert(this: *mut Self, tx: &mut Tx<'_>, index: usize, key: K, item: T) {
        // SAFETY: by the caller.
        unsafe {
            (*this).put(index, (key, item));
            tx.log(index, move |index, effects| {
                effects.discard((*this).take(index))
            });
        }
    }

    /// # Safety
    /// `tx` holds the page for writing, in a tree that it has protected.
    #[inline(always)]
    pub(crate) unsafe fn remove(this: *mut Self, tx: &mut Tx<'_>, index: usize) {
        // SAFETY: by the caller.
        unsafe {
            tx.log((*this).take(index), move |entry, _| {
                (*this).put(index, entry)
            })
        }
    }

    /// Moves the entries from `start` on to the empty page `to`.
    ///
    /// # Safety
    /// As for `remove`. Nobody else can reach `to`, and it lives until this has been undone.
    pub(crate) unsafe fn split(this: *mut Self, tx: &mut Tx<'_>, start: usize, to: *mut Self) {
        // SAFETY: by the caller.
        unsafe {
            (*this).move_tail(start, &mut *to);
            tx.log((), move |(), _| (*to).move_tail(0, &mut *this));
        }
    }
}
