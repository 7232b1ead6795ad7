//! Keys that change behind a shared reference. A rollback must not bring their old bytes back.

use std::borrow::Borrow;
use std::hash::{Hash, Hasher};
use std::sync::Mutex;

use keylane::{Error, Tx, TxHashMap, TxResult, atomically, snapshot};

use crate::common::*;

/// Where a mutex has no destructor, as on Linux, this has none, and yet it must not be copied.
struct Owner(u64, Mutex<Option<&'static mut ()>>);

impl Owner {
    fn new(id: u64) -> Self {
        Self(id, Mutex::new(Some(Box::leak(Box::new(())))))
    }

    fn take(&self) -> bool {
        self.1.lock().unwrap().take().is_some()
    }
}

impl Clone for Owner {
    fn clone(&self) -> Self {
        Self(self.0, Mutex::new(None))
    }
}

impl Borrow<u64> for Owner {
    fn borrow(&self) -> &u64 {
        &self.0
    }
}

impl Hash for Owner {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

impl PartialEq for Owner {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl Eq for Owner {}

type Map = TxHashMap<Owner, u32>;
type Write = fn(&Map, &mut Tx, u64) -> TxResult<()>;

const KEYS: u64 = 200;

/// Each leaves the stored key in the map.
const WRITES: [Write; 6] = [
    |map, tx, id| map.put(tx, Owner::new(id), 1),
    |map, tx, id| map.insert(tx, Owner::new(id), 1).map(drop),
    |map, tx, id| map.upsert(tx, Owner::new(id), || 0, |value| *value += 1),
    |map, tx, id| map.put(tx, Owner::new(id + KEYS), 1),
    |map, tx, id| map.delete(tx, &(id + KEYS)),
    |map, tx, id| map.reserve(tx, if id == 0 { 1_000 } else { 0 }),
];

fn take_all(map: &Map, tx: &mut Tx) -> TxResult<u64> {
    let mut entries = map.iter_ref(tx)?;
    entries.try_fold(0, |taken, entry| Ok(taken + u64::from(entry?.0.take())))
}

#[test]
fn what_was_taken_from_a_stored_key_stays_taken_after_a_rollback() -> Outcome {
    for write in WRITES {
        for (holds_segments, has_view) in [(true, false), (false, false), (true, true)] {
            let map = Map::from_iter((0..KEYS).map(|id| (Owner::new(id), 0)));
            let _view = has_view.then(|| snapshot(&map)).transpose()?;
            let aborted = atomically(|tx| {
                if holds_segments {
                    map.retain(tx, |_, _| true)?;
                }
                (0..KEYS).try_for_each(|id| write(&map, tx, id))?;
                assert!(take_all(&map, tx)? >= KEYS);
                tx.abort::<()>("undo")
            });
            assert!(matches!(aborted, Err(Error::Aborted(_))));
            assert_eq!(now(|tx| take_all(&map, tx)), 0);
            assert!(now(|tx| map.values(tx)?.collect::<TxResult<Vec<_>>>()) == [0; KEYS as usize]);
        }
    }
    Ok(())
}
