//! Other types are refused, and so are values that would not read back.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Debug;
use std::num::NonZeroU8;

use keylane_store::{Error, Storable, Store};
use serde::{Deserialize, Serialize};

use crate::*;

macro_rules! versions {
    ($($module:ident: $item:item)+) => {$(
        mod $module {
            #[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
            $item
        }
    )+};
}

versions! {
    first: pub(super) struct Account { pub(super) owed: u32, pub(super) paid: u32 }
    moved: pub(super) struct Account { pub(super) owed: u32, pub(super) paid: u32 }
    swapped: pub(super) struct Account { paid: u32, owed: u32 }
    signed: pub(super) struct Account { owed: u32, paid: i32 }
    shorter: pub(super) struct Account { owed: u32 }
    longer: pub(super) struct Account { owed: u32, paid: u32, note: () }
    other: pub(super) struct Invoice { owed: u32, paid: u32 }
    two: pub(super) enum State { Open, Closed(u8) }
    three: pub(super) enum State { Open, Closed(u8), Frozen }
    exchanged: pub(super) enum State { Frozen, Closed(u8), Open }
    reordered: pub(super) enum State { Frozen, Open(u8) }
}

/// Stores `value` and reads it as a `New`, both from the log and from a data file.
fn read_as<Old: Storable + PartialEq, New: Storable + PartialEq + Debug>(
    value: Old,
) -> Option<New> {
    let (folder, mut store) = new_store();
    let map = store.hash_map::<u8, Old>("map").unwrap();
    now(|tx| map.put(tx, 0, value.clone()));
    let mut outcomes = Vec::new();
    for _ in 0..2 {
        store = reopen(&folder, store);
        outcomes.push(match store.hash_map::<u8, New>("map") {
            Ok(map) => now(|tx| map.get(tx, &0)),
            Err(Error::OtherTypes { .. }) => None,
            Err(other) => panic!("{other}"),
        });
        store = reopen(&folder, store);
        let map = store.hash_map::<u8, Old>("map").unwrap();
        assert!(now(|tx| map.get(tx, &0)).as_ref() == Some(&value));
        store.checkpoint().unwrap();
    }
    assert_eq!(outcomes[0], outcomes[1]);
    outcomes.remove(0)
}

const ACCOUNT: first::Account = first::Account { owed: 4, paid: 2 };

#[test]
fn bytes_that_would_decode_as_another_type_are_refused() {
    assert_eq!(read_as::<_, swapped::Account>(ACCOUNT), None);
    assert_eq!(read_as::<_, signed::Account>(ACCOUNT), None);
    assert_eq!(read_as::<_, shorter::Account>(ACCOUNT), None);
    assert_eq!(read_as::<_, longer::Account>(ACCOUNT), None);
    assert_eq!(read_as::<_, other::Invoice>(ACCOUNT), None);
    assert_eq!(read_as::<_, (u32, u32)>(ACCOUNT), None);
    assert_eq!(read_as::<_, reordered::State>(two::State::Open), None);
    assert_eq!(read_as::<_, reordered::State>(two::State::Closed(1)), None);
    assert_eq!(
        read_as::<_, Vec<Option<i64>>>(vec![None, Some(2_u64)]),
        None
    );
    assert_eq!(read_as::<_, (u8, Vec<u8>)>((1_u8, String::from("a"))), None);
    assert_eq!(
        read_as::<_, std::collections::BTreeSet<u8>>(vec![1_u8, 1]),
        None
    );
    assert_eq!(
        read_as::<_, Vec<exchanged::State>>(vec![three::State::Open, three::State::Frozen]),
        None
    );
    assert_eq!(read_as::<_, NonZeroU8>(0_u8), None);
}

#[test]
fn a_type_may_move_and_gain_variants() {
    assert_eq!(read_as(ACCOUNT), Some(moved::Account { owed: 4, paid: 2 }));
    assert_eq!(
        read_as(two::State::Closed(1)),
        Some(three::State::Closed(1))
    );
    let pairs = || (0..50_u8).map(|key| (key, key.to_string()));
    assert_eq!(
        read_as(HashMap::<_, _>::from_iter(pairs())),
        Some(BTreeMap::from_iter(pairs()))
    );
}

#[test]
fn even_an_empty_collection_refuses_other_kinds_and_says_what_it_is() {
    let (folder, store) = new_store();
    store.hash_map::<String, first::Account>("map").unwrap();
    assert!(store.hash_map::<String, moved::Account>("map").is_err());
    let store = reopen(&folder, store);
    assert!(
        store.tree_map::<String, first::Account>("map").is_err()
            && store.cell("map", ACCOUNT).is_err()
    );
    let message = store
        .hash_map::<u64, first::Account>("map")
        .unwrap_err()
        .to_string();
    let expected = "`map` cannot be opened as StoredHashMap<u64, Account>: \
                    it is a hash map of text to struct Account.";
    assert!(message.starts_with(expected), "{message}");
}

#[track_caller]
fn why_refused<V: Storable>(store: &Store, value: V) -> String {
    let map = store.hash_map::<u8, V>(std::any::type_name::<V>()).unwrap();
    let put = refusal(|tx| map.put(tx, 0, value.clone())).to_string();
    assert_eq!(
        refusal(|tx| map.upsert(tx, 0, || value.clone(), |_| ())).to_string(),
        put
    );
    assert_eq!(store.cell(&put, value).unwrap_err().to_string(), put);
    assert!(now(|tx| map.is_empty(tx)));
    put
}

#[test]
fn a_value_that_would_not_read_back_aborts_its_write() {
    #[derive(Clone, Serialize, Deserialize)]
    struct Sparse {
        #[serde(skip_serializing_if = "Option::is_none")]
        note: Option<u8>,
    }
    #[derive(Clone, Serialize, Deserialize)]
    struct Shifted {
        #[serde(skip_serializing)]
        _read: u8,
        #[serde(skip_deserializing)]
        written: u8,
    }
    let (_folder, store) = new_store();
    assert!(why_refused(&store, Sparse { note: None }).contains("`note`"));
    assert!(
        why_refused(
            &store,
            Shifted {
                _read: 0,
                written: 1
            }
        )
        .contains("reads back as another")
    );
    assert!(why_refused(&store, vec![serde_json::json!(1)]).contains("self-describing"));
    assert!(matches!(
        store.hash_map::<u8, serde_json::Value>("json"),
        Err(Error::Encoding(_))
    ));
    store.sync().unwrap();
}

#[test]
fn so_does_a_borrowed_key_that_is_encoded_in_another_way() {
    let (_folder, store) = new_store();
    let map = store.hash_map::<[u8; 2], u8>("map").unwrap();
    now(|tx| map.put(tx, [1, 2], 0));
    assert!(matches!(
        refusal(|tx| map.remove(tx, &[1_u8, 2][..])),
        Error::Encoding(_)
    ));
    assert_eq!(now(|tx| map.remove(tx, &[1, 2])), Some(0));
}
