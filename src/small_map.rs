//! A map that needs no allocation for its first entry.

use foldhash::HashMap;

/// A speculative task often has one entry in each of its maps. What it allocates is read and
/// freed on another core, one task at a time, so each allocation costs several cache misses there.
pub(crate) struct SmallMap<V> {
    first: Option<(usize, V)>,
    rest: Option<HashMap<usize, V>>,
}

impl<V> Default for SmallMap<V> {
    fn default() -> Self {
        Self {
            first: None,
            rest: None,
        }
    }
}

impl<V> SmallMap<V> {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.first.is_none()
    }

    pub(crate) fn get(&self, key: usize) -> Option<&V> {
        match &self.first {
            Some((first, value)) if *first == key => Some(value),
            _ => self.rest.as_ref()?.get(&key),
        }
    }

    pub(crate) fn get_mut(&mut self, key: usize) -> Option<&mut V> {
        match &mut self.first {
            Some((first, value)) if *first == key => Some(value),
            _ => self.rest.as_mut()?.get_mut(&key),
        }
    }

    pub(crate) fn get_or_insert_with(&mut self, key: usize, new: impl FnOnce() -> V) -> &mut V {
        if self.first.as_ref().is_none_or(|(first, _)| *first == key) {
            return &mut self.first.get_or_insert_with(|| (key, new())).1;
        }
        let rest = self.rest.get_or_insert_default();
        rest.entry(key).or_insert_with(new)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (usize, &V)> {
        let first = self.first.iter().map(|(key, value)| (*key, value));
        first.chain(self.rest.iter().flatten().map(|(key, value)| (*key, value)))
    }

    pub(crate) fn into_entries(self) -> impl Iterator<Item = (usize, V)> {
        self.first
            .into_iter()
            .chain(self.rest.into_iter().flatten())
    }
}
