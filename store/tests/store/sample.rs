//! Stores that format 1 wrote. They have to open in every later release, so never write them anew.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use keylane::snapshot;
use keylane_store::Store;
use serde::{Deserialize, Serialize};

use crate::*;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Unit;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Cents(i64);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Point(f32, f64);

/// It has every kind of part that a shape can have.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Value {
    Nothing,
    Unsigned((u8, u16, u32, u64, u128)),
    Signed(i8, i16, i32, Cents, i128),
    Rest {
        scalars: (bool, char, String, std::ffi::CString, Unit, ()),
        options: Vec<Option<Point>>,
        map: BTreeMap<String, std::time::Duration>,
    },
}

fn values() -> [Value; 4] {
    [
        Value::Nothing,
        Value::Unsigned((1, 300, 70_000, u64::MAX, u128::MAX)),
        Value::Signed(-1, -300, -70_000, Cents(i64::MIN), i128::MIN),
        Value::Rest {
            scalars: (true, 'é', "text".into(), c"bytes".into(), Unit, ()),
            options: vec![None, Some(Point(1.5, -0.1))],
            map: [("wait".into(), std::time::Duration::from_millis(1_500))].into(),
        },
    ]
}

/// Each has data files, carried changes and a log. One was closed, and one has a torn tail.
#[test]
fn format_1_opens_whole() {
    for sample in ["format-1-closed", "format-1-crashed"] {
        let folder = tempfile::tempdir().unwrap();
        let sample = Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("tests/samples")
            .join(sample);
        for file in fs::read_dir(sample).unwrap().map(Result::unwrap) {
            fs::copy(file.path(), folder.path().join(file.file_name())).unwrap();
        }
        let mut store = Store::open(&folder).unwrap();
        for _ in 0..2 {
            let balances = store.hash_map::<String, i64>("balances").unwrap();
            let tree = store.tree_map::<(u8, u8), Value>("values").unwrap();
            let next = store.cell("next", 0_u64).unwrap();
            let (balances, tree, next) =
                snapshot((balances.source(), tree.source(), next.source())).unwrap();
            assert_eq!(
                BTreeMap::from_iter(balances.iter()),
                [("ada".into(), -5), ("cy".into(), 7)].into()
            );
            assert!(tree.iter().eq((0..).map(|key| (1, key)).zip(values())));
            assert_eq!(next, 3);
            store.checkpoint().unwrap();
            store = reopen(&folder, store);
        }
    }
}
