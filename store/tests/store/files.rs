//! What a store leaves in its folder.

use std::fs;
use std::path::Path;

use keylane::snapshot;
use keylane_store::{Error, Store};

use crate::*;

fn sizes(folder: impl AsRef<Path>) -> Vec<u64> {
    let size = |file: std::io::Result<fs::DirEntry>| file.unwrap().metadata().unwrap().len();
    fs::read_dir(folder).unwrap().map(size).collect()
}

fn small_log(folder: impl AsRef<Path>) -> Store {
    Store::builder()
        .checkpoint_bytes(10_000)
        .open(folder)
        .unwrap()
}

#[test]
fn disk_use_follows_the_data_and_not_its_history() {
    let (_watchdog, folder) = (watchdog(), tempfile::tempdir().unwrap());
    let write = |rounds: u64, keys: u64| {
        let store = small_log(&folder);
        let map = store.hash_map::<u64, String>("map").unwrap();
        for round in 0..rounds {
            now(|tx| map.extend(tx, (0..keys).map(|key| (key, format!("{round:1000}")))));
        }
        (store, map)
    };
    let bytes = || sizes(&folder).into_iter().sum::<u64>();
    drop(write(500, 10));
    assert!(bytes() < 60_000, "{}", bytes());
    for _ in 0..30 {
        drop(write(1, 10));
    }
    assert!(bytes() < 60_000, "{}", bytes());

    drop(write(1, 1_000));
    assert!(bytes() > 1_000_000);
    let (store, map) = write(0, 0);
    now(|tx| map.retain(tx, |&key, _| key < 100));
    drop(store);
    assert!(bytes() < 200_000, "{}", bytes());
    let (store, map) = write(0, 0);
    now(|tx| map.clear(tx));
    drop(store);
    assert!(bytes() < 1_000, "{}", bytes());
}

#[test]
fn a_collection_that_a_run_does_not_open_is_kept_in_few_files() {
    let (_watchdog, (folder, mut store)) = (watchdog(), new_store());
    for round in 0..12 {
        let map = store.tree_map::<u32, u32>("rare").unwrap();
        let expected = (round.max(2) - 2..round).map(|key| (key, key));
        assert!(snapshot(map.source()).unwrap().iter().eq(expected));
        now(|tx| {
            map.put(tx, round, round)
                .and_then(|()| map.delete(tx, &round.wrapping_sub(2)))
        });
        store = reopen(&folder, store);
        store.checkpoint().unwrap();
        store.checkpoint().unwrap();
        store = reopen(&folder, store);
        assert!(sizes(&folder).len() <= 8);
    }
}

#[test]
fn changes_larger_than_the_backlog_and_than_a_frame_are_kept() {
    let (_watchdog, (folder, store)) = (watchdog(), new_store());
    let (map, text) = (
        store.hash_map::<u8, String>("map").unwrap(),
        "é".repeat(9 << 20),
    );
    (0..3).for_each(|key| now(|tx| map.put(tx, key, text.clone())));
    let store = reopen(&folder, store);
    let map = store.hash_map::<u8, String>("map").unwrap();
    assert!((0..3).all(|key| now(|tx| Ok(map.get_ref(tx, &key)? == Some(&text)))));
}

#[test]
fn names_are_only_text_and_other_files_are_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let (inner, names) = (
        folder.path().join("a b/é"),
        ["", "../up", "manifest", "a\nb\0"],
    );
    drop(Store::open(&inner).unwrap());
    let others = ["server.log", "1.log", ".DS_Store"].map(|name| inner.join(name));
    others
        .iter()
        .for_each(|other| fs::write(other, "mine").unwrap());
    for first in [true, false] {
        let store = Store::open(&inner).unwrap();
        for name in names {
            let cell = store.cell(name, format!("{name} {first}")).unwrap();
            assert_eq!(now(|tx| cell.get(tx)), format!("{name} true"));
        }
        store.checkpoint().unwrap();
    }
    assert!(others.iter().all(|other| other.exists()));
}

#[test]
fn a_folder_that_cannot_be_used_is_named() {
    let (folder, store) = new_store();
    let locked = Store::open(&folder).unwrap_err();
    assert!(matches!(&locked, Error::Locked { path, .. } if path == folder.path()));
    let cell = store.cell("outlives the store", 0).unwrap();
    drop(store);
    assert!(Store::open(&folder).is_ok() && now(|tx| cell.get(tx)) == 0);

    let message = Store::open(folder.path().join("manifest"))
        .unwrap_err()
        .to_string();
    assert!(message.ends_with("manifest: not a directory"), "{message}");
}

#[test]
fn a_long_history_that_was_carried_over_goes_when_its_collection_is_opened() {
    let (_watchdog, (folder, store)) = (watchdog(), new_store());
    let cell = store.cell("cell", String::new()).unwrap();
    (0..500).for_each(|round| now(|tx| cell.set(tx, format!("{round:1000}"))));
    let store = reopen(&folder, store);
    store.checkpoint().unwrap();
    assert!(sizes(&folder).into_iter().sum::<u64>() > 500_000);
    store.cell("cell", String::new()).unwrap();
    drop(store);
    assert!(sizes(&folder).into_iter().sum::<u64>() < 2_000);
}
