//! A red-black tree with one cell for each position.
//!
//! Nodes have no parent links, since cells in a cycle are never freed. An operation remembers
//! its path down, and repairs the colours on its way back, writing only what it must.

use keylane::{Key, Tx, TxCell, TxResult};

use super::Dictionary;

/// A place in the tree, which is empty below a leaf.
type Position = TxCell<Option<Node>>;

/// Each ancestor from the root down, and the side on which the path leaves it.
type Path = Vec<(Position, usize)>;

const LEFT: usize = 0;
const RIGHT: usize = 1;
/// Enough for most paths in a tree of the paper's size.
const PATH_CAPACITY: usize = 24;

#[derive(Clone, Debug)]
struct Node {
    key: u64,
    red: bool,
    children: [Position; 2],
}

/// A balanced search tree. The transaction key is the key itself.
#[derive(Debug, Default)]
pub struct RedBlackTree {
    root: Position,
}

fn node_at<'a>(tx: &'a mut Tx<'_>, position: &'a Position) -> TxResult<&'a Node> {
    let node = position.get_ref(tx)?.as_ref();
    Ok(node.expect("the balance rules put a node here"))
}

fn child(tx: &mut Tx<'_>, position: &Position, side: usize) -> TxResult<Position> {
    Ok(node_at(tx, position)?.children[side].clone())
}

fn is_red(tx: &mut Tx<'_>, position: &Position) -> TxResult<bool> {
    Ok(position.get_ref(tx)?.as_ref().is_some_and(|node| node.red))
}

fn paint(tx: &mut Tx<'_>, position: &Position, red: bool) -> TxResult<()> {
    position.modify(tx, |node| node.iter_mut().for_each(|node| node.red = red))
}

/// Rotates the child on `side` up. Its cell takes the node that goes down, and colours stay
/// with their cells.
fn lift(tx: &mut Tx<'_>, top: &Position, side: usize) -> TxResult<()> {
    let mut lowered = node_at(tx, top)?.clone();
    let below = lowered.children[side].clone();
    let mut raised = node_at(tx, &below)?.clone();
    lowered.children[side] = std::mem::replace(&mut raised.children[1 - side], below.clone());
    std::mem::swap(&mut lowered.red, &mut raised.red);
    below.set(tx, Some(lowered))?;
    top.set(tx, Some(raised))
}

/// `path` leads to a red node, whose parent may be red too.
fn repair_red(tx: &mut Tx<'_>, mut path: Path) -> TxResult<()> {
    while let (Some((parent, side)), Some((grandparent, parent_side))) = (path.pop(), path.pop())
        && is_red(tx, &parent)?
    {
        let uncle = child(tx, &grandparent, 1 - parent_side)?;
        if !is_red(tx, &uncle)? {
            if side != parent_side {
                lift(tx, &parent, side)?;
            }
            return lift(tx, &grandparent, parent_side);
        }
        paint(tx, &parent, false)?;
        paint(tx, &uncle, false)?;
        if !path.is_empty() {
            paint(tx, &grandparent, true)?;
        }
    }
    Ok(())
}

/// `path` leads to a subtree that has one black node too few.
fn repair_black(tx: &mut Tx<'_>, mut path: Path) -> TxResult<()> {
    while let Some((parent, near)) = path.pop() {
        let far = 1 - near;
        let sibling = child(tx, &parent, far)?;
        if is_red(tx, &sibling)? {
            lift(tx, &parent, far)?;
            path.extend([(parent, near), (sibling, near)]);
            continue;
        }
        let nephews = node_at(tx, &sibling)?.children.clone();
        if is_red(tx, &nephews[far])? {
            paint(tx, &nephews[far], false)?;
            return lift(tx, &parent, far);
        }
        if is_red(tx, &nephews[near])? {
            lift(tx, &sibling, near)?;
            path.push((parent, near));
            continue;
        }
        paint(tx, &sibling, true)?;
        if is_red(tx, &parent)? {
            return paint(tx, &parent, false);
        }
    }
    Ok(())
}

/// Walks down from `position` to where `key` is or belongs, and says whether it is there.
fn descend(
    tx: &mut Tx<'_>,
    mut position: Position,
    key: u64,
    mut passed: impl FnMut(Position, usize),
) -> TxResult<(Position, bool)> {
    loop {
        let (next, side) = match position.get_ref(tx)? {
            None => return Ok((position, false)),
            Some(node) if node.key == key => return Ok((position, true)),
            Some(node) => {
                let side = usize::from(key > node.key);
                (node.children[side].clone(), side)
            }
        };
        passed(std::mem::replace(&mut position, next), side);
    }
}

