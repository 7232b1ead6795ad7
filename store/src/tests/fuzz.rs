//! The reader of the format on damaged files, and on nonsense whose checksums are right.

use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use xxhash_rust::xxh3::xxh3_64;

use super::ledger::{Ledger, on_request};
use super::simulated_disk::{Files, Image, SimulatedDisk};
use super::{Random, watchdog};
use crate::disk::Disk;
use crate::format::frame::{FrameFile, HEADER_BYTES};
use crate::format::manifest::{self, Manifest};
use crate::{Error, Store};

const LOG: &str = "00000006.log";

/// A store with bases, carried changes and a log: as a killed process leaves it, and closed.
fn stores() -> [Files; 2] {
    let disk = SimulatedDisk::default();
    let ledger = Ledger::open(on_request(), &disk).unwrap();
    ledger.commit_and(4, Store::checkpoint).unwrap();
    ledger.commit().unwrap();
    drop(ledger);
    (on_request()
        .open_on(Arc::new(disk.clone()))
        .unwrap()
        .checkpoint())
    .unwrap();
    let ledger = Ledger::open(on_request(), &disk).unwrap();
    (0..3).for_each(|_| ledger.commit_and(1, Store::sync).unwrap());
    let killed = disk.state().image.files();
    drop(ledger);
    let closed = disk.state().image.files();
    assert_eq!((closed.len(), closed.contains_key(LOG)), (8, true));
    [killed, closed]
}

/// How many transactions the files hold, or else the file that is refused.
fn open(files: Files) -> Result<u64, String> {
    let disk = SimulatedDisk::new(Image::of(files));
    match Ledger::open(on_request(), &disk) {
        Ok(ledger) => Ok(ledger.check()),
        Err(Error::Damaged { path, .. } | Error::Version { path, .. }) => {
            assert_eq!(disk.state().steps, 0, "a refused store was written to");
            Err(path.file_name().unwrap().display().to_string())
        }
        Err(other) => panic!("{other}"),
    }
}

fn with(files: &Files, name: &str, damage: impl FnOnce(&mut Vec<u8>)) -> Files {
    let mut files = files.clone();
    damage(files.get_mut(name).unwrap());
    files
}

#[test]
fn after_a_clean_close_any_damage_is_refused_by_name() {
    let _watchdog = watchdog();
    let [_, files] = stores();
    assert_eq!(open(files.clone()), Ok(8));
    for (name, bytes) in &files {
        let refused = |files: Files| assert_eq!(open(files).as_ref(), Err(name));
        for place in 0..bytes.len() {
            refused(with(&files, name, |bytes| bytes[place] ^= 1 << (place % 8)));
            refused(with(&files, name, |bytes| bytes.truncate(place)));
        }
        refused(with(&files, name, |bytes| bytes.push(0)));
        refused(with(&files, name, |bytes| bytes.fill(0)));
        refused(
            files
                .clone()
                .into_iter()
                .filter(|file| file.0 != *name)
                .collect(),
        );
    }
}

#[test]
fn a_file_of_another_store_is_refused() {
    let _watchdog = watchdog();
    let ([_, ours], [_, theirs]) = (stores(), stores());
    for name in ours.keys().filter(|name| *name != manifest::NAME) {
        let mixed = with(&ours, name, |bytes| bytes.clone_from(&theirs[name]));
        assert_eq!(open(mixed).as_ref(), Err(name));
    }
}

#[test]
fn after_a_crash_only_the_tail_may_be_torn() {
    let _watchdog = watchdog();
    let [files, _] = stores();
    let length = files[LOG].len();
    let counts =
        (0..=length).map(|kept| open(with(&files, LOG, |log| log.truncate(kept))).unwrap());
    let mut counts = Vec::from_iter(counts);
    counts.dedup();
    assert_eq!(counts, [5, 6, 7, 8]);
    for filler in [0, 7, 255] {
        assert_eq!(
            open(with(&files, LOG, |log| log.extend([filler; 99]))),
            Ok(8)
        );
    }
    for place in 0..length {
        let is_in_last_mark = place >= length - HEADER_BYTES;
        let expected = if is_in_last_mark {
            Ok(8)
        } else {
            Err(LOG.into())
        };
        assert_eq!(open(with(&files, LOG, |log| log[place] ^= 0x10)), expected);
    }
}

