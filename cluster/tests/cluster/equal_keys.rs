//! Keys that are equal but serialize differently.

use std::hash::{Hash, Hasher};

use keylane::Ranges;
use keylane_cluster::{Builder, Command, Entries, Outcome};
use serde::{Deserialize, Serialize};

use crate::common::{assert_fails, cluster};

const SPLIT: &str = "Name are equal but have different positions";

/// Ignores case, but keeps it.
#[derive(Clone, Debug, Eq, Serialize, Deserialize)]
struct Name(String);

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        self.0.eq_ignore_ascii_case(&other.0)
    }
}

impl Hash for Name {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.to_ascii_lowercase().hash(state);
    }
}

/// Counts a visit by each name, and returns the last one's count.
#[derive(Serialize, Deserialize)]
struct Visit(Vec<Name>);

impl Command for Visit {
    type Key = Name;
    type Value = usize;
    type Output = usize;

    fn keys(&self) -> impl IntoIterator<Item = &Name> {
        &self.0
    }

    fn run(&self, entries: &mut Entries<Name, usize>) -> Outcome<Self> {
        self.0.iter().try_fold(0, |_, name| {
            let count = entries.get(name)?.unwrap_or(&0) + 1;
            entries.insert(name, count).map(|_| count)
        })
    }
}

fn visits(stem: &str) -> Vec<Visit> {
    (0..40)
        .map(|n| Visit(vec![Name(format!("{stem} {n}"))]))
        .collect()
}

#[test]
fn they_are_detected_within_an_epoch() {
    for result in cluster(2, |builder, process| {
        builder
            .join()?
            .run_epoch(visits(["guest", "Guest"][process]))
    }) {
        assert_fails(&result, SPLIT);
    }
}

#[test]
fn they_are_detected_across_epochs_and_restarts_in_either_order() {
    for stems in [["guest", "Guest"], ["Guest", "guest"]] {
        let folder = tempfile::tempdir().unwrap();
        let without_restart = cluster(2, |builder, _| {
            let mut node = builder.checkpoints(folder.path()).join().unwrap();
            node.restore::<()>().unwrap();
            node.run_epoch(visits(stems[0])).unwrap();
            node.checkpoint(&()).unwrap();
            node.run_epoch(visits(stems[1]))
        });
        let after_restart = cluster(2, |builder, _| {
            let mut node = builder.checkpoints(folder.path()).join().unwrap();
            node.restore::<()>().unwrap();
            node.run_epoch(visits(stems[1]))
        });
        for result in without_restart.iter().chain(&after_restart) {
            assert_fails(result, SPLIT);
        }
    }
}

#[test]
fn such_a_type_works_while_each_key_has_one_encoding() {
    let results = cluster(3, |builder, _| {
        let mut node = builder.join().unwrap();
        node.run_epoch(visits("Guest")).unwrap();
        node.move_ranges(Ranges::even(0..=u64::MAX, 2)).unwrap();
        node.run_epoch(visits("Guest")).unwrap()
    });
    for (process, outcomes) in results.into_iter().enumerate() {
        assert_eq!(outcomes, vec![Ok(4 + process); 40]);
    }
}

#[test]
fn on_one_process_they_keep_their_order() {
    let visit = |n: usize| {
        let name = ["guest", "Guest", "GUEST", "gUEST"][n % 4];
        Visit(vec![Name(format!("host {}", n % 4)), Name(name.into())])
    };
    let mut node = Builder::alone().workers(4).join().unwrap();
    let outcomes = node.run_epoch((0..2_000).map(visit).collect()).unwrap();
    assert!(outcomes.into_iter().eq((1..=2_000).map(Ok)));
}
