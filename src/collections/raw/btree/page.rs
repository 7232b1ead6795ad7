//! A node of the B+ tree: sorted keys, each with a value or a child.

use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop};
use std::ptr::{self, NonNull};

use arrayvec::ArrayVec;

use crate::platform::prefetch;
use crate::tx::{Label, Object};
use crate::{Tx, TxResult};

pub(crate) const FANOUT: usize = 32;
const PREFETCH_BYTES_MAX: usize = 640;

/// A page can be larger than a thread's stack, and so is never moved.
#[repr(C)]
pub(crate) struct Page<K, T> {
    pub(crate) keys: ArrayVec<K, FANOUT>,
    pub(crate) items: ArrayVec<T, FANOUT>,
    /// For a leaf, the number of the newest view that it has been saved for, or 0.
    pub(super) saved_for: u64,
}

/// Key `i` is the least that belongs under child `i`. Key 0 is a placeholder that searches skip.
pub(crate) type Branch<K, V> = Page<K, Child<K, V>>;

/// An owned page. Not a `Box`, since undo records point into it while it is moved.
pub(crate) struct Node<P>(NonNull<Object<P>>);

// SAFETY: a node owns its object, like a `Box`.
unsafe impl<P: Send> Send for Node<P> {}
// SAFETY: a shared node gives only `&Object<P>`, which is `Sync` under these bounds.
unsafe impl<P: Send + Sync> Sync for Node<P> {}

impl<K, T> Node<Page<K, T>> {
    pub(crate) fn new() -> Self {
        let object = Box::into_raw(Box::<Object<Page<K, T>>>::new_zeroed()).cast();
        // SAFETY: an `ArrayVec` is a length and uninitialized items, so zeros are an empty one.
        unsafe {
            Object::init(object);
            Self(NonNull::new_unchecked(object))
        }
    }
}

impl<P> Node<P> {
    pub(crate) fn get_mut(&mut self) -> &mut P {
        // SAFETY: the node is the object's one owner, and is borrowed exclusively.
        unsafe { self.0.as_mut() }.get_mut()
    }

    #[inline]
    pub(crate) fn get(&self) -> &Object<P> {
        // SAFETY: the result borrows `self`, so the node outlives it.
        unsafe { self.object() }
    }

    /// # Safety
    /// The node is not dropped during `'a`.
    #[inline]
    pub(crate) unsafe fn object<'a>(&self) -> &'a Object<P> {
        // SAFETY: the node owns a valid object, and the caller keeps the node alive during `'a`.
        unsafe { self.0.as_ref() }
    }
}

impl<P> Drop for Node<P> {
    fn drop(&mut self) {
        // SAFETY: the object came from a box, and this node is its one owner.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

/// A `Node` of either kind, in one word. The lowest bit is set for a branch.
pub(crate) struct Child<K, V>(NonNull<u8>, PhantomData<Node<Page<K, V>>>);

// SAFETY: a child owns its page and the pages below it, which hold only keys and values.
unsafe impl<K: Send, V: Send> Send for Child<K, V> {}
// SAFETY: a shared child gives only `&Object` of its page, which is `Sync` under these bounds.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for Child<K, V> {}

pub(crate) enum Kind<L, B> {
    Leaf(L),
    Branch(B),
}

type Nodes<K, V> = Kind<Node<Page<K, V>>, Node<Branch<K, V>>>;
type Objects<'a, K, V> = Kind<&'a Object<Page<K, V>>, &'a Object<Branch<K, V>>>;

impl<K, V> Child<K, V> {
    pub(crate) fn leaf(node: Node<Page<K, V>>) -> Self {
        Self(ManuallyDrop::new(node).0.cast(), PhantomData)
    }

    pub(crate) fn branch(node: Node<Branch<K, V>>) -> Self {
        let address = ManuallyDrop::new(node).0.cast::<u8>();
        Self(address.map_addr(|address| address | 1), PhantomData)
    }

    #[inline]
    fn untagged(&self) -> Kind<NonNull<u8>, NonNull<u8>> {
        match self.0.addr().get() & 1 {
            0 => Kind::Leaf(self.0),
            // SAFETY: a tagged pointer is one byte past the start of its object.
            _ => Kind::Branch(unsafe { self.0.sub(1) }),
        }
    }

    /// # Safety
    /// The child's page is not dropped during `'a`.
    #[inline]
    pub(crate) unsafe fn object<'a>(&self) -> Objects<'a, K, V> {
        // SAFETY: the caller keeps the page alive during `'a`, and the tag bit gives its type.
        unsafe {
            match self.untagged() {
                Kind::Leaf(leaf) => Kind::Leaf(leaf.cast().as_ref()),
                Kind::Branch(branch) => Kind::Branch(branch.cast().as_ref()),
            }
        }
    }

    pub(crate) fn into_node(self) -> Nodes<K, V> {
        match ManuallyDrop::new(self).untagged() {
            Kind::Leaf(leaf) => Kind::Leaf(Node(leaf.cast())),
            Kind::Branch(branch) => Kind::Branch(Node(branch.cast())),
        }
    }
}

impl<K, V> Drop for Child<K, V> {
    fn drop(&mut self) {
        drop(Self(self.0, PhantomData).into_node());
    }
}

/// # Safety
/// `page` is the root, or `tx` holds its parent. It is not changed or freed during `'a`.
#[inline]
pub(crate) unsafe fn read<'a, P>(
    tx: &mut Tx<'_>,
    label: &Label,
    page: &Object<P>,
) -> TxResult<&'a P> {
    tx.read(&page.ownership, label)?;
    // SAFETY: we hold the page, and the caller neither changes nor frees it during `'a`.
    Ok(unsafe { &*page.as_ptr() })
}

