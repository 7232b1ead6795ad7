//! loom models of the cut, and of a read beside a save. `models` says how to run them.

use foldhash::fast::FixedState;

use super::{Source, snapshot};
use crate::models::kit::{check, transact};
use crate::{Tx, TxArray, TxCell, TxHashMap, TxResult, TxTreeMap};

/// A collection, a write that changes a value there from 0 to 1, and how to read that in a view.
struct Case<C: Source> {
    collection: C,
    write: fn(&C, &mut Tx<'_>) -> TxResult<()>,
    read: fn(&C::View) -> u64,
}

impl<C: Source + Clone + Send + 'static> Case<C> {
    /// The write and one to a cell are both in the snapshot, or neither is.
    fn cut_beside_a_writer(self) {
        let (cell, write) = (TxCell::new(0), self.write);
        let theirs = (self.collection.clone(), cell.clone());
        let writer = transact(move |tx| write(&theirs.0, tx).and_then(|()| theirs.1.set(tx, 1)));
        let (view, written) = snapshot((&self.collection, &cell)).unwrap();
        writer.join().unwrap();
        assert_eq!((self.read)(&view), written);
    }

    fn read_beside_a_writer(self) {
        let (view, write) = (snapshot(&self.collection).unwrap(), self.write);
        let writer = transact(move |tx| write(&self.collection, tx));
        assert_eq!((self.read)(&view), 0);
        writer.join().unwrap();
    }
}

fn array() -> Case<TxArray<u64>> {
    Case {
        collection: vec![0].into(),
        write: |array, tx| array.set(tx, 0, 1),
        read: |view| view.get(0).unwrap(),
    }
}

fn hash_map() -> Case<TxHashMap<u8, u64, FixedState>> {
    Case {
        collection: [(0, 0)].into_iter().collect(),
        write: |map, tx| map.put(tx, 0, 1),
        read: |view| view.get(&0).unwrap(),
    }
}

fn tree_map() -> Case<TxTreeMap<u8, u64>> {
    Case {
        collection: vec![(0, 0)].into(),
        write: |map, tx| map.put(tx, 0, 1),
        read: |view| view.iter().next().unwrap().1,
    }
}

#[test]
fn a_writer_is_wholly_before_or_after_the_cut() {
    check(1, || array().cut_beside_a_writer());
    check(1, || hash_map().cut_beside_a_writer());
    check(1, || tree_map().cut_beside_a_writer());
}

#[test]
fn a_read_finds_the_old_value_before_during_and_after_its_save() {
    check(2, || array().read_beside_a_writer());
    check(1, || hash_map().read_beside_a_writer());
    check(1, || tree_map().read_beside_a_writer());
}

#[test]
fn a_read_finds_the_old_value_beside_a_clear() {
    check(1, || {
        let write = |map: &TxTreeMap<u8, u64>, tx: &mut Tx<'_>| map.clear(tx);
        Case {
            write,
            ..tree_map()
        }
        .read_beside_a_writer();
    });
}
