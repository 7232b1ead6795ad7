//! What the logs hold for each collection, and from that, when a checkpoint is due.

use crate::format::change::Action;
use crate::format::manifest::Manifest;

/// A checkpoint is due when the logs are this many times as large as the bases that it replaces.
/// That bounds both the disk that is used and the share of all writing that goes to checkpoints.
const LOG_FACTOR: u64 = 4;

#[derive(Clone, Copy, Default)]
struct Collection {
    /// The size of its base, and the entries there.
    file_bytes: u64,
    entries: u64,
    /// Whether the logs change it, and how many more removals than puts they have.
    is_changed: bool,
    removals: i64,
}

impl Collection {
    /// About how much of its base is of entries that are gone, if every put adds one.
    fn removed_bytes(&self) -> u64 {
        let removed = u64::try_from(self.removals).unwrap_or(0).min(self.entries);
        let share = u128::from(removed) * u128::from(self.file_bytes);
        share.checked_div(self.entries.into()).unwrap_or(0) as u64
    }
}

#[derive(Default)]
pub(crate) struct Usage {
    collections: Vec<Collection>,
    /// The indices of those that the logs change.
    changed: Vec<usize>,
}

impl Usage {
    fn of(&mut self, index: usize) -> &mut Collection {
        if self.collections.len() <= index {
            self.collections.resize(index + 1, Collection::default());
        }
        &mut self.collections[index]
    }

    pub(crate) fn read_sizes(&mut self, manifest: &Manifest) {
        for (index, record) in manifest.collections.iter().enumerate() {
            let collection = self.of(index);
            collection.file_bytes = record.base_bytes();
            collection.entries = record.entries;
        }
    }

    #[inline]
    pub(crate) fn count(&mut self, index: u32, action: Action) {
        let collection = self.of(index as usize);
        collection.removals = match action {
            Action::Put => collection.removals - 1,
            Action::Remove => collection.removals + 1,
            Action::Clear => collection.entries as i64,
        };
        if !std::mem::replace(&mut collection.is_changed, true) {
            self.changed.push(index as usize);
        }
    }

    /// Whether logs of `log_bytes` are worth a checkpoint, which takes at least `bytes_min`.
    pub(crate) fn is_checkpoint_due(&self, log_bytes: u64, bytes_min: u64) -> bool {
        let changed = || self.changed.iter().map(|&index| &self.collections[index]);
        let file_bytes: u64 = changed().map(|it| it.file_bytes).sum();
        let removed_bytes: u64 = changed().map(Collection::removed_bytes).sum();
        // Removals are small in the log, so they count by what they free.
        log_bytes >= bytes_min.max(LOG_FACTOR * file_bytes)
            || removed_bytes >= bytes_min.max(file_bytes / 2)
    }

    /// Begins to count for a new log. Returns the sorted indices of the collections changed so far.
    pub(crate) fn take_changed(&mut self) -> Vec<usize> {
        for &index in &self.changed {
            let collection = &mut self.collections[index];
            (collection.is_changed, collection.removals) = (false, 0);
        }
        self.changed.sort_unstable();
        std::mem::take(&mut self.changed)
    }
}