/// Fetches a whole page at once, instead of one miss for each step of a search.
#[inline]
pub(crate) fn fetch<P>(page: &Object<P>) -> &Object<P> {
    let start = ptr::from_ref(page).addr();
    (0..size_of::<P>().min(PREFETCH_BYTES_MAX) + 8)
        .step_by(64)
        .for_each(|at| prefetch(start + at));
    page
}

impl<K, T> Page<K, T> {
    pub(crate) fn push(&mut self, key: K, item: T) {
        self.keys.push(key);
        self.items.push(item);
    }

    #[inline]
    fn put(&mut self, index: usize, (key, item): (K, T)) {
        if index == self.keys.len() {
            return self.push(key, item);
        }
        self.keys.insert(index, key);
        self.items.insert(index, item);
    }

    #[inline]
    fn take(&mut self, index: usize) -> (K, T) {
        fn take<T>(items: &mut ArrayVec<T, FANOUT>, index: usize) -> T {
            let item = ptr::from_ref(&items[index]);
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
    #[inline]
    pub(crate) unsafe fn insert(this: *mut Self, tx: &mut Tx<'_>, index: usize, key: K, item: T) {
        // SAFETY: `tx` holds the page for writing and protects the tree. When the record runs, the
        // new entry is at `index` again.
        unsafe {
            tx.note_moved(&(&(*this).items)[index..]);
            (*this).put(index, (key, item));
            tx.log(index, move |index, effects| {
                effects.discard((*this).take(index))
            });
        }
    }

    /// # Safety
    /// `tx` holds the page for writing, in a tree that it has protected.
    #[inline]
    pub(crate) unsafe fn remove(this: *mut Self, tx: &mut Tx<'_>, index: usize) {
        // SAFETY: `tx` holds the page for writing and protects the tree. When the record runs, the
        // page has room at `index` again.
        unsafe {
            tx.note_moved(&(&(*this).items)[index..]);
            tx.log_entry((*this).take(index), move |entry| (*this).put(index, entry))
        }
    }

    /// Moves the entries from `start` on to the end of the page `to`, which has room.
    ///
    /// # Safety
    /// `tx` holds this page for writing, in a tree that it has protected. Nobody else can use `to`,
    /// which lives until the move has been undone.
    pub(crate) unsafe fn move_to(this: *mut Self, tx: &mut Tx<'_>, start: usize, to: *mut Self) {
        // SAFETY: only `tx` can use either page, and both stay alive until the record has run.
        unsafe {
            tx.note_moved(&(&(*this).items)[start..]);
            tx.log((*to).keys.len(), move |end, _| {
                (*to).move_tail(end, &mut *this)
            });
            (*this).move_tail(start, &mut *to);
        }
    }

    /// Exchanges key `index` with the first key of `other`.
    ///
    /// # Safety
    /// `tx` holds both pages for writing, in a tree that it has protected.
    pub(crate) unsafe fn swap_key<U>(
        this: *mut Self,
        tx: &mut Tx<'_>,
        index: usize,
        other: *mut Page<K, U>,
    ) {
        // SAFETY: `tx` holds both pages for writing, and both stay alive until the record has run.
        unsafe {
            let swap = move || {
                mem::swap(
                    &mut (&mut (*this).keys)[index],
                    &mut (&mut (*other).keys)[0],
                )
            };
            swap();
            tx.log((), move |(), _| swap());
        }
    }
}
