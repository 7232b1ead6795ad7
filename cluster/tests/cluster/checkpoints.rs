//! Each state in which a crash can leave the folder, and each checkpoint that must be refused.

use std::fs;
use std::path::Path;
use std::time::Duration;

use keylane_cluster::{Builder, Error};
use tempfile::{TempDir, tempdir};

use crate::common::ledger::{Order, merge, random_orders, serial};
use crate::common::{assert_fails, cluster, run_all, sample};

const BATCH_SIZE: usize = 20;

fn inputs() -> Vec<Vec<Order>> {
    (0..2).map(|seed| random_orders(seed, 90, 0..50)).collect()
}

fn saving(builder: Builder, folder: &Path) -> Builder {
    builder
        .epoch_commands(BATCH_SIZE)
        .checkpoints(folder)
        .checkpoint_period(Duration::ZERO)
}

/// Runs until the input fails after this many epochs.
fn interrupt(folder: &Path, epochs: usize) {
    let inputs = inputs();
    for result in cluster(2, |builder, process| {
        let orders = inputs[process].iter().take(epochs * BATCH_SIZE).cloned();
        let failing = orders.map(Ok).chain([Err("interrupted")]);
        saving(builder, folder)
            .join()?
            .try_run(failing, Vec::new(), Vec::push)
    }) {
        assert_fails(&result, "interrupted");
    }
}

fn interrupted(epochs: usize) -> TempDir {
    let folder = tempdir().unwrap();
    interrupt(folder.path(), epochs);
    folder
}

/// Runs to the end, compares with a serial run, and returns the number of epochs restored.
fn finish(folder: &Path) -> u64 {
    let inputs = inputs();
    let results = cluster(2, |builder, process| {
        let mut node = saving(builder, folder).join().unwrap();
        let outcomes = run_all(&mut node, &inputs[process]).unwrap();
        (
            outcomes,
            node.entries().unwrap(),
            node.stats().epochs_restored,
        )
    });
    let (outcomes, entries, restored): (Vec<_>, Vec<_>, Vec<_>) = results.into_iter().collect();
    assert_eq!((merge(entries), outcomes), serial(&inputs, BATCH_SIZE));
    assert_eq!(restored[0], restored[1]);
    restored[0]
}

fn contents(folder: &Path) -> Vec<(String, Vec<u8>)> {
    let read = |entry: fs::DirEntry| {
        (
            entry.file_name().into_string().unwrap(),
            fs::read(entry.path()).unwrap(),
        )
    };
    let mut files: Vec<_> = fs::read_dir(folder)
        .unwrap()
        .map(Result::unwrap)
        .map(read)
        .collect();
    files.sort();
    files
}

/// Every process must fail with `expected`, and leave the folder as it was.
#[track_caller]
fn assert_refused(folder: &Path, inputs: &[Vec<Order>], job: &str, expected: &str) {
    let before = contents(folder);
    for result in cluster(inputs.len(), |builder, process| {
        run_all(
            &mut saving(builder, folder).job(job).join()?,
            &inputs[process],
        )
    }) {
        assert_fails(&result, expected);
        assert!(!result.unwrap_err().to_string().contains("empty"));
    }
    assert_eq!(contents(folder), before);
}

#[test]
fn a_run_resumes_after_any_epoch_and_a_finished_one_repeats_nothing() {
    for epochs in 0..5 {
        let folder = interrupted(epochs);
        assert_eq!(finish(folder.path()), epochs as u64);
        assert_eq!(finish(folder.path()), 5);
        assert_eq!(contents(folder.path()).len(), 2);
    }
}

#[test]
fn a_checkpoint_counts_only_once_all_processes_have_written_it() {
    for epochs in [0, 2] {
        for (written, restored) in [(1, epochs), (2, epochs + 1)] {
            let folder = interrupted(epochs);
            let mut files = contents(folder.path());
            interrupt(folder.path(), epochs + 1);
            files.extend(contents(folder.path()).into_iter().take(written));
            files.push((
                format!("process-1-{}.partial", epochs + 1),
                b"keyl".to_vec(),
            ));

            let crashed = tempdir().unwrap();
            for (name, bytes) in files {
                fs::write(crashed.path().join(name), bytes).unwrap();
            }
            assert_eq!(finish(crashed.path()), restored as u64);
        }
    }
}

#[test]
fn a_damaged_missing_or_foreign_checkpoint_is_refused_by_name() {
    let (folder, name) = (interrupted(1), "process-1-1.checkpoint");
    let (path, good) = (
        folder.path().join(name),
        fs::read(folder.path().join(name)).unwrap(),
    );
    let refused = |problem: &str| assert_refused(folder.path(), &inputs(), "unnamed job", problem);

    let flipped = |index: usize| {
        let mut bytes = good.clone();
        bytes[index] ^= 1;
        bytes
    };
    let cut = good[..good.len() - 1].to_vec();
    for damaged in [Vec::new(), cut, flipped(0), flipped(good.len() - 9)] {
        fs::write(&path, damaged).unwrap();
        refused(&format!("{name}: the file is damaged"));
    }

    let mut future = b"keylane checkpoint\n\x63\0\0\0".to_vec();
    future.extend(xxhash_rust::xxh3::xxh3_64(&future).to_le_bytes());
    fs::write(&path, future).unwrap();
    refused(&format!("{name}: format version 99"));

    fs::copy(interrupted(1).path().join(name), &path).unwrap();
    refused("-1.checkpoint: it is from another run");
    fs::remove_file(&path).unwrap();
    refused(&format!("{name}: the file is missing"));

    fs::write(&path, good).unwrap();
    assert_eq!(finish(folder.path()), 1);
}

#[test]
fn a_checkpoint_of_other_input_or_another_job_is_refused_by_name() {
    let folder = interrupted(0);
    finish(folder.path());
    let changes: [fn(&mut Vec<Order>); 3] = [
        |input| input[33] = Order::Deposit([1], 1_000),
        |input| input.truncate(89),
        |input| input.push(Order::Deposit([1], 1)),
    ];
    for change in changes {
        let mut inputs = inputs();
        change(&mut inputs[1]);
        let expected = "process-1-5.checkpoint: it was made from other input";
        assert_refused(folder.path(), &inputs, "unnamed job", expected);
    }
    let expected = "-5.checkpoint: it was made by another job: unnamed job";
    assert_refused(folder.path(), &inputs(), "payroll", expected);
    assert_refused(
        folder.path(),
        &inputs()[..1],
        "unnamed job",
        "process 0 of 2",
    );
}

#[test]
fn a_program_that_drives_its_own_epochs_saves_and_restores_its_own_state() -> Result<(), Error> {
    let folder = tempdir().unwrap();
    let join = || Builder::alone().checkpoints(folder.path()).join::<Order>();
    assert_fails(
        &join()?.run_epoch(Vec::new()),
        "must start with restore or run",
    );

    let mut node = join()?;
    assert_eq!(node.restore::<String>()?, None);
    node.run_epoch(vec![Order::Deposit([7], 1)])?;
    node.checkpoint(&"offset 1")?;
    node.run_epoch(vec![Order::Deposit([7], 1)])?;

    let mut node = join()?;
    assert_eq!(node.restore::<String>()?.as_deref(), Some("offset 1"));
    assert_eq!(node.entries()?, [(7, 101)]);
    assert_fails(&node.restore::<String>(), "only once");
    Ok(())
}

#[test]
fn checkpoints_of_every_format_resume() {
    for name in ["format-1", "format-2"] {
        assert_eq!(finish(sample(name).path()), 2);
    }
}