#[test]
fn a_newer_format_is_refused_as_that() {
    let [_, files] = stores();
    let newer = with(&files, manifest::NAME, |bytes| bytes[14] = 2);
    let disk = SimulatedDisk::new(Image::of(newer));
    let opened = on_request().open_on(Arc::new(disk.clone()));
    assert!(matches!(opened, Err(Error::Version { version: 2, .. })) && disk.state().steps == 0);
}

/// Gives each frame that is still in the file the right checksum.
fn mend_checksums(file: &FrameFile, bytes: &mut [u8]) {
    let mut offset = 0;
    while let Some(length) = bytes.get(offset..).and_then(<[u8]>::first_chunk) {
        let start = offset + HEADER_BYTES;
        let length = Some(u64::from_le_bytes(*length))
            .filter(|&it| it != u64::MAX)
            .unwrap_or(0);
        let Some(changes) = bytes.get(start..start.saturating_add(length as usize)) else {
            return;
        };
        let (header, end) = (file.header(offset as u64, changes), start + changes.len());
        bytes[offset..start].copy_from_slice(&header);
        offset = end;
    }
}

#[test]
fn nonsense_with_right_checksums_gives_an_error_or_a_store_that_works() {
    let (_watchdog, random) = (watchdog(), &mut Random::seed_from_u64(7));
    let (stores, mut outcomes) = (stores(), [0; 2]);
    let rounds = std::env::var("KEYLANE_SCALE").map_or(1, |scale| scale.parse().unwrap()) * 3_000;
    for round in 0..rounds {
        let files = &stores[round % 2];
        let disk: Arc<dyn Disk> = Arc::new(SimulatedDisk::new(Image::of(files.clone())));
        let salt = Manifest::read(&*disk).unwrap().salt;
        let name = files
            .keys()
            .nth(random.random_range(0..files.len()))
            .unwrap();
        let mutated = with(files, name, |bytes| {
            for _ in 0..random.random_range(1..4) {
                let place = random.random_range(0..bytes.len());
                let end = bytes.len().min(place + random.random_range(1..12));
                match random.random_range(0..4) {
                    0 => bytes[place] = random.random(),
                    1 => bytes[place] = random.random_range(0..4),
                    2 => bytes[place..end].fill(255),
                    _ => bytes[place..end].rotate_left(1),
                }
            }
            match bytes.split_last_chunk_mut() {
                Some((covered, sum)) if name == manifest::NAME => {
                    *sum = xxh3_64(covered).to_le_bytes()
                }
                _ => mend_checksums(&FrameFile::new(&disk, name.clone(), salt), bytes),
            }
        });
        let opened = Ledger::open(on_request(), &SimulatedDisk::new(Image::of(mutated)));
        outcomes[usize::from(opened.is_ok())] += 1;
        if let Ok(ledger) = opened {
            ledger.store.checkpoint().unwrap();
        }
    }
    assert!(
        outcomes.iter().all(|&count| count > rounds / 20),
        "{outcomes:?}"
    );
}

#[test]
fn a_manifest_that_is_older_than_the_log_is_refused() {
    let _watchdog = watchdog();
    let [_, mut files] = stores();
    let disk = SimulatedDisk::new(Image::of(files.clone()));
    let ledger = Ledger::open(on_request(), &disk).unwrap();
    ledger.commit_and(1, Store::checkpoint).unwrap();
    ledger.commit_and(1, Store::sync).unwrap();
    files.extend(
        disk.state()
            .image
            .files()
            .into_iter()
            .filter(|file| file.0 != manifest::NAME),
    );
    assert_eq!(open(files), Err(manifest::NAME.into()));
}
