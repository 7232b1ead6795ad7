//! The B+ tree. Its root is always a branch, and never moves.
//!
//! An operation reads the branches on its way down and takes one leaf, so distant keys share
//! nothing but read marks. Full pages are split on the way down, when a leaf has no room. A sparse
//! page is merged with a neighbour that has room, and an empty one is unlinked.
//!
//! A page is reached only through a parent that the attempt holds, and unlinking it writes that
//! parent. So a page outlives every attempt that has seen it, which is why references into it
//! may last as long as `tx` is borrowed.
//!
//! Everyone reads the root, so it is also the tree's coarse lock: whoever holds it for writing may
//! use any page without locking it.

use std::borrow::Borrow;

use super::history::{Probe, TreeHistory, keep_cleared};
use super::page::{Branch, Child, FANOUT, Kind, Node, Page, fetch};
use super::path_hint::PathHint;
use super::reshape;
use super::search::{partition_point, search};
use crate::collections::raw::Found;
use crate::collections::raw::coarse_lock::{CoarseLock, Guarded};
use crate::collections::raw::length::Length;
use crate::lock::{Extent, Ownership};
use crate::tx::{AttemptEnd, HazardArc, Label, Object, Place, Protectable};
use crate::{Prefetcher, Tx, TxResult};

/// How full `from_sorted` makes a page, leaving room to insert without splitting.
const BULK_FILL: usize = FANOUT * 3 / 4;

/// Aligned, so that cloning a handle does not disturb the lines that every access reads.
#[repr(align(64))]
struct Inner<K, V> {
    root: Root<K, V>,
    length: Length,
}

type Root<K, V> = CoarseLock<Node<Branch<K, V>>, dyn TreeHistory<K, V>>;

impl<K, V> Guarded for Node<Branch<K, V>> {
    const EXTENT: Extent = Extent::Collection;

