//! loom models of the cut. `isolation::models` says how to run them.

use foldhash::fast::FixedState;

use super::{Source, snapshot};
use crate::isolation::models::kit::{check, transact};
use crate::{Tx, TxArray, TxCell, TxHashMap, TxResult, TxTreeMap};

/// One transaction changes a value of `collection` and a cell from 0 to 1, while a snapshot of both
/// is taken, read and dropped.
fn cut_beside_a_writer<C: Source + Clone + Send + 'static>(
    collection: C,
    write: fn(&C, &mut Tx<'_>) -> TxResult<()>,
    read: fn(&C::View) -> u64,
) {
    let (cell, theirs) = (TxCell::new(0), collection.clone());
    let their_cell = cell.clone();
    let writer = transact(move |tx| write(&theirs, tx).and_then(|()| their_cell.set(tx, 1)));
    let (view, written) = snapshot((&collection, &cell)).unwrap();
    assert_eq!(read(&view), written);
    drop(view);
    writer.join().unwrap();
}

#[test]
fn an_arrays_writer_is_wholly_before_or_after_the_cut() {
    check(2, || {
        let array = TxArray::from(vec![0]);
        cut_beside_a_writer(
            array,
            |array, tx| array.set(tx, 0, 1),
            |view| view.get(0).unwrap(),
        );
    });
}

#[test]
fn a_hash_maps_writer_is_wholly_before_or_after_the_cut() {
    check(2, || {
        let map = TxHashMap::<u8, u64, FixedState>::from_iter([(0, 0)]);
        cut_beside_a_writer(
            map,
            |map, tx| map.put(tx, 0, 1),
            |view| view.get(&0).unwrap(),
        );
    });
}

#[test]
fn a_tree_maps_writer_is_wholly_before_or_after_the_cut() {
    check(2, || {
        let map = TxTreeMap::from(vec![(0, 0)]);
        cut_beside_a_writer(
            map,
            |map, tx| map.put(tx, 0, 1),
            |view| view.iter().next().unwrap().1,
        );
    });
}

#[test]
fn a_clear_is_wholly_before_or_after_the_cut() {
    check(2, || {
        let map = TxTreeMap::from(vec![(0, 0)]);
        cut_beside_a_writer(
            map,
            |map, tx| map.clear(tx),
            |view| view.get(&0).unwrap_or(1),
        );
    });
}
