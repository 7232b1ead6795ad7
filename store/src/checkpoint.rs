//! Replaces all logs but the last by data files, while writers go on.
//!
//! 1. The writer has begun a new log.
//! 2. Each open collection that the old logs change is saved from a snapshot of its own. It may
//!    show some changes of the new log already, and replaying those again does no harm.
//! 3. A collection that is not open has unknown types. Its changes are carried over as they are.
//! 4. The new log is synced past all the snapshots. Otherwise a crash could leave a part of a
//!    transaction in one data file, and nothing of it anywhere else.
//! 5. A new manifest names the data files. Only then are the old files removed.

use std::collections::HashSet;

use crate::catalog::Slot;
use crate::format::change::{Action, Body, Change};
use crate::format::frame::FrameWriter;
use crate::format::manifest::{FileRef, Record};
use crate::progress::lock;
use crate::store::Shared;
use crate::{Error, Storable};

/// A frame of a data file ends at the first change past this size.
const FRAME_BYTES: usize = 256 << 10;

/// A data file that is being written.
pub(crate) struct DataFile {
    frames: FrameWriter,
    collection: u32,
    changes: u64,
}

impl DataFile {
    pub(crate) fn put<K: Storable + Eq, V: Storable>(
        &mut self,
        key: &K,
        value: &V,
    ) -> Result<(), Error> {
        let body = Body::encode::<K, K, V>(key, Some(value));
        self.add(Action::Put, body.map_err(|refusal| *refusal)?.as_ref())
    }

    #[inline]
    fn add(&mut self, action: Action, body: &[u8]) -> Result<(), Error> {
        let change = Change {
            collection: self.collection,
            action,
            body,
        };
        change.write(self.frames.buffer());
        self.changes += 1;
        self.frames.write_frame_of(FRAME_BYTES)
    }
}

struct Checkpoint<'a> {
    shared: &'a Shared,
    /// The files that no manifest names yet. They are removed if the checkpoint fails.
    drafts: Vec<String>,
}

/// `changed` has the sorted indices of the collections that the old logs change.
pub(crate) fn checkpoint(shared: &Shared, changed: &[usize]) -> Result<(), Error> {
    let mut checkpoint = Checkpoint {
        shared,
        drafts: Vec::new(),
    };
    let (slots, mut records) = (shared.catalog.slots(), Vec::new());
    for (index, slot) in slots.iter().enumerate() {
        let record = checkpoint.save(index, slot, changed.binary_search(&index).is_ok())?;
        records.extend(record.map(|record| (index, record)));
    }
    let durable = shared.progress.sync(keylane::snapshot(&shared.log)?)?;
    shared.disk.sync_names().map_err(shared.disk.about(""))?;

    // If writing the manifest fails, it is unknown which one the folder has. So all files stay.
    checkpoint.drafts.clear();
    let mut unused: HashSet<String> = HashSet::new();
    shared.update_manifest(|manifest| {
        unused.extend(manifest.file_names());
        manifest.logs.drain(..manifest.logs.len() - 1);
        manifest.last_log().bytes = durable.log_bytes;
        for (index, record) in records {
            manifest.collections[index] = record;
        }
        manifest
            .file_names()
            .for_each(|name| _ = unused.remove(&name));
    })?;
    slots.iter().for_each(|slot| slot.forget_changes());
    (unused.iter()).try_for_each(|name| shared.disk.remove(name).map_err(shared.disk.about(name)))
}

impl Checkpoint<'_> {
    /// Returns the collection's new record, if it needs one.
    fn save(
        &mut self,
        index: usize,
        slot: &Slot,
        is_changed: bool,
    ) -> Result<Option<Record>, Error> {
        let mut record = lock(&self.shared.manifest).collections[index].clone();
        let contents = slot.contents();
        if let Some(collection) = contents.open.clone() {
            drop(contents);
            if !is_changed && record.carried.is_empty() {
                return Ok(None);
            }
            let (base, entries) = self.write(index, |file| collection.save(file))?;
            (record.base, record.entries, record.carried) = (Some(base), entries, Vec::new());
        } else if is_changed {
            let mut rest = &contents.changes[..];
            let mut changes = std::iter::from_fn(|| Change::take(&mut rest));
            let copy =
                |file: &mut DataFile| changes.try_for_each(|it| file.add(it.action, it.body));
            record.carried.push(self.write(index, copy)?.0);
        } else {
            return Ok(None);
        }
        Ok(Some(record))
    }

    /// Writes a data file, and returns it with the number of its changes.
    fn write(
        &mut self,
        index: usize,
        fill: impl FnOnce(&mut DataFile) -> Result<(), Error>,
    ) -> Result<(FileRef, u64), Error> {
        self.shared.progress.check()?;
        let mut new = lock(&self.shared.manifest).new_file();
        self.drafts.push(new.data_name());
        let mut file = DataFile {
            frames: self.shared.data_file(new).create()?,
            collection: index as u32,
            changes: 0,
        };
        fill(&mut file)?;
        file.frames.write_frame_of(1)?;
        file.frames.sync()?;
        new.bytes = file.frames.length;
        Ok((new, file.changes))
    }
}

impl Drop for Checkpoint<'_> {
    /// Removes the drafts. The disk may be full, and opening the store again needs a little room.
    fn drop(&mut self) {
        for name in &self.drafts {
            let _ = self.shared.disk.remove(name);
        }
    }
}