    fn ownership(&self) -> &Ownership {
        &self.get().ownership
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Protectable for Inner<K, V> {
    fn outer_locks(&self) -> impl Iterator<Item = &Ownership> {
        std::iter::once(self.root.ownership())
    }
}

pub(crate) struct Tree<K, V>(HazardArc<Inner<K, V>>);

impl<K, V> Clone for Tree<K, V> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

/// Where an absent key would go. It borrows the `Tx`, so the tree cannot change meanwhile.
pub(crate) struct Vacancy<'a, 'scope, K, V> {
    tree: &'a Tree<K, V>,
    tx: &'a mut Tx<'scope>,
    /// The leaf, locked for writing, and the index there. `None` if the tree is empty.
    position: Option<(*mut Page<K, V>, usize)>,
}

/// A leaf, and the index where a key is or else would go.
type LeafPosition<K, V> = (*mut Page<K, V>, Result<usize, usize>);

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Tree<K, V> {
    pub(crate) fn new() -> Self {
        Self::with_root(Node::new(), 0)
    }

    fn with_root(root: Node<Branch<K, V>>, length: usize) -> Self {
        Self(HazardArc::new(Inner {
            root: CoarseLock::new(root),
            length: Length::new(length, length > BULK_FILL),
        }))
    }

    pub(crate) fn from_sorted(entries: impl Iterator<Item = (K, V)>) -> Self
    where
        K: Clone,
    {
        fn pack<K: Clone, T, V>(
            entries: impl Iterator<Item = (K, T)>,
            wrap: impl Fn(Node<Page<K, T>>) -> Child<K, V>,
        ) -> Vec<(K, Child<K, V>)> {
            let mut entries = entries.fuse();
            let next_page = || {
                let mut node = Node::new();
                let page: &mut Page<K, T> = node.get_mut();
                for (key, item) in entries.by_ref().take(BULK_FILL) {
                    page.push(key, item);
                }
                Some((page.keys.first()?.clone(), wrap(node)))
            };
            std::iter::from_fn(next_page).collect()
        }
        let mut length = 0;
        let mut level = pack(entries.inspect(|_| length += 1), Child::leaf);
        while level.len() > BULK_FILL {
            level = pack(level.into_iter(), Child::branch);
        }
        let mut root = Node::new();
        for (key, child) in level {
            root.get_mut().push(key, child);
        }
        Self::with_root(root, length)
    }

    pub(crate) fn address(&self) -> usize {
        self.0.address()
    }

    pub(crate) fn label(&self) -> &Label {
        self.0.label()
    }

    #[track_caller]
    pub(crate) fn known_as<Public>(self) -> Self {
        Self(self.0.known_as::<Public>())
    }

    #[inline]
    pub(super) fn root(&self) -> &Object<Branch<K, V>> {
        self.0.root.get()
    }

    #[inline]
    pub(super) fn coarse_lock(&self) -> &Root<K, V> {
        &self.0.root
    }

    /// The entries, in order.
    pub(crate) fn into_inner(self) -> Result<Vec<(K, V)>, Self> {
        fn take<K, V>(mut branch: Node<Branch<K, V>>, entries: &mut Vec<(K, V)>) {
            for child in branch.get_mut().items.drain(..) {
                match child.into_node() {
                    Kind::Branch(child) => take(child, entries),
                    Kind::Leaf(mut leaf) => {
                        let Page { keys, items, .. } = leaf.get_mut();
                        entries.extend(keys.drain(..).zip(items.drain(..)));
                    }
                }
            }
        }
        let mut entries = Vec::new();
        take(
            self.0.try_unwrap().map_err(Self)?.root.guarded,
            &mut entries,
        );
        Ok(entries)
    }

    pub(crate) fn len(&self, tx: &mut Tx<'_>) -> TxResult<usize> {
        tx.require_no_buffer(self.address())?;
        self.0.length.get(tx, self.label())
    }

    pub(crate) fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        let length = self.len(tx)?;
        let old = Node::<Branch<K, V>>::new();
        // SAFETY: the root's lock protects the tree. The log keeps the old pages, and a rollback
        // takes them back out of `old` before that is dropped. After a commit nobody can reach them.
        unsafe {
            tx.write(&self.root().ownership, self.label())?;
            Page::move_to(self.root().as_ptr(), tx, 0, old.get().as_ptr());
            let history = self.0.root.history().cloned();
            tx.log_both_ways(move |end, effects| {
                if let (AttemptEnd::Committed, Some(history)) = (end, &history) {
                    keep_cleared(&*old.get().as_ptr(), [None; 2], &**history);
                }
                effects.discard((old, history));
            });
            self.0.length.add(tx, self.label(), -length.cast_signed())
        }
    }

    /// Goes down by `choose`, and calls `lock` on the leaf unless `tx` holds the whole tree.
    /// `None` if the tree is empty.
    #[inline(always)]
    pub(super) fn descend(
        &self,
        tx: &mut Tx<'_>,
        choose: impl Fn(&mut PathHint, &[K]) -> usize,
        lock: impl FnOnce(&mut Tx<'_>, &Ownership) -> TxResult<()>,
    ) -> TxResult<Option<*mut Page<K, V>>> {
        let is_coarse = self.0.root.enter(tx, self.label())?;
        let mut branch = self.root();
        let mut hint = PathHint::new(Some(tx.hints().guess(self.address())));
        loop {
            // SAFETY: we come from the root, and hold each branch or else the whole tree.
            let leaf = unsafe {
                let page = &*branch.as_ptr();
                match page
                    .items
                    .get(choose(&mut hint, &page.keys))
                    .map(|child| child.object())
                {
                    Some(Kind::Branch(child)) => {
                        branch = child;
                        if !hint.is_same() {
                            fetch(branch);
                        }
                        if !is_coarse {
                            tx.read(&branch.ownership, self.label())?;
                        }
                        continue;
                    }
                    Some(Kind::Leaf(leaf)) => leaf,
                    None => return Ok(None),
                }
            };
            if !hint.is_same() {
                fetch(leaf);
            }
            if let Some(path) = hint.taken() {
                tx.hints().note(self.address(), path);
            }
            if !is_coarse {
                lock(tx, &leaf.ownership)?;
            }
            return Ok(Some(leaf.as_ptr()));
        }
    }

    /// Fetches the leaf for `key`, or as much of the way there as can be read without waiting.
    /// The way is left as a hint, so that the access itself need not search the branches again.
    #[inline]
    pub(crate) fn prefetch<Q>(&self, ahead: &mut Prefetcher<'_>, key: &Q)
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let mut branch = self.root();
        let is_coarse = ahead.holds(&branch.ownership);
        let mut hint = PathHint::new(None);
        while is_coarse || ahead.try_read(&branch.ownership) {
            // SAFETY: we come from the root, and hold each branch or else the whole tree. The
            // region can neither write nor end while `ahead` lives.
            unsafe {
                let page = &*branch.as_ptr();
                match page
                    .items
                    .get(hint.child_index(&page.keys, key))
                    .map(|child| child.object())
                {
                    Some(Kind::Branch(child)) => branch = fetch(child),
                    Some(Kind::Leaf(leaf)) => {
                        fetch(leaf);
                        if let Some(path) = hint.taken() {
                            ahead.hints().foresee(self.address(), path);
                        }
                        return;
                    }
                    None => return,
                }
            }
        }
    }

    pub(crate) fn last<'a>(&'a self, tx: &'a mut Tx<'_>) -> TxResult<Option<(&'a K, &'a V)>> {
        let leaf = self.descend(
            tx,
            |_, keys| keys.len().wrapping_sub(1),
            |tx, leaf| tx.read(leaf, self.label()),
        )?;
        // SAFETY: we hold the leaf, and `tx` can neither write nor end during `'a`.
        let leaf: Option<&'a Page<K, V>> = leaf.map(|leaf| unsafe { &*leaf });
        Ok(leaf.and_then(|leaf| leaf.keys.last().zip(leaf.items.last())))
    }

    #[inline]
    pub(crate) fn get<'a, Q>(&'a self, tx: &'a mut Tx<'_>, key: &Q) -> TxResult<Option<&'a V>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        tx.guarded(|tx| {
            let choose = |hint: &mut PathHint, keys: &[K]| hint.child_index(keys, key);
            let Some(leaf) = self.descend(tx, choose, |tx, leaf| tx.read(leaf, self.label()))?
            else {
                return Ok(None);
            };
            // SAFETY: we hold the leaf, and `tx` can neither write nor end during `'a`.
            let leaf: &'a Page<K, V> = unsafe { &*leaf };
            Ok(search(&leaf.keys, key).ok().map(|index| &leaf.items[index]))
        })
    }

    /// Takes the leaf for `key`, and says where in it the key is or would go.
    #[inline(always)]
    fn write_leaf<Q>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<Option<LeafPosition<K, V>>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let lock = |tx: &mut Tx<'_>, leaf: &Ownership| {
            // SAFETY: `descend` has entered the root, which protects the tree. The undo log keeps
            // unlinked pages alive.
            unsafe { tx.write(leaf, self.label()) }
        };
        let Some(leaf) = self.descend(tx, |hint, keys| hint.child_index(keys, key), lock)? else {
            return Ok(None);
        };
        // SAFETY: `descend` has entered the root, and we hold the leaf for writing.
        let keys: &[K] = unsafe {
            if self.0.root.has_history() && (*leaf).saved_for < self.newest_view() {
                self.save_leaf(tx, Probe::At(key))?;
            }
            &(*leaf).keys
        };
        Ok(Some(match keys.last() {
            Some(last) if last.borrow() < key => (leaf, Err(keys.len())),
            _ => (leaf, search(keys, key)),
        }))
    }

    /// Looks `key` up for writing.
    #[inline]
    pub(crate) fn find<'a, 'scope, Q>(
        &'a self,
        tx: &'a mut Tx<'scope>,
        key: &Q,
    ) -> TxResult<Found<'a, 'scope, V, Vacancy<'a, 'scope, K, V>>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        Ok(match self.write_leaf(tx, key)? {
            Some((leaf, Ok(index))) => {
                // SAFETY: we hold the leaf, and a value is back in its place whenever later writes
                // have been undone.
                Found::Value(unsafe {
                    // A pointer derived from `leaf` stays valid across later borrows of the page.
                    let address = (*leaf).items.as_ptr().add(index).addr();
                    Place::new(tx, leaf.with_addr(address).cast())
                })
            }
            absent => Found::Vacant(Vacancy {
                tree: self,
                tx,
                position: absent.map(|(leaf, index)| (leaf, index.unwrap_or_else(|index| index))),
            }),
        })
    }

    /// Stores an entry, and returns what `look` makes of the old value.
    #[inline]
    pub(crate) fn store<R>(
        &self,
        tx: &mut Tx<'_>,
        key: K,
        value: V,
        look: impl FnOnce(&V) -> R,
    ) -> TxResult<Option<R>>
    where
        K: Ord + Clone,
    {
        match self.find(tx, &key)? {
            Found::Value(mut place) => {
                place.discard(key);
                Ok(Some(place.replace(value, look)))
            }
            Found::Vacant(vacancy) => vacancy.fill(key, value).map(|()| None),
        }
    }

    /// Removes `key`, and returns what `look` makes of its value.
    #[inline]
    pub(crate) fn remove<Q, R>(
        &self,
        tx: &mut Tx<'_>,
        key: &Q,
        look: impl FnOnce(&V) -> R,
    ) -> TxResult<Option<R>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let Some((leaf, Ok(index))) = self.write_leaf(tx, key)? else {
            return Ok(None);
        };
        // SAFETY: `write_leaf` has protected the tree and taken the leaf for writing.
        unsafe {
            let seen = look(&(&(*leaf).items)[index]);
            Page::remove(leaf, tx, index);
            if reshape::is_sparse((*leaf).keys.len()) {
                if self.0.root.has_history() {
                    self.save_neighbours(tx, key)?;
                }
                reshape::prune(self.root(), tx, self.label(), key)?;
            }
            self.0.length.add(tx, self.label(), -1)?;
            Ok(Some(seen))
        }
    }
}

impl<K: Ord + Clone + Send + Sync + 'static, V: Send + Sync + 'static> Vacancy<'_, '_, K, V> {
    /// Adds the entry. Any other key than the one looked up would only be out of order.
    #[inline(always)]
    pub(crate) fn fill(self, key: K, value: V) -> TxResult<()> {
        let Self { tree, tx, position } = self;
        // SAFETY: `find` protected the tree and locked the leaf, and `make_room` locks the one
        // that it returns.
        unsafe {
            let (leaf, index) = match position {
                Some((leaf, index)) if !(*leaf).keys.is_full() => (leaf, index),
                _ => {
                    if position.is_some() {
                        tree.0.length.spread(tx, tree.label())?;
                    }
                    let leaf = reshape::make_room(tree.root(), tx, tree.label(), &key)?;
                    if position.is_none() {
                        // The tree is empty, so any history has all that it held.
                        (*leaf).saved_for = tree.newest_view();
                    }
                    (leaf, partition_point(&(*leaf).keys, |other| *other < key))
                }
            };
            Page::insert(leaf, tx, index, key, value);
            tree.0.length.add(tx, tree.label(), 1)
        }
    }
}
