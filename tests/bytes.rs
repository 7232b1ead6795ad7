//! The most memory that growing, saving and loading take. The counts are the whole process's, so one
//! test takes them in turn. This allocator never grows a block in place, which is the worst case.
#![cfg(not(keylane_loom))]
#![forbid(unsafe_code)]

use keylane::{TxArray, TxHashMap, TxTreeMap, atomically, snapshot};
use peak_alloc::PeakAlloc;

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

/// What `make` returns, the bytes that it leaves allocated, and the most that it had.
fn measured<T>(make: impl FnOnce() -> T) -> (T, usize, usize) {
    HEAP.reset_peak_usage();
    let before = HEAP.current_usage();
    let made = make();
    (
        made,
        HEAP.current_usage().saturating_sub(before),
        HEAP.peak_usage() - before,
    )
}

fn grown(length: u64) -> TxHashMap<u64, u64> {
    let map = TxHashMap::new();
    (0..length).for_each(|key| atomically(|tx| map.put(tx, key, key)).unwrap());
    map
}

fn a_small_map_is_small_also_after_a_snapshot() {
    for (length, limit) in [(3, 1_300), (10, 1_500), (100, 8_000)] {
        for _ in 0..50 {
            let make = || {
                let map = grown(length);
                assert_eq!(snapshot(&map).unwrap().iter().count() as u64, length);
                map
            };
            let (_map, bytes, _) = measured(make);
            assert!(bytes <= limit, "{length} entries take {bytes} bytes");
        }
    }
}

fn one_transaction_of_many_inserts_keeps_little_of_what_it_outgrew() {
    for length in [150_000, 220_000, 300_000] {
        let map = TxHashMap::new();
        // The filter hides the length.
        let entries = || (0..length).map(|key| (key, key)).filter(|_| true);
        let (_, kept, peak) = measured(|| atomically(|tx| map.extend(tx, entries())).unwrap());
        assert!(
            peak / length <= 150 && kept / length <= 70,
            "{length}: {kept}, {peak}"
        );
    }
}

fn views_of_one_moment_share_what_is_saved() {
    let entries = || (0..20_000).map(|key| (key, [0_u64; 8]));
    let all = (
        TxHashMap::<_, _>::from_iter(entries()),
        TxTreeMap::from_iter(entries()),
        TxArray::from_fn(20_000, |_| [0_u64; 8]),
    );
    let [one, fifty] = [1, 50].map(|count| {
        let write_under_views = || {
            let views = Vec::from_iter((0..count).map(|_| snapshot(&all).unwrap()));
            for (key, value) in entries() {
                atomically(|tx| {
                    all.0
                        .put(tx, key, value)
                        .and(all.1.put(tx, key, value))
                        .and(all.2.set(tx, key, value))
                })
                .unwrap();
            }
            assert!(
                views
                    .iter()
                    .all(|view| view.0.contains_key(&1) && view.2.get(1).is_some())
            );
            views
        };
        measured(write_under_views).1
    });
    assert!(fifty < one + one / 5, "{one}, {fifty}");
}

#[cfg(feature = "serde")]
fn saving_and_loading_stream() {
    use keylane::snapshot::Source;
    use keylane::{TxHashSet, TxQueue};
    use serde::Serialize;
    use serde::de::DeserializeOwned;

    /// With `needs_length`, only a format that gives the length first has to load within the limit.
    fn check<C: Source<View: Serialize> + DeserializeOwned>(
        needs_length: bool,
        make: impl FnOnce() -> C,
    ) {
        let (name, (saved, size, _)) = (std::any::type_name::<C>(), measured(make));
        let view = snapshot(&saved).unwrap();
        let (_, _, saving) = measured(|| serde_json::to_writer(std::io::sink(), &view).unwrap());
        assert!(saving < size / 8, "{name}: saving {size} takes {saving}");
        let (bytes, text) = (
            postcard::to_allocvec(&view).unwrap(),
            serde_json::to_vec(&view).unwrap(),
        );
        let mut peaks = vec![measured(|| postcard::from_bytes::<C>(&bytes).unwrap()).2];
        peaks.extend(
            (!needs_length).then(|| measured(|| serde_json::from_slice::<C>(&text).unwrap()).2),
        );
        assert!(
            peaks.iter().all(|&peak| peak <= size * 115 / 100),
            "{name}: {size}, {peaks:?}"
        );
    }
    let large = || (0..40_u64).map(|key| (key, "x".repeat(50_000)));
    check(false, || grown(60_000));
    check(false, || grown(85_000));
    check(false, || TxHashSet::<u64>::from_iter(0..60_000));
    check(false, || {
        TxTreeMap::from_iter((0..60_000_u64).map(|key| (key, key)))
    });
    check(false, || TxQueue::from(Vec::from_iter(0..60_000_u64)));
    check(true, || TxArray::from_fn(70_000, |index| index));
    check(false, || TxHashMap::<_, _>::from_iter(large()));
    check(false, || TxTreeMap::from_iter(large()));
    check(false, || TxArray::from_iter(large()));
}

#[test]
fn memory_follows_the_data() {
    // A thread's first transactions allocate what later ones reuse.
    drop(snapshot(&grown(5_000)));
    a_small_map_is_small_also_after_a_snapshot();
    one_transaction_of_many_inserts_keeps_little_of_what_it_outgrew();
    views_of_one_moment_share_what_is_saved();
    #[cfg(feature = "serde")]
    saving_and_loading_stream();
}
