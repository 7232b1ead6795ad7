//! A sorted, singly linked list that is walked with early release.
//!
//! A walk takes the next link before it lets go of the last. A removal writes the link that
//! leaves the node as well as the one that leads to it, so it conflicts with any walk that
//! stands there, which could otherwise insert behind a node that is gone.

use std::cell::RefCell;

use keylane::{Key, Tx, TxCell, TxResult};

use super::Dictionary;

/// The next node, if any: its key, and the link that leaves it.
#[derive(Clone, Debug, Default)]
struct Link(Option<(u64, TxCell<Link>)>);

thread_local! {
    /// While a link is being dropped on this thread, the cells that wait their turn.
    static UNDROPPED: RefCell<Option<Vec<TxCell<Link>>>> = const { RefCell::new(None) };
}

/// Drops the rest of the list in a loop. Recursion would overflow the stack.
impl Drop for Link {
    fn drop(&mut self) {
        let Some((_, rest)) = self.0.take() else {
            return;
        };
        let _ = UNDROPPED.try_with(|undropped| {
            if let Some(waiting) = &mut *undropped.borrow_mut() {
                return waiting.push(rest);
            }
            undropped.replace(Some(Vec::new()));
            drop(rest);
            let next = || undropped.borrow_mut().as_mut()?.pop();
            std::iter::from_fn(next).for_each(drop);
            undropped.take();
        });
    }
}

/// A sorted list. The transaction key is the key itself.
///
/// Each operation is atomic. But it [releases](TxCell::release_early) the links that it passes,
/// so what an earlier operation of the same transaction only read may change before the commit.
#[derive(Debug, Default)]
pub struct SortedList {
    head: TxCell<Link>,
}

impl SortedList {
    /// An empty list.
    pub fn new() -> Self {
        Self::default()
    }

    /// The link at which `key` belongs, and the link that leaves its node if it is present.
    fn seek(&self, tx: &mut Tx<'_>, key: u64) -> TxResult<(TxCell<Link>, Option<TxCell<Link>>)> {
        let mut link = self.head.clone();
        let mut node = link.get_ref(tx)?.0.clone();
        loop {
            match node {
                Some((passed, next)) if passed < key => {
                    node = next.get_ref(tx)?.0.clone();
                    link.release_early(tx);
                    link = next;
                }
                Some((found, next)) if found == key => return Ok((link, Some(next))),
                _ => return Ok((link, None)),
            }
        }
    }
}

impl Dictionary for SortedList {
    #[inline]
    fn key_of(&self, key: u64) -> Key {
        key.into()
    }

    fn contains(&self, tx: &mut Tx<'_>, key: u64) -> TxResult<bool> {
        Ok(self.seek(tx, key)?.1.is_some())
    }

    fn insert(&self, tx: &mut Tx<'_>, key: u64) -> TxResult<bool> {
        let (link, None) = self.seek(tx, key)? else {
            return Ok(false);
        };
        let rest = TxCell::new(link.get(tx)?);
        link.set(tx, Link(Some((key, rest)))).map(|()| true)
    }

    fn remove(&self, tx: &mut Tx<'_>, key: u64) -> TxResult<bool> {
        let (link, Some(leaving)) = self.seek(tx, key)? else {
            return Ok(false);
        };
        let rest = leaving.replace(tx, Link(None))?;
        link.set(tx, rest).map(|()| true)
    }

    fn keys(&self, tx: &mut Tx<'_>) -> TxResult<Vec<u64>> {
        let (mut keys, mut link) = (Vec::new(), self.head.clone());
        while let Some((key, next)) = link.get_ref(tx)?.0.clone() {
            keys.push(key);
            link = next;
        }
        Ok(keys)
    }
}
