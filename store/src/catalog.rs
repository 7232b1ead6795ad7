//! The store's collections by name, and loading one when it is first asked for.

use std::any::{Any, type_name};
use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};

use keylane::{Tx, TxResult, atomically};

use crate::Error;
use crate::collections::{Journal, Load, Save};
use crate::format::change::{Change, Decoded};
use crate::format::frame::FrameReader;
use crate::format::manifest::{Manifest, Record};
use crate::progress::lock;
use crate::store::Shared;

/// How many changes are replayed in one transaction.
const REPLAYED_AT_ONCE: usize = 1_024;
/// Opening a collection asks for a checkpoint if it has this many files of carried changes, or if
/// they are larger than its base by this much. Otherwise runs that write it and runs that do not
/// open it, in turns, would keep its whole history.
const CARRIED_FILES_MAX: usize = 4;
const CARRIED_BYTES_MAX: u64 = 64 << 10;

#[derive(Default)]
pub(crate) struct Contents {
    pub(crate) open: Option<Arc<dyn Save>>,
    /// Until it is open, its changes in the logs.
    pub(crate) changes: Vec<u8>,
}

/// One collection. Its lock is held while it is loaded, and while its changes are carried over.
#[derive(Default)]
pub(crate) struct Slot(Mutex<Contents>);

impl Slot {
    pub(crate) fn contents(&self) -> MutexGuard<'_, Contents> {
        lock(&self.0)
    }

    /// Called once the manifest names a file that has these changes. A collection that is opened
    /// just before gets them twice, which gives the same result.
    pub(crate) fn forget_changes(&self) {
        self.contents().changes = Vec::new();
    }
}

struct Slots {
    /// In the manifest's order.
    all: Vec<Arc<Slot>>,
    by_name: HashMap<String, usize>,
}

pub(crate) struct Catalog(Mutex<Slots>);

impl Catalog {
    pub(crate) fn new(manifest: &Manifest, changes: Vec<Vec<u8>>) -> Self {
        let slot = |changes: Vec<u8>| {
            Arc::new(Slot(Mutex::new(Contents {
                open: None,
                changes,
            })))
        };
        let names = manifest.collections.iter().map(|it| it.name.clone());
        Self(Mutex::new(Slots {
            all: changes.into_iter().map(slot).collect(),
            by_name: names.zip(0..).collect(),
        }))
    }

    pub(crate) fn slots(&self) -> Vec<Arc<Slot>> {
        lock(&self.0).all.clone()
    }
}

impl Shared {
    /// The collection `name`, which is made or loaded if it is not open yet.
    pub(crate) fn collection<C: Load>(&self, name: &str, initial: C::Initial) -> Result<C, Error> {
        let (position, description) = (keylane::snapshot(&self.log)?, C::describe()?);
        let (index, slot) = self.slot(name, &description)?;
        let mut contents = slot.contents();
        let record = lock(&self.manifest).collections[index].clone();
        let loader = Loader {
            shared: self,
            record: &record,
            asked: type_name::<C>(),
        };
        if record.description != description {
            return Err(loader.other_types(format!("it is {}", record.description)));
        }
        if let Some(open) = &contents.open {
            let same = <dyn Any>::downcast_ref::<C>(&**open).cloned();
            return same.ok_or_else(|| loader.other_types("it is open with other types".into()));
        }
        let collection: C = loader.load_base(initial, Journal::new(self, index))?;
        loader.load_changes(&collection, &contents.changes)?;
        if record.files().next().is_none() && contents.changes.is_empty() {
            collection.log_initial()?;
        }
        *contents = Contents {
            open: Some(Arc::new(collection.clone())),
            changes: Vec::new(),
        };
        let carried_bytes: u64 = record.carried.iter().map(|file| file.bytes).sum();
        if record.carried.len() >= CARRIED_FILES_MAX
            || carried_bytes > record.base_bytes() + CARRIED_BYTES_MAX
        {
            self.progress.request_checkpoint(position);
        }
        Ok(collection)
    }

    /// A new collection is in the manifest before any change can name it.
    fn slot(&self, name: &str, description: &str) -> Result<(usize, Arc<Slot>), Error> {
        let slots = &mut *lock(&self.catalog.0);
        if !slots.by_name.contains_key(name) {
            let record = Record {
                name: name.into(),
                description: description.into(),
                ..Record::default()
            };
            self.update_manifest(|manifest| manifest.collections.push(record))?;
            slots.by_name.insert(name.into(), slots.all.len());
            slots.all.push(Arc::default());
        }
        let index = slots.by_name[name];
        Ok((index, slots.all[index].clone()))
    }
}

