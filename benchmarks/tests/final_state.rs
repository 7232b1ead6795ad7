//! The benchmarks' check of a map's final state accepts the right one and no other.

use std::collections::BTreeMap;
use std::panic::catch_unwind;

use keylane_benchmarks::contest::Work;
use keylane_benchmarks::maps::plain::PlainMap;
use keylane_benchmarks::maps::{MapWork, Order};
use keylane_distributions::Distribution;

const KEYS: u64 = 200;
const OPERATIONS: usize = 300;

#[test]
fn any_one_wrong_key_or_value_is_noticed() {
    let mut work = MapWork::new(Distribution::Uniform, KEYS, OPERATIONS);
    let mut map: BTreeMap<u64, u64> = work.initial().collect();
    for _ in 0..2 {
        work.refresh(OPERATIONS);
        work.operations.iter().for_each(|step| map.apply(step));
    }
    let passes = |map: &BTreeMap<u64, u64>| {
        let check = || work.check(&[OPERATIONS; 2], Order::Slice, |visit| map.entries(visit));
        catch_unwind(check).is_ok()
    };
    assert!(passes(&map));

    for key in 0..KEYS {
        for value in [None, Some(0), Some(1), Some(2)] {
            let mut changed = map.clone();
            changed.remove(&key);
            changed.extend(value.map(|value| (key, value)));
            assert_eq!(passes(&changed), changed == map, "{key} holds {value:?}");
        }
    }
}
