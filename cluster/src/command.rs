//! Transactions as data: what a user implements, and what it sees while it runs.

use std::borrow::Borrow;
use std::cell::OnceCell;
use std::fmt::{self, Debug};
use std::hash::Hash;
use std::panic::{self, AssertUnwindSafe};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::codec;

/// Declared keys are searched one by one, so their number is bounded.
pub(crate) const KEYS_MAX: usize = 1_024;

/// A transaction that can be sent to another machine.
///
/// All three methods must be deterministic: their results may depend on their arguments alone,
/// never on a clock, a random seed or the order of a `HashMap`. A command that spans processes runs
/// on each of them, and each keeps the writes to its own keys.
///
/// The encoding is not self-describing, so serde's `flatten`, `tag`, `untagged` and
/// `skip_serializing_if` cannot be used in these types. A value that needs one gives
/// [`Error::Encoding`](crate::Error::Encoding) when it is sent or saved, and never reaches a
/// checkpoint.
pub trait Command: Serialize + DeserializeOwned + Send + Sync + 'static {
    /// What names an entry.
    type Key: Clone + Eq + Hash + Serialize + DeserializeOwned + Send + Sync + 'static;
    /// What an entry holds.
    type Value: Clone + Serialize + DeserializeOwned + Send + Sync + 'static;
    /// What the submitter gets back.
    type Output: Serialize + DeserializeOwned + Send + 'static;

    /// Every key that [`run`](Self::run) may touch: at most 1,024, and repeats are allowed.
    fn keys(&self) -> impl IntoIterator<Item = &Self::Key>;

    /// Reads and writes the declared entries. On an error or a panic nothing is written.
    fn run(&self, entries: &mut Entries<'_, Self::Key, Self::Value>) -> Outcome<Self>;

    /// The key's place on the 64-bit line that is cut into one range a process.
    ///
    /// The default is a hash, which spreads any load. Give keys that are used together
    /// neighbouring positions, and fewer commands will span processes.
    ///
    /// Equal keys must have equal positions, on every machine. The default is XXH3-64 of the
    /// key's encoding, so it fails that where equal keys serialize differently. The run then stops
    /// with an error before two such keys become two entries. Positions of your own are trusted.
    ///
    /// `keylane::Key::hashed` may differ between builds. Where it does, joining calls this with
    /// made-up keys, and builds that disagree refuse each other.
    fn position(key: &Self::Key) -> u64 {
        codec::stable_hash(key)
    }
}

/// What became of one command.
pub type Outcome<C> = Result<<C as Command>::Output, Failure>;

/// Why one command changed nothing. The commands after it still run.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    /// The command gave up, for this reason.
    #[error("{0}")]
    Aborted(String),
    /// The command touched this key, which [`Command::keys`] did not list.
    #[error("the command touched the key {0}, which it did not declare")]
    UndeclaredKey(String),
    /// The command panicked with this message.
    #[error("the command panicked: {0}")]
    Panicked(String),
    /// [`Command::keys`] listed more than 1,024 keys.
    #[error("the command declares more than 1,024 keys")]
    TooManyKeys,
}

pub(crate) struct Entry<'a, K, V> {
    pub(crate) key: &'a K,
    pub(crate) value: Option<V>,
    pub(crate) written: bool,
}

/// The entries that a running command declared.
///
/// Any other key gives [`Failure::UndeclaredKey`], and fails the command even if it ignores that.
pub struct Entries<'a, K, V> {
    pub(crate) declared: SmallVec<[Entry<'a, K, V>; 2]>,
    trespass: OnceCell<Failure>,
}

impl<'a, K, V> Entries<'a, K, V> {
    /// The key's value, if it has one.
    pub fn get<Q>(&self, key: &Q) -> Result<Option<&V>, Failure>
    where
        K: Borrow<Q>,
        Q: Eq + Debug + ?Sized,
    {
        Ok(self.declared[self.find(key)?].value.as_ref())
    }

    /// Sets the key's value and returns the old one.
    pub fn insert<Q>(&mut self, key: &Q, value: V) -> Result<Option<V>, Failure>
    where
        K: Borrow<Q>,
        Q: Eq + Debug + ?Sized,
    {
        Ok(self.write(self.find(key)?).replace(value))
    }

    /// Removes the key's value and returns it.
    pub fn remove<Q>(&mut self, key: &Q) -> Result<Option<V>, Failure>
    where
        K: Borrow<Q>,
        Q: Eq + Debug + ?Sized,
    {
        Ok(self.write(self.find(key)?).take())
    }

    fn write(&mut self, index: usize) -> &mut Option<V> {
        let entry = &mut self.declared[index];
        entry.written = true;
        &mut entry.value
    }

    fn find<Q>(&self, key: &Q) -> Result<usize, Failure>
    where
        K: Borrow<Q>,
        Q: Eq + Debug + ?Sized,
    {
        let found = self
            .declared
            .iter()
            .position(|entry| entry.key.borrow() == key);
        found.ok_or_else(|| {
            let failure = Failure::UndeclaredKey(format!("{key:?}"));
            self.trespass.get_or_init(|| failure.clone());
            failure
        })
    }

    pub(crate) fn new() -> Self {
        Self {
            declared: SmallVec::new(),
            trespass: OnceCell::new(),
        }
    }

    pub(crate) fn declare(&mut self, key: &'a K, value: Option<V>) {
        self.declared.push(Entry {
            key,
            value,
            written: false,
        });
    }

    /// Runs `command` on these copies. Unless it succeeds they must be thrown away.
    pub(crate) fn run<C: Command<Key = K, Value = V>>(&mut self, command: &C) -> Outcome<C> {
        let caught = panic::catch_unwind(AssertUnwindSafe(|| command.run(self)));
        if let Some(failure) = self.trespass.take() {
            return Err(failure);
        }
        caught.unwrap_or_else(|payload| {
            let literal = payload.downcast_ref::<&str>().copied();
            let message = literal.or_else(|| payload.downcast_ref::<String>().map(String::as_str));
            Err(Failure::Panicked(message.unwrap_or("no message").into()))
        })
    }
}

impl<K: Debug, V: Debug> Debug for Entries<'_, K, V> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pairs = self.declared.iter().map(|entry| (entry.key, &entry.value));
        formatter.debug_map().entries(pairs).finish()
    }
}
