//! The old values that a collection's views need, each kept once for all of them.
//!
//! Views are numbered in the order of their cuts. A writer saves a part of the collection once, for
//! the views after the part's note and up to the newest. So a write's cost does not depend on how
//! many views there are.
//!
//! A writer only appends to the *log*, since a search would miss the cache and double a small
//! write's time. Readers move the log into the *store*, whose index finds a view's version of a
//! part. There each version belongs to the newest view that needs it. When that view leaves, its
//! versions pass to the one before, unless they are too new for that.
//!
//! The store is locked before the log, and writers lock only the log. Nobody waits for a
//! transaction's lock while holding either. The two atomics are `Relaxed`: they are written under
//! the log's mutex, and a reader that must see a write has taken the writer's object after it.

pub(super) mod pages;
pub(super) mod runs;

use std::any::Any;
use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use super::hold::Loss;
use crate::collections::raw::Recorder;
use crate::error::{Panic, contain};
use crate::sync::{Mutex, MutexGuard};
use crate::tx::drop_flat;

/// The first and the last of the views that a version is for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Validity {
    pub(super) first: u64,
    pub(super) last: u64,
}

impl Validity {
    pub(super) fn includes(self, view: u64) -> bool {
        (self.first..=self.last).contains(&view)
    }
}

/// Finds versions again. Its methods may run a user's `Ord` or `Clone`, and so may panic.
pub(super) trait Index: Default + Send + 'static {
    /// What a writer saves.
    type Version: Send;
    /// Names a version's part of the collection.
    type Part: Send;
    /// A version, and anything else of the user's that goes with it.
    type Removed;
    /// What writers share under the log's mutex.
    type Shared: Default + Send;

    /// The last view that the part has a version for already, if its writer may not have known.
    fn note_before(&self, _version: &Self::Version) -> u64 {
        0
    }

    /// Hands the version back if the index has it already.
    fn add(
        &mut self,
        version: Self::Version,
        validity: Validity,
    ) -> Result<Self::Part, Self::Version>;

    fn remove(&mut self, part: &Self::Part, validity: Validity) -> Option<Self::Removed>;
}

/// The views after `after` and up to `newest`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Wanted {
    pub(super) after: u64,
    pub(super) newest: u64,
}

/// `Default` for a struct whose fields all have it, whatever its parameter is.
macro_rules! default_by_fields {
    ($name:ident<$parameter:ident $(: $bound:path)?> { $($field:ident),+ }) => {
        impl<$parameter $(: $bound)?> Default for $name<$parameter> {
            fn default() -> Self {
                Self { $($field: Default::default()),+ }
            }
        }
    };
}

default_by_fields!(News<V> { joined, versions, runs, lost });
default_by_fields!(Log<I: Index> { news, shared, views });
default_by_fields!(Store<I: Index> { index, members, garbage });
default_by_fields!(History<I: Index> { newest, has_news, log, store });

struct News<V> {
    joined: Vec<(u64, Arc<Loss>)>,
    versions: Vec<V>,
    /// Who wants each run of `versions`, and the run's length.
    runs: Vec<(Wanted, usize)>,
    lost: Vec<(Wanted, Panic)>,
}

struct Log<I: Index> {
    news: News<I::Version>,
    shared: I::Shared,
    views: usize,
}

struct Member<P> {
    loss: Arc<Loss>,
    versions: BTreeMap<Validity, Vec<P>>,
}

pub(super) struct Store<I: Index> {
    pub(super) index: I,
    members: BTreeMap<u64, Member<I::Part>>,
    /// What no view needs. It is dropped where a destructor may start a transaction.
    garbage: Vec<I::Version>,
}

impl<I: Index> Store<I> {
    fn spoil(&self, Wanted { after, newest }: Wanted, panic: &Panic) {
        let members = self
            .members
            .range(after + 1..)
            .take_while(|&(&it, _)| it <= newest);
        members.for_each(|(_, member)| member.loss.record(panic));
    }

    fn absorb(&mut self, news: News<I::Version>) {
        for (view, loss) in news.joined {
            let versions = BTreeMap::new();
            self.members.insert(view, Member { loss, versions });
        }
        news.lost
            .iter()
            .for_each(|(wanted, panic)| self.spoil(*wanted, panic));
        let mut versions = news.versions.into_iter();
        for (wanted, count) in news.runs {
            let mut run = versions.by_ref().take(count);
            while let Err(panic) = contain(|| self.add(wanted, &mut run)) {
                self.spoil(wanted, &panic);
            }
        }
    }