fn collect(tx: &mut Tx<'_>, position: &Position, keys: &mut Vec<u64>) -> TxResult<()> {
    if let Some(node) = position.get(tx)? {
        collect(tx, &node.children[LEFT], keys)?;
        keys.push(node.key);
        collect(tx, &node.children[RIGHT], keys)?;
    }
    Ok(())
}

impl RedBlackTree {
    /// An empty tree.
    pub fn new() -> Self {
        Self::default()
    }

    fn seek(&self, tx: &mut Tx<'_>, key: u64) -> TxResult<(Path, Position, bool)> {
        let mut path = Vec::with_capacity(PATH_CAPACITY);
        let passed = |position, side| path.push((position, side));
        let (position, found) = descend(tx, self.root.clone(), key, passed)?;
        Ok((path, position, found))
    }
}

impl Dictionary for RedBlackTree {
    #[inline]
    fn key_of(&self, key: u64) -> Key {
        key.into()
    }

    fn contains(&self, tx: &mut Tx<'_>, key: u64) -> TxResult<bool> {
        Ok(descend(tx, self.root.clone(), key, |_, _| ())?.1)
    }

    fn insert(&self, tx: &mut Tx<'_>, key: u64) -> TxResult<bool> {
        let (path, position, false) = self.seek(tx, key)? else {
            return Ok(false);
        };
        let (red, children) = (!path.is_empty(), Default::default());
        position.set(tx, Some(Node { key, red, children }))?;
        repair_red(tx, path).map(|()| true)
    }

    fn remove(&self, tx: &mut Tx<'_>, key: u64) -> TxResult<bool> {
        let (mut path, mut position, true) = self.seek(tx, key)? else {
            return Ok(false);
        };
        // The next greater key takes this one's place, and its own node goes instead.
        let mut node = node_at(tx, &position)?.clone();
        let mut heir_side = LEFT;
        if node.children[RIGHT].get_ref(tx)?.is_some() {
            let (holder, right) = (position, node.children[RIGHT].clone());
            path.push((holder.clone(), RIGHT));
            descend(tx, right, key, |position, side| path.push((position, side)))?;
            (position, _) = path.pop().expect("the right child was passed");
            let successor = node_at(tx, &position)?.clone();
            let key = successor.key;
            holder.set(tx, Some(Node { key, ..node }))?;
            (node, heir_side) = (successor, RIGHT);
        }
        // An only child is red, and makes up for its black parent.
        let heir = node.children[heir_side].get(tx)?;
        let is_short = heir.is_none() && !node.red;
        position.set(tx, heir.map(|heir| Node { red: false, ..heir }))?;
        if is_short {
            repair_black(tx, path)?;
        }
        Ok(true)
    }

    fn keys(&self, tx: &mut Tx<'_>) -> TxResult<Vec<u64>> {
        let mut keys = Vec::new();
        collect(tx, &self.root, &mut keys).map(|()| keys)
    }
}

#[cfg(test)]
mod tests {
    use keylane::atomically;
    use keylane_distributions::{Distribution, Generator};

    use super::*;

    fn black_height(tx: &mut Tx<'_>, position: &Position, may_be_red: bool) -> TxResult<usize> {
        let Some(node) = position.get(tx)? else {
            return Ok(0);
        };
        assert!(may_be_red || !node.red, "{} may not be red", node.key);
        let left = black_height(tx, &node.children[LEFT], !node.red)?;
        assert_eq!(left, black_height(tx, &node.children[RIGHT], !node.red)?);
        Ok(left + usize::from(!node.red))
    }

    #[test]
    fn every_operation_leaves_the_tree_balanced() {
        for keys in [4, 20, 150] {
            let tree = RedBlackTree::new();
            let random = Generator::new(Distribution::Uniform, keys).keys(keys);
            let random = random.take(2_000).map(|drawn| (drawn.key, drawn.insert));
            let rising = |insert| (0..keys).map(move |key| (key, insert));
            for (key, insert) in rising(true).chain(random).chain(rising(false)) {
                let checked = atomically(|tx| {
                    match insert {
                        true => tree.insert(tx, key)?,
                        false => tree.remove(tx, key)?,
                    };
                    black_height(tx, &tree.root, false)
                });
                checked.unwrap();
            }
        }
    }
}
