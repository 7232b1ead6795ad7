//! Types that the encoding cannot read back, or whose bytes differ from run to run.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use keylane_cluster::{Builder, Command, Entries, Error, Node, Outcome};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tempfile::tempdir;

use crate::common::{assert_fails, cluster, sample};

#[derive(Serialize, Deserialize)]
struct Put<V>(u64, V);

impl<V: Clone + Serialize + DeserializeOwned + Send + Sync + 'static> Command for Put<V> {
    type Key = u64;
    type Value = V;
    type Output = ();

    fn keys(&self) -> impl IntoIterator<Item = &u64> {
        [&self.0]
    }

    fn run(&self, entries: &mut Entries<u64, V>) -> Outcome<Self> {
        entries.insert(&self.0, self.1.clone()).map(drop)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind")]
enum Tagged {
    Open { balance: u64 },
}

const OPEN: Tagged = Tagged::Open { balance: 1 };
const NOT_READABLE: &str = "it needs a self-describing encoding";

fn alone<C: Command>(folder: &Path) -> Node<C> {
    Builder::alone()
        .workers(1)
        .checkpoints(folder)
        .join()
        .unwrap()
}

#[test]
fn a_value_or_tally_that_cannot_be_restored_is_refused_before_any_outcome() {
    let folder = tempdir().unwrap();
    let result = alone(folder.path()).run([Put(1, OPEN)], (), |(), _| panic!("an outcome"));
    assert_fails(&result, &format!("Tagged: {NOT_READABLE}"));
    let result = alone(folder.path()).run([Put(1, 1)], OPEN, |_, _| panic!("an outcome"));
    assert_fails(&result, NOT_READABLE);
}

#[test]
fn such_a_value_is_fine_where_it_is_never_encoded() -> Result<(), Error> {
    let mut node = Builder::alone().workers(1).join()?;
    node.run_epoch(vec![Put(1, OPEN)])?;
    assert_eq!(node.entries()?, [(1, OPEN)]);
    Ok(())
}

#[test]
fn a_late_unreadable_value_leaves_the_checkpoint_before() -> Result<(), Error> {
    let folder = tempdir().unwrap();
    let mut node = alone(folder.path());
    node.restore::<u8>()?;
    node.run_epoch(vec![Put(1, None)])?;
    node.checkpoint(&1_u8)?;
    node.run_epoch(vec![Put(2, Some(OPEN))])?;
    assert_fails(&node.checkpoint(&2_u8), NOT_READABLE);

    let mut node = alone::<Put<Option<Tagged>>>(folder.path());
    assert_eq!(node.restore()?, Some(1_u8));
    assert_eq!(node.entries()?, [(1, None)]);
    Ok(())
}

#[test]
fn a_skipped_field_is_refused_rather_than_misread() {
    /// With no flag, its bytes would read back as a flag of `true` and no list.
    #[derive(Clone, Serialize, Deserialize)]
    struct Sparse {
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        flag: bool,
        list: Vec<u8>,
    }
    let put = |key| {
        Put(
            key,
            Sparse {
                flag: false,
                list: vec![0],
            },
        )
    };
    let saved = alone(tempdir().unwrap().path()).run([put(1)], (), |(), _| {});
    let sent = cluster(2, |builder, _| {
        builder.join()?.run((0..20).map(put), (), |(), _| {})
    });
    for result in sent.into_iter().chain([saved]) {
        assert_fails(&result, "left out the field `flag`");
    }
}

#[test]
fn a_programs_own_state_may_be_a_tagged_enum() -> Result<(), Error> {
    let folder = tempdir().unwrap();
    let mut node = alone::<Put<u8>>(folder.path());
    node.restore::<Tagged>()?;
    node.checkpoint(&OPEN)?;
    for folder in [folder, sample("format-2-state")] {
        assert_eq!(alone::<Put<u8>>(folder.path()).restore()?, Some(OPEN));
    }
    Ok(())
}

#[test]
fn an_unreadable_checkpoint_of_format_1_is_kept_and_opens_with_a_type_of_its_layout() {
    let folder = sample("format-1-tagged");
    let result = alone::<Put<Tagged>>(folder.path()).restore::<()>();
    assert_fails(&result, "the file is intact, so keep it");
    assert_fails(&result, NOT_READABLE);

    let mut node = alone::<Put<(String, u64)>>(folder.path());
    node.restore::<()>().unwrap();
    assert_eq!(node.entries().unwrap(), [(1, ("Open".into(), 1))]);
}

#[derive(Serialize, Deserialize)]
struct Restock(HashMap<u64, u64>, HashSet<u64>);

impl Command for Restock {
    type Key = u64;
    type Value = u64;
    type Output = ();

    fn keys(&self) -> impl IntoIterator<Item = &u64> {
        [&0]
    }

    fn run(&self, entries: &mut Entries<u64, u64>) -> Outcome<Self> {
        let stock = entries.get(&0)?.unwrap_or(&0) + self.0.values().sum::<u64>();
        entries.insert(&0, stock).map(drop)
    }
}

/// Runs three commands, and returns their count and the entries.
fn restock(folder: &Path, extra: u64) -> Result<(u64, Vec<(u64, u64)>), Error> {
    let amounts = |n| (0..20).map(|item| (item, item + n + extra)).collect();
    let commands = (0..3).map(|n| Restock(amounts(n), (0..20).collect()));
    let mut node = alone(folder);
    let count = node.run(commands, 0, |count, _| *count += 1)?;
    Ok((count, node.entries()?))
}

#[test]
fn commands_with_hash_maps_and_sets_are_recognized_after_a_restart() {
    let folder = tempdir().unwrap();
    restock(folder.path(), 0).unwrap();
    for folder in [folder, sample("format-2-hash-map")] {
        assert_eq!(restock(folder.path(), 0).unwrap(), (3, vec![(0, 630)]));
        assert_fails(&restock(folder.path(), 1), "made from other input");
    }
}

#[test]
fn format_1_with_hash_maps_is_not_called_other_input_and_opens_with_restore() {
    let folder = sample("format-1-hash-map");
    assert_fails(
        &restock(folder.path(), 0),
        "format 1 cannot show that the input is the same",
    );

    let mut node = alone::<Restock>(folder.path());
    let ((batches, _hash), count): ((u64, u64), u64) = node.restore().unwrap().unwrap();
    assert_eq!(
        (batches, count, node.entries().unwrap()),
        (1, 3, vec![(0, 630)])
    );
}
