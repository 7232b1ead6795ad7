//! Which cells and collections transactions meet on, and what would help.

use std::fmt;
use std::panic::Location;
use std::sync::Arc;

/// How many objects a report names.
pub(crate) const REPORTED: usize = 3;
/// How many objects one tally keeps count of.
const OBJECTS_MAX: usize = 64;

/// What a cell or a collection is known by. Those that agree in all of it count as one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Identity {
    pub(crate) made_at: &'static Location<'static>,
    pub(crate) name: Option<Arc<str>>,
    pub(crate) type_name: &'static str,
}

/// A cell or a collection that transactions conflict over. See
/// [`Executor::hot_objects`](crate::Executor::hot_objects).
///
/// Those with the same name and type that were made at the same place count as one.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct HotObject {
    /// What `named` was given.
    pub name: Option<String>,
    /// Its type without module paths, such as `TxCell<u64>`.
    pub type_name: String,
    /// The file, line and column where it was made. `None` if the standard library or serde called
    /// the constructor, as `collect` does.
    pub made_at: Option<String>,
    /// How often a transaction found it held by another.
    pub conflicts: u64,
}

impl HotObject {
    pub(crate) fn new(identity: &Identity, conflicts: u64) -> Self {
        let file = identity.made_at.file().replace('\\', "/");
        let libraries = ["/library/core/", "/library/alloc/", "/library/std/"];
        let is_standard = libraries.iter().any(|folder| file.contains(folder))
            || file.ends_with("src/snapshot/serde.rs");
        Self {
            name: identity.name.as_deref().map(str::to_owned),
            type_name: without_paths(identity.type_name),
            made_at: (!is_standard).then(|| identity.made_at.to_string()),
            conflicts,
        }
    }

    /// What usually ends the conflicts over an object of this type, in a sentence.
    pub fn cure(&self) -> &'static str {
        match self.type_name.split('<').next() {
            Some("TxCell") => {
                "If it is a sum or the like, make it a TxAggregator. Otherwise split it, or give \
                 its users its key."
            }
            Some("TxBox") => "Split it into TxShards, or give its users its key.",
            Some("TxShards") => {
                "Give each transaction the key of its shard. If it has that, use more shards."
            }
            Some("TxAggregator") => "Read it less often: a read conflicts with every update.",
            Some("TxQueue") => "Give its users its key, or use a queue for each key.",
            _ => {
                "Try another key: its key_of for the entry that is written. If all write one \
                 entry, move that to a TxAggregator."
            }
        }
    }
}

impl fmt::Display for HotObject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(name) = &self.name {
            write!(f, "{name:?}, a ")?;
        }
        f.write_str(&self.type_name)?;
        if let Some(place) = &self.made_at {
            write!(f, " made at {place}")?;
        }
        let plural = if self.conflicts == 1 { "" } else { "s" };
        write!(f, ": {} conflict{plural}", self.conflicts)
    }
}

/// Ends a report with `objects` and their cures.
pub(crate) fn advise(f: &mut fmt::Formatter<'_>, objects: &[HotObject]) -> fmt::Result {
    (objects.iter())
        .try_for_each(|object| writeln!(f, "Transactions meet on {object}.\n  {}", object.cure()))
}

/// Turns `a::B<c::D>` into `B<D>`.
fn without_paths(type_name: &str) -> String {
    let is_in_path = |c: char| c.is_alphanumeric() || c == '_';
    let (mut short, mut parts) = (String::new(), type_name.split("::").peekable());
    while let Some(part) = parts.next() {
        short.push_str(match parts.peek() {
            Some(_) => part.trim_end_matches(is_in_path),
            None => part,
        });
    }
    short
}

/// Adds up the conflicts of equal objects, and returns the `count` with the most, hottest first.
pub(crate) fn hottest(
    objects: impl IntoIterator<Item = HotObject>,
    count: usize,
) -> Vec<HotObject> {
    let mut sums = foldhash::HashMap::<_, u64>::default();
    for it in objects {
        *sums.entry((it.name, it.type_name, it.made_at)).or_default() += it.conflicts;
    }
    let mut ranked = Vec::from_iter(sums.into_iter().map(|(object, sum)| (!sum, object)));
    ranked.sort_unstable();
    let rebuilt = |(inverted, (name, type_name, made_at)): (u64, _)| HotObject {
        name,
        type_name,
        made_at,
        conflicts: !inverted,
    };
    ranked.into_iter().take(count).map(rebuilt).collect()
}

/// One worker's conflicts, by object, in bounded memory.
///
/// When it is full, a new object cancels one conflict of every other (Misra and Gries, 1982). So no
/// count is too high, and an object with over a 64th of all conflicts is always there.
#[derive(Default)]
pub(crate) struct Tally(Vec<(Identity, u64)>);

impl Tally {
    pub(crate) fn add(&mut self, object: Identity) {
        if let Some((_, count)) = self.0.iter_mut().find(|(other, _)| *other == object) {
            *count += 1;
        } else if self.0.len() < OBJECTS_MAX {
            self.0.push((object, 1));
        } else {
            self.0.iter_mut().for_each(|(_, count)| *count -= 1);
            self.0.retain(|&(_, count)| count > 0);
        }
    }

    pub(crate) fn objects(&self) -> Vec<HotObject> {
        let hot = |(object, count): &(Identity, u64)| HotObject::new(object, *count);
        self.0.iter().map(hot).collect()
    }
}

#[cfg(all(test, not(keylane_loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_frequent_object_outlasts_any_number_of_rare_ones() {
        let named = |name: String| Identity {
            made_at: Location::caller(),
            name: Some(name.into()),
            type_name: "a::B<c::D, (u8, e::f::G)>",
        };
        let mut tally = Tally::default();
        for number in 0..10_000 {
            let is_frequent = number % 10 == 9;
            tally.add(named(if is_frequent { 0 } else { number + 1 }.to_string()));
        }
        assert!(tally.objects().len() <= OBJECTS_MAX);
        let first = &hottest(tally.objects(), 1)[0];
        assert_eq!(first.name.as_deref(), Some("0"));
        assert_eq!(first.type_name, "B<D, (u8, G)>");
        assert!((800..=1_000).contains(&first.conflicts));
    }
}
