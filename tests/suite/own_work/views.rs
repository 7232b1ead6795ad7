use keylane::{TxArray, TxHashMap, TxHashSet, TxQueue, TxTreeMap, TxTreeSet, snapshot};

use crate::common::{Outcome, now};

#[test]
fn views_print_as_the_standard_collections_do() -> Outcome {
    let (array, queue) = (TxArray::from_fn(2, |n| n), TxQueue::unbounded());
    now(|tx| queue.push(tx, 1.5));
    let hashed = TxHashMap::<_, _>::from_iter([("a".to_owned(), 1_u8)]);
    let tree = TxTreeMap::from_iter([(2, "two"), (1, "one")]);
    let sets = (
        TxHashSet::<_>::from_iter(['x']),
        TxTreeSet::from_iter([-1, -2]),
    );
    let views = snapshot((&array, &queue, &hashed, &tree, &sets))?;
    now(|tx| tree.clear(tx));
    let due = r#"([0, 1], [1.5], {"a": 1}, {1: "one", 2: "two"}, ({'x'}, {-2, -1}))"#;
    assert_eq!(format!("{views:?}"), due);
    assert_eq!(now(|_| Ok(format!("{:?}", views.3))), "{..}");
    Ok(())
}

#[test]
fn other_types_print_through_contents() -> Outcome {
    #[derive(Clone)]
    struct Opaque;
    let opaque = snapshot(&TxTreeMap::from_iter([(1, Opaque)]))?;
    assert_eq!(format!("{opaque:?}"), "{1: _}");
    let pairs = snapshot(&TxTreeMap::from_iter([(1, Some((2, 3)))]))?;
    assert_eq!(format!("{:?}", pairs.contents()), "{1: Some((2, 3))}");
    Ok(())
}
