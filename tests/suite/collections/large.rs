//! Long chains, large values, and many changes to one place.

use std::thread;

use keylane::{TxArray, TxCell, TxHashMap, TxQueue, TxTreeMap, atomically};

use crate::common::*;

#[test]
fn a_chain_of_any_length_is_freed() {
    #[expect(dead_code, reason = "they are only dropped")]
    enum Link {
        End(Counted),
        Cell(TxCell<Link>),
        Array(TxArray<Link>),
        Map(TxHashMap<u8, Link>),
    }
    let census = Census::default();
    let extend = |next, number: u32| match number % 100 {
        0 => Link::Array(TxArray::from_iter([next])),
        1 => Link::Map(TxHashMap::from_iter([(0, next)])),
        _ => Link::Cell(TxCell::new(next)),
    };
    drop((0..100_000).fold(Link::End(census.make(0)), extend));
    assert_eq!(census.alive(), 0);
}

#[test]
fn values_of_16_kilobytes_fit_on_a_default_stack() {
    type Large = [u8; 16 << 10];
    fn fill_hashed() {
        let map = TxHashMap::<u8, Large>::new();
        (0..100).for_each(|key| now(|tx| map.put(tx, key, [key; _])));
        assert_eq!(now(|tx| map.modify(tx, &7, |value| value[0])), Some(7));
        assert_eq!(now(|tx| map.remove(tx, &9)).map(|value| value[0]), Some(9));
    }
    fn fill_ordered() {
        let map = TxTreeMap::<Large, Large>::from_iter([([200; _], [0; _])]);
        (0..100).for_each(|key| now(|tx| map.put(tx, [key; _], [key; _])));
        (0..90).for_each(|key| now(|tx| map.delete(tx, &[key; _])));
        assert_eq!(now(|tx| map.len(tx)), 11);
        now(|tx| map.clear(tx));
    }
    fn fill_queue() {
        let queue = TxQueue::<Large>::unbounded();
        (0..100).for_each(|item| now(|tx| queue.push(tx, [item; _])));
        assert_eq!(now(|tx| queue.pop(tx))[0], 0);
    }
    for fill in [fill_hashed, fill_ordered, fill_queue] {
        thread::Builder::new()
            .stack_size(2 << 20)
            .spawn(fill)
            .unwrap()
            .join()
            .unwrap();
    }
}

/// A list that counts its copies.
#[derive(Default)]
struct List(Vec<u64>, Count);

impl Clone for List {
    fn clone(&self) -> Self {
        self.1.add();
        Self(self.0.clone(), self.1.clone())
    }
}

#[test]
fn a_place_is_copied_once_for_each_savepoint() {
    let copies = Count::default();
    let list = || List(Vec::new(), copies.clone());
    let (cell, array) = (TxCell::new(list()), TxArray::from_fn(20, |_| (0, list())));
    let (hashed, ordered) = (
        TxHashMap::<u64, _>::from_iter([(0, list())]),
        TxTreeMap::from_iter([(0, list())]),
    );
    let push_all = |tx: &mut keylane::Tx| {
        (0..1_000).try_for_each(|item| {
            cell.modify(tx, |list| list.0.push(item))?;
            array
                .edit(tx, item as usize % 20)?
                .field(|row| &mut row.1)
                .0
                .push(item);
            hashed.modify(tx, &0, |list| list.0.push(item))?;
            ordered.modify(tx, &0, |list| list.0.push(item)).map(drop)
        })
    };
    now(|tx| {
        push_all(tx)?;
        tx.or_else(|tx| push_all(tx).and_then(|()| tx.retry()), |_| Ok(()))
    });
    assert_eq!(copies.get(), 2 * 23);
    atomically(|tx| push_all(tx).and_then(|()| tx.abort::<()>("undo"))).unwrap_err();
    now(|tx| {
        assert_eq!(
            (cell.get_ref(tx)?.0.len(), array.get_ref(tx, 3)?.1.0.len()),
            (1_000, 50)
        );
        assert_eq!(hashed.get_ref(tx, &0)?.unwrap().0.len(), 1_000);
        assert_eq!(ordered.get_ref(tx, &0)?.unwrap().0.len(), 1_000);
        Ok(())
    });
}

#[test]
fn a_value_that_moves_to_the_place_of_a_copied_one_is_copied_too() {
    let entries = || (1..4_u64).map(|key| (key, vec![key]));
    let map = TxTreeMap::from_iter(entries());
    let aborted = atomically(|tx| {
        map.modify(tx, &2, Vec::clear)?;
        map.put(tx, 0, Vec::new())?;
        map.modify(tx, &1, Vec::clear)?;
        map.delete(tx, &0)?;
        map.delete(tx, &1)?;
        map.modify(tx, &3, Vec::clear)?;
        tx.abort::<()>("undo")
    });
    aborted.unwrap_err();
    assert_eq!(
        now::<Vec<_>>(|tx| map.iter(tx)?.collect()),
        Vec::from_iter(entries())
    );
}

#[test]
fn copies_of_fields_and_of_whole_values_do_not_stand_for_each_other() {
    type Row = (String, std::collections::BTreeMap<String, u64>);
    let name = TxCell::new(Some("a".to_owned()));
    let original: Row = ("a".into(), [("b".into(), 1), ("c".into(), 2)].into());
    let row = TxCell::new(original.clone());
    let aborted = atomically(|tx| {
        name.edit(tx)?
            .field(|name| name.as_mut().unwrap())
            .push('b');
        *name.edit(tx)?.field(|name| name) = Some("c".into());
        name.modify(tx, |name| *name = None)?;
        let mut row = row.edit(tx)?;
        *row.field(|row| &mut row.0) = "b".into();
        *row.field(|row| row.1.get_mut(&row.0).unwrap()) = 7;
        *row.field(|row| &mut row.0) = "c".into();
        tx.abort::<()>("undo")
    });
    aborted.unwrap_err();
    assert_eq!(
        now(|tx| Ok((name.get(tx)?, row.get(tx)?))),
        (Some("a".into()), original)
    );
}
