//! A crash or a failure at every step of writing, of a checkpoint and of recovery.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use rand::SeedableRng;

use super::ledger::{Ledger, history, on_request};
use super::simulated_disk::{Image, SimulatedDisk};
use super::{Random, watchdog};
use crate::{Error, Store};

/// The image after the process is killed, and after the power fails in several ways.
fn crashes(image: &Image, random: &mut Random) -> Vec<Image> {
    let failures = [0.0, 0.5, 0.5, 0.9].map(|kept| image.after_power_failure(kept, random));
    failures.into_iter().chain([image.clone()]).collect()
}

#[track_caller]
fn reopen(disk: &SimulatedDisk) -> Ledger {
    let ledger = Ledger::open(on_request(), disk).unwrap();
    let (count, acknowledged) = (ledger.check(), disk.state().image.acknowledged);
    assert!(count >= acknowledged, "{count} of {acknowledged} are left");
    ledger
}

/// The store opens, goes on, and then keeps that through another power failure.
fn check_recovery(image: Image, random: &mut Random) {
    let disk = SimulatedDisk::new(image);
    let ledger = reopen(&disk);
    ledger.commit_and(1, Store::sync).unwrap();
    let later = disk.state().image.after_power_failure(0.0, random);
    reopen(&SimulatedDisk::new(later));
}

#[test]
fn a_crash_at_any_step_keeps_all_that_was_acknowledged() {
    let (_watchdog, random) = (watchdog(), &mut Random::seed_from_u64(1));
    let disk = SimulatedDisk::default().recording();
    history(&disk).unwrap();
    let images = disk.history();
    assert!(images.len() > 150 && images.last().unwrap().acknowledged == 17);
    for image in images {
        for crashed in crashes(&image, random) {
            check_recovery(crashed, random);
        }
    }
}

#[test]
fn so_does_a_crash_at_any_step_of_recovery() {
    let (_watchdog, random) = (watchdog(), &mut Random::seed_from_u64(2));
    let disk = SimulatedDisk::default().recording();
    history(&disk).unwrap();
    for (number, image) in disk.history().into_iter().enumerate() {
        let crashed = crashes(&image, random).swap_remove(1 + number % 4);
        let disk = SimulatedDisk::new(crashed).recording();
        let store = on_request().open_on(Arc::new(disk.clone())).unwrap();
        let steps = disk.history();
        drop(store);
        for step in steps {
            reopen(&SimulatedDisk::new(step.after_power_failure(0.5, random)));
        }
    }
}

#[test]
fn so_does_a_crash_while_checkpoints_run_beside_writers() {
    let (_watchdog, random) = (watchdog(), &mut Random::seed_from_u64(3));
    let disk = SimulatedDisk::default().recording();
    let settings = Store::builder()
        .checkpoint_bytes(1)
        .sync_interval(Duration::from_micros(300));
    let ledger = Ledger::open(settings, &disk).unwrap();
    let goes_on = || disk.state().steps < 600;
    thread::scope(|threads| {
        threads.spawn(|| {
            while goes_on() {
                ledger.commit_and(7, Store::sync).unwrap();
            }
        });
        while goes_on() && ledger.commit().unwrap() < 5_000 {}
    });
    drop(ledger);
    assert!(!disk.state().image.files().contains_key("00000001.log"));
    for image in disk.history().iter().take(700) {
        reopen(&SimulatedDisk::new(image.after_power_failure(0.3, random)));
    }
}

#[test]
fn a_checkpoint_waits_until_the_log_has_all_that_its_snapshots_show() {
    let (_watchdog, random) = (watchdog(), &mut Random::seed_from_u64(4));
    let disk = SimulatedDisk::default().recording();
    let ledger = Arc::new(Ledger::open(on_request(), &disk).unwrap());
    ledger.commit().unwrap();
    // A transaction commits between the snapshots of any two collections.
    let weak = Arc::downgrade(&ledger);
    disk.before_open(move |name| {
        if name.ends_with(".data") {
            weak.upgrade().unwrap().commit().unwrap();
        }
    });
    ledger.store.checkpoint().unwrap();
    assert_eq!(ledger.check(), 4);
    for image in disk.history() {
        reopen(&SimulatedDisk::new(image.after_power_failure(0.0, random)));
    }
}

#[test]
fn a_failure_at_any_step_is_reported_and_loses_nothing_acknowledged() {
    let (_watchdog, random) = (watchdog(), &mut Random::seed_from_u64(5));
    for step in 0.. {
        let disk = SimulatedDisk::default();
        disk.state().failing_step = Some(step);
        let result = history(&disk);
        assert_eq!(result.is_err(), disk.has_failed(), "at step {step}");
        let Err(error) = result else {
            return assert!(step > 150);
        };
        let message = error.to_string();
        assert!(
            message.contains("simulated") || message.contains("no more events"),
            "{message}"
        );
        let image = disk.state().image.clone();
        for crashed in crashes(&image, random) {
            check_recovery(crashed, random);
        }
    }
}

#[test]
fn after_a_failure_nothing_is_acknowledged_and_writes_abort() {
    let _watchdog = watchdog();
    // The write of the frame, the sync, and the write of the sync mark.
    for step in 0..3 {
        let disk = SimulatedDisk::default();
        let ledger = Ledger::open(on_request(), &disk).unwrap();
        ledger.commit_and(1, Store::sync).unwrap();
        let steps = disk.state().steps;
        disk.state().failing_step = Some(steps + step);
        ledger.commit().unwrap();
        let runtime = tokio::runtime::Builder::new_current_thread()
            .build()
            .unwrap();
        let store = &ledger.store;
        for result in [
            runtime.block_on(store.sync_async()),
            store.sync(),
            store.checkpoint(),
        ] {
            assert!(matches!(result, Err(Error::Failed(_))), "{result:?}");
        }
        while ledger.commit().is_ok() {}
        let message = ledger.commit().unwrap_err().to_string();
        assert!(message.contains("00000001.log"), "{message}");
        assert!(ledger.store.hash_map::<u8, u8>("new").is_err());
        assert!(ledger.store.close().is_err());
        assert_eq!(disk.state().steps, steps + step + 1, "it tried again");
    }
}

#[test]
fn with_no_call_a_commit_reaches_the_disk() {
    let (_watchdog, random) = (watchdog(), &mut Random::seed_from_u64(6));
    let disk = SimulatedDisk::default();
    let ledger = Ledger::open(Store::builder(), &disk).unwrap();
    ledger.commit().unwrap();
    let mut after_power_failure = || {
        let image = disk.state().image.after_power_failure(0.0, random);
        reopen(&SimulatedDisk::new(image)).check()
    };
    while after_power_failure() == 0 {
        thread::sleep(Duration::from_millis(5));
    }
}

#[test]
fn callers_that_wait_at_once_share_a_sync() {
    let _watchdog = watchdog();
    let disk = SimulatedDisk::default();
    let ledger = Ledger::open(on_request(), &disk).unwrap();
    ledger.store.sync().unwrap();
    // The disk is stuck while its state is locked.
    let stuck = disk.state();
    let before = stuck.steps;
    let waits =
        Vec::from_iter((0..100).map(|_| ledger.commit().map(|_| ledger.store.sync_async())));
    drop(stuck);
    let runtime = tokio::runtime::Builder::new_current_thread()
        .build()
        .unwrap();
    waits
        .into_iter()
        .for_each(|wait| runtime.block_on(wait.unwrap()).unwrap());
    assert!(disk.state().steps <= before + 7);
}
