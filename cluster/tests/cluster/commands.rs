//! A command that misbehaves fails alone, on every owner alike.

use std::cell::Cell;

use keylane_cluster::{Builder, Command, Entries, Failure, Outcome};
use serde::{Deserialize, Serialize};

use crate::common::{assert_fails, cluster};

/// Counts a visit to each of its pages, and then does what its second field says.
#[derive(Serialize, Deserialize)]
struct Visit(Vec<String>, Then);

#[derive(Serialize, Deserialize)]
enum Then {
    Finish,
    Trespass,
    TrespassQuietly,
    Panic,
}

impl Command for Visit {
    type Key = String;
    type Value = u32;
    type Output = ();

    fn keys(&self) -> impl IntoIterator<Item = &String> {
        &self.0
    }

    fn run(&self, entries: &mut Entries<String, u32>) -> Outcome<Self> {
        for page in &self.0 {
            let visits = entries.get(page)?.copied().unwrap_or(0);
            entries.insert(page, visits + 1)?;
        }
        match self.1 {
            Then::Finish => {}
            Then::Trespass => drop(entries.insert("admin", 1)?),
            Then::TrespassQuietly => drop(entries.get("admin")),
            Then::Panic => panic!("no page {}", 404),
        }
        Ok(())
    }
}

fn pages(count: usize) -> Vec<String> {
    (0..count).map(|n| format!("page {n}")).collect()
}

#[test]
fn a_failed_command_writes_nothing_anywhere_and_the_next_one_runs() {
    for processes in [1, 3] {
        let results = cluster(processes, |builder, _| {
            let mut node = builder.join().unwrap();
            let thens = [
                Then::Trespass,
                Then::TrespassQuietly,
                Then::Panic,
                Then::Finish,
            ];
            let mut batch = Vec::from(thens.map(|then| Visit(pages(30), then)));
            batch.push(Visit(pages(1_025), Then::Finish));
            (node.run_epoch(batch).unwrap(), node.entries().unwrap())
        });
        let undeclared = Failure::UndeclaredKey("\"admin\"".into());
        let expected = [
            Err(undeclared.clone()),
            Err(undeclared),
            Err(Failure::Panicked("no page 404".into())),
            Ok(()),
            Err(Failure::TooManyKeys),
        ];
        assert!(results.iter().all(|(outcomes, _)| *outcomes == expected));
        let visits: Vec<_> = results
            .iter()
            .flat_map(|(_, entries)| entries)
            .map(|entry| entry.1)
            .collect();
        assert_eq!(visits, [processes as u32; 30]);
    }
}

#[test]
fn the_default_position_never_changes_since_checkpoints_rely_on_it() {
    // XXH3-64 of the length byte and the text.
    assert_eq!(
        Visit::position(&"page 1".into()),
        xxhash_rust::xxh3::xxh3_64(b"\x06page 1")
    );
    let long = "p".repeat(100);
    assert_eq!(
        Visit::position(&long),
        xxhash_rust::xxh3::xxh3_64(format!("\x64{long}").as_bytes())
    );
}

#[test]
fn an_oversized_batch_or_message_is_refused() {
    let mut node = Builder::alone().epoch_commands(1).join().unwrap();
    let visit = || Visit(pages(1), Then::Finish);
    assert_fails(
        &node.run_epoch(vec![visit(), visit()]),
        "a batch of 2 commands is over the limit of 1",
    );
    assert_fails(&node.run_epoch(vec![visit()]), "already left");
    assert_fails(&node.entries(), "already left");

    // First the sender has the low limit, then the receiver.
    for (strict, expected) in [
        (0, "over the limit of 131072"),
        (1, "bytes, which is over the limit"),
    ] {
        let results = cluster(2, |builder, process| {
            let limit = if process == strict {
                128 << 10
            } else {
                1 << 20
            };
            let mut node = builder.message_bytes_max(limit).join::<Visit>()?;
            node.gather(&"x".repeat(if process == 0 { 500_000 } else { 1 }))
        });
        assert_fails(&results[strict], expected);
        assert!(results[1 - strict].is_err());
    }
}

thread_local!(static SEED: Cell<u64> = const { Cell::new(0) });

#[derive(Serialize, Deserialize)]
struct SeededPerProcess(u64);

impl Command for SeededPerProcess {
    type Key = u64;
    type Value = ();
    type Output = ();

    fn keys(&self) -> impl IntoIterator<Item = &u64> {
        [&self.0]
    }

    fn position(key: &u64) -> u64 {
        key ^ SEED.get()
    }

    fn run(&self, entries: &mut Entries<u64, ()>) -> Outcome<Self> {
        entries.insert(&self.0, ()).map(drop)
    }
}

#[test]
fn positions_that_differ_between_processes_are_an_error() {
    for result in cluster(2, |builder, process| {
        SEED.set(255 * process as u64);
        builder
            .join()?
            .run_epoch((0..256).map(SeededPerProcess).collect())
    }) {
        assert_fails(&result, "Command::position must give the same answers");
    }
}

#[test]
fn a_checkpoint_from_before_the_positions_changed_resumes_whole() {
    for review_period in [None, Some(1_000)] {
        let folder = tempfile::tempdir().unwrap();
        let keys_with = |seed| {
            cluster(2, |builder, _| {
                SEED.set(seed);
                let builder = builder
                    .review_period(review_period)
                    .checkpoints(folder.path());
                let mut node = builder.join().unwrap();
                node.run((0..256).map(SeededPerProcess), (), |(), _| {})
                    .unwrap();
                let mut keys: Vec<_> = node
                    .entries()
                    .unwrap()
                    .iter()
                    .map(|entry| entry.0)
                    .collect();
                keys.sort_unstable();
                keys
            })
        };
        assert!(keys_with(0).concat().into_iter().eq(0..256));
        // The line is reversed, so the processes trade places.
        let reversed = keys_with(255);
        assert!(reversed.iter().rev().flatten().copied().eq(0..256));
        // All positions now lie in the last range, unless the ranges may be drawn again.
        let shifted = keys_with(1 << 40);
        assert!(shifted.concat().into_iter().eq(0..256));
        assert_eq!(shifted[0].is_empty(), review_period.is_none());
    }
}