    fn add(&mut self, wanted: Wanted, run: &mut impl Iterator<Item = I::Version>) {
        let last = self
            .members
            .range(..=wanted.newest)
            .next_back()
            .map_or(0, |it| *it.0);
        // A lone view's repeats are refused by the index, with no need to look for them.
        let is_alone = self.members.len() == 1;
        let note_of = |index: &I, version: &_| {
            if is_alone {
                0
            } else {
                index.note_before(version)
            }
        };
        let mut run = run.peekable();
        // Versions with the same note, as most are, share the search for their views.
        while let Some(version) = run.peek() {
            let note = note_of(&self.index, version);
            let first = self.members.range(wanted.after.max(note) + 1..).next();
            let validity = Validity {
                first: first.map_or(u64::MAX, |it| *it.0),
                last,
            };
            let owner = self
                .members
                .get_mut(&last)
                .filter(|_| validity.first <= last);
            let mut parts = owner.map(|owner| owner.versions.entry(validity).or_default());
            while let Some(version) = run.next_if(|it| note_of(&self.index, it) == note) {
                match &mut parts {
                    None => self.garbage.push(version),
                    Some(parts) => match self.index.add(version, validity) {
                        Ok(part) => parts.push(part),
                        Err(repeat) => self.garbage.push(repeat),
                    },
                }
            }
        }
    }

    /// Removes a view, and returns the number of the one before it, or 0, and what is left to drop.
    fn remove(&mut self, view: u64) -> (u64, Box<dyn Any>) {
        let mut versions = self
            .members
            .remove(&view)
            .map(|it| it.versions)
            .unwrap_or_default();
        let before = self.members.range_mut(..view).next_back();
        let number = before.as_ref().map_or(0, |it| *it.0);
        let unneeded = versions.split_off(&Validity {
            first: number + 1,
            last: 0,
        });
        if let Some((_, heir)) = before {
            // The smaller goes into the larger, so that no version is passed on many times.
            if heir.versions.len() < versions.len() {
                mem::swap(&mut heir.versions, &mut versions);
            }
            for (validity, mut parts) in versions {
                let kept = heir.versions.entry(validity).or_default();
                if kept.len() < parts.len() {
                    mem::swap(kept, &mut parts);
                }
                kept.append(&mut parts);
            }
        }
        let mut removed = Vec::new();
        for (&validity, parts) in &unneeded {
            // After a panic the version stays until the last view leaves.
            let remove = |part| contain(|| self.index.remove(part, validity)).ok().flatten();
            removed.extend(parts.iter().filter_map(remove));
        }
        (
            number,
            Box::new((removed, unneeded, mem::take(&mut self.garbage))),
        )
    }
}

pub(super) struct History<I: Index> {
    newest: AtomicU64,
    has_news: AtomicBool,
    log: Mutex<Log<I>>,
    store: Mutex<Store<I>>,
}

impl<I: Index> Recorder for History<I> {
    #[inline]
    fn newest(&self) -> u64 {
        self.newest.load(Relaxed)
    }
}

impl<I: Index> History<I> {
    /// Adds a view, with a higher number than any before. The caller holds the coarse lock.
    pub(super) fn join(&self, view: u64, loss: &Arc<Loss>) {
        let mut log = self.log.lock();
        log.news.joined.push((view, loss.clone()));
        log.views += 1;
        self.newest.store(view, Relaxed);
        self.has_news.store(true, Relaxed);
    }

    /// Logs what `copy` gives, if anything. Its panic spoils the views, and does not reach the writer.
    #[inline]
    pub(super) fn append(
        &self,
        wanted: Wanted,
        copy: impl FnOnce(&mut I::Shared) -> Option<I::Version>,
    ) {
        let Log { news, shared, .. } = &mut *self.log.lock();
        match contain(|| copy(shared)) {
            Ok(None) => return,
            Ok(Some(version)) => {
                news.versions.push(version);
                match news.runs.last_mut() {
                    Some((last, count)) if *last == wanted => *count += 1,
                    _ => news.runs.push((wanted, 1)),
                }
            }
            Err(panic) => news.lost.push((wanted, panic)),
        }
        self.has_news.store(true, Relaxed);
    }

    /// All that has been saved so far.
    #[inline]
    pub(super) fn store(&self) -> MutexGuard<'_, Store<I>> {
        let mut store = self.store.lock();
        if self.has_news.load(Relaxed) {
            self.catch_up(&mut store);
        }
        store
    }

    #[cold]
    fn catch_up(&self, store: &mut Store<I>) {
        let mut log = self.log.lock();
        self.has_news.store(false, Relaxed);
        let news = mem::take(&mut log.news);
        drop(log);
        store.absorb(news);
    }

    /// Frees what no view needs. The caller is in no transaction.
    pub(super) fn drop_garbage(&self) {
        let garbage = mem::take(&mut self.store().garbage);
        drop_flat(Box::new(garbage));
    }

    /// Removes a view, and returns what was kept for it alone, for the caller to drop.
    pub(super) fn leave(&self, view: u64) -> Box<dyn Any> {
        let (mut store, mut log) = (self.store.lock(), self.log.lock());
        if log.views == 1 {
            self.newest.store(0, Relaxed);
            return Box::new((mem::take(&mut *store), mem::take(&mut *log)));
        }
        log.views -= 1;
        drop(log);
        self.catch_up(&mut store);
        let (before, garbage) = store.remove(view);
        // A later view may have joined meanwhile.
        let _ = self.newest.compare_exchange(view, before, Relaxed, Relaxed);
        garbage
    }
}
