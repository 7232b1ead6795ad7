//! The words by which a trace names its operations.

use std::collections::BTreeMap;

use crate::output::{Usage, printable};

/// What a row does to its key.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Action {
    /// Adds 1. Every row of a trace with no operation column does this.
    Count,
    Read,
    Write,
    Delete,
}

const USUAL: [(Action, &[&str]); 3] = [
    (Action::Read, &["get", "read"]),
    (Action::Write, &["set", "put", "insert", "update", "write"]),
    (Action::Delete, &["delete", "del", "remove"]),
];

#[derive(Debug, clap::Args)]
pub(crate) struct WordFlags {
    /// More words that mean a read, beside get and read
    #[arg(long, value_name = "WORDS", value_delimiter = ',', requires = "op")]
    read: Vec<String>,

    /// More words that mean a write, beside set, put, insert, update and write
    #[arg(long, value_name = "WORDS", value_delimiter = ',', requires = "op")]
    write: Vec<String>,

    /// More words that mean a delete, beside delete, del and remove
    #[arg(long, value_name = "WORDS", value_delimiter = ',', requires = "op")]
    delete: Vec<String>,
}

/// Actions by their words in lower case. They are few, so a search is faster than a hash.
#[derive(Debug)]
pub(crate) struct Words(Vec<(String, Action)>);

impl Words {
    /// The usual words and the user's own, which may give a usual one a new meaning.
    pub(crate) fn new(flags: &WordFlags) -> Result<Self, Usage> {
        let mut known = BTreeMap::new();
        for (action, words) in [
            (Action::Read, &flags.read),
            (Action::Write, &flags.write),
            (Action::Delete, &flags.delete),
        ] {
            for word in words
                .iter()
                .map(|word| word.trim())
                .filter(|w| !w.is_empty())
            {
                if *known.entry(word.to_lowercase()).or_insert(action) != action {
                    return Err(Usage(format!(
                        "{word:?} has two meanings; give it to one of --read, --write and --delete"
                    )));
                }
            }
        }
        for (action, words) in USUAL {
            for &word in words {
                known.entry(word.to_owned()).or_insert(action);
            }
        }
        Ok(Self(Vec::from_iter(known)))
    }

    pub(crate) fn action(&self, word: &str) -> Result<Action, String> {
        let find = |word: &str| {
            self.0
                .iter()
                .find(|known| known.0.eq_ignore_ascii_case(word))
        };
        let found = find(word).or_else(|| find(&word.to_lowercase()));
        found.map(|known| known.1).ok_or_else(|| {
            format!(
                "the operation \"{}\" is unknown; say what it means with --read, --write or --delete",
                printable(word)
            )
        })
    }
}