struct Loader<'a> {
    shared: &'a Shared,
    record: &'a Record,
    asked: &'static str,
}

impl Loader<'_> {
    fn other_types(&self, difference: String) -> Error {
        // Module paths would only lengthen the message.
        let words = self.asked.split_inclusive(['<', '>', '(', '[', ' ', ',']);
        Error::OtherTypes {
            name: self.record.name.clone(),
            asked: words.filter_map(|word| word.rsplit("::").next()).collect(),
            difference,
        }
    }

    fn other_shape(&self) -> Error {
        self.other_types("it was stored with other fields, variants or inner types".into())
    }

    fn load_changes<C: Load>(&self, collection: &C, logged: &[u8]) -> Result<(), Error> {
        for &file in &self.record.carried {
            let mut frames = self.shared.data_file(file).read(file.bytes)?;
            while frames.advance_or_refuse()? {
                if !self.replay(collection, &frames.changes)? {
                    return Err(frames.file.damaged(NO_SENSE));
                }
            }
        }
        // Recovery has made sure that these are whole changes.
        self.replay(collection, logged).map(drop)
    }

    fn load_base<C: Load>(&self, initial: C::Initial, journal: Journal) -> Result<C, Error> {
        let name = &self.record.name;
        let Some(base) = self.record.base else {
            return Ok(C::from_entries(std::iter::empty(), initial, name, journal));
        };
        let (mut frames, mut used) = (self.shared.data_file(base).read(base.bytes)?, 0);
        let mut error = None;
        let next = || {
            (self.next_entry::<C>(&mut frames, &mut used)).unwrap_or_else(|it| {
                error = Some(it);
                None
            })
        };
        let entries = Counted {
            entries: std::iter::from_fn(next).fuse(),
            left: usize::try_from(self.record.entries).unwrap_or(0),
        };
        let collection = C::from_entries(entries, initial, name, journal);
        error.map_or(Ok(collection), Err)
    }

    /// The next put of a base. `used` is how much of the reader's frame has been read.
    #[inline]
    fn next_entry<C: Load>(
        &self,
        frames: &mut FrameReader,
        used: &mut usize,
    ) -> Result<Option<Entry<C>>, Error> {
        while *used == frames.changes.len() {
            if !frames.advance_or_refuse()? {
                return Ok(None);
            }
            *used = 0;
        }
        let mut rest = &frames.changes[*used..];
        let change = Change::take(&mut rest);
        *used = frames.changes.len() - rest.len();
        match change.map(Change::decode) {
            Some(Some(Decoded::Put(key, value))) => Ok(Some((key, value))),
            Some(None) => Err(self.other_shape()),
            _ => Err(frames.file.damaged(NO_SENSE)),
        }
    }

    /// Returns false if `bytes` are not whole changes.
    fn replay<C: Load>(&self, collection: &C, mut bytes: &[u8]) -> Result<bool, Error> {
        let mut changes = Vec::new();
        while !bytes.is_empty() {
            changes.clear();
            while !bytes.is_empty() && changes.len() < REPLAYED_AT_ONCE {
                let Some(change) = Change::take(&mut bytes) else {
                    return Ok(false);
                };
                changes.push(change);
            }
            let apply_all = |tx: &mut Tx<'_>| -> TxResult<bool> {
                for change in &changes {
                    let Some(decoded) = change.decode() else {
                        return Ok(false);
                    };
                    collection.apply(tx, decoded)?;
                }
                Ok(true)
            };
            if !atomically(apply_all)? {
                return Err(self.other_shape());
            }
        }
        Ok(true)
    }
}

type Entry<C> = (<C as Load>::Key, <C as Load>::Value);

const NO_SENSE: &str = "a change in it makes no sense";

/// Tells a hash map how many entries are coming, so that it is made at its size.
struct Counted<I> {
    entries: I,
    left: usize,
}

impl<I: Iterator> Iterator for Counted<I> {
    type Item = I::Item;

    #[inline]
    fn next(&mut self) -> Option<I::Item> {
        self.left = self.left.saturating_sub(1);
        self.entries.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, None)
    }
}
