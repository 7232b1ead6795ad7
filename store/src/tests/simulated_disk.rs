//! A disk that promises only what POSIX does.
//!
//! After a power failure, each sector that has been written since its file's last sync is old, new
//! or zeros beyond the old end, and the file has any length between the two. Any of the changes to
//! names since the folder's last sync may be lost. A sync that fails drops the file's unsynced
//! sectors for good, though reads still show them, as Linux does.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Cursor, Read};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};

use rand::RngExt;

use super::Random;
use crate::disk::{Disk, DiskFile};

/// Small, so that even a short frame can be torn.
const SECTOR: usize = 16;

pub(super) type Files = BTreeMap<String, Vec<u8>>;

#[derive(Clone, Default)]
struct Inode {
    cached: Vec<u8>,
    durable: Vec<u8>,
    dirty: BTreeSet<usize>,
}

impl Inode {
    /// What the disk holds with this length, and with the dirty sectors that `is_written`.
    fn on_disk(&self, length: usize, mut is_written: impl FnMut() -> bool) -> Vec<u8> {
        let mut bytes = self.durable.clone();
        bytes.resize(length, 0);
        for sector in self.dirty.iter().filter(|_| is_written()) {
            let end = ((sector + 1) * SECTOR).min(length).min(self.cached.len());
            let range = (sector * SECTOR).min(end)..end;
            bytes[range.clone()].copy_from_slice(&self.cached[range]);
        }
        bytes
    }
}

/// Names that change together. `None` removes one.
type Naming = Vec<(String, Option<usize>)>;

fn apply(names: &mut BTreeMap<String, usize>, naming: &Naming) {
    for (name, inode) in naming {
        match *inode {
            Some(inode) => names.insert(name.clone(), inode),
            None => names.remove(name),
        };
    }
}

/// The disk and the system's cache at one moment.
#[derive(Clone, Default)]
pub(super) struct Image {
    inodes: Vec<Inode>,
    names: BTreeMap<String, usize>,
    durable_names: BTreeMap<String, usize>,
    namings: Vec<Naming>,
    /// What the test had been told was synced by then.
    pub(super) acknowledged: u64,
}

impl Image {
    pub(super) fn of(files: Files) -> Self {
        let names: BTreeMap<_, _> = files.keys().cloned().zip(0..).collect();
        let inode = |bytes: Vec<u8>| Inode {
            cached: bytes.clone(),
            durable: bytes,
            dirty: BTreeSet::new(),
        };
        Self {
            inodes: files.into_values().map(inode).collect(),
            durable_names: names.clone(),
            names,
            ..Self::default()
        }
    }

    pub(super) fn files(&self) -> Files {
        let file =
            |(name, &inode): (&String, &usize)| (name.clone(), self.inodes[inode].cached.clone());
        self.names.iter().map(file).collect()
    }

    /// Each unsynced change survives with the probability `kept`.
    pub(super) fn after_power_failure(&self, kept: f64, random: &mut Random) -> Self {
        let mut names = self.durable_names.clone();
        for naming in self.namings.iter().filter(|_| random.random_bool(kept)) {
            apply(&mut names, naming);
        }
        let file = |(name, inode): (String, usize)| {
            let inode = &self.inodes[inode];
            let (old, new) = (inode.durable.len(), inode.cached.len());
            let length = match [random.random_bool(kept), random.random_bool(kept)] {
                [false, false] => old,
                [true, false] => random.random_range(old.min(new)..=old.max(new)),
                [_, true] => new,
            };
            (name, inode.on_disk(length, || random.random_bool(kept)))
        };
        Self {
            acknowledged: self.acknowledged,
            ..Self::of(names.into_iter().map(file).collect())
        }
    }

    fn rename(&mut self, naming: Naming) {
        apply(&mut self.names, &naming);
        self.namings.push(naming);
    }
}

type Hook = dyn Fn(&str) + Send + Sync;

#[derive(Default)]
pub(super) struct State {
    pub(super) image: Image,
    /// How many changes have been asked for, and the one that is to fail.
    pub(super) steps: usize,
    pub(super) failing_step: Option<usize>,
    /// The image before each step, if that is wanted.
    history: Option<Vec<Image>>,
    before_open: Option<Arc<Hook>>,
}

#[derive(Clone, Default)]
pub(super) struct SimulatedDisk(Arc<Mutex<State>>);

impl SimulatedDisk {
    pub(super) fn new(image: Image) -> Self {
        let disk = Self::default();
        disk.state().image = image;
        disk
    }

    pub(super) fn recording(self) -> Self {
        self.state().history = Some(Vec::new());
        self
    }

    pub(super) fn before_open(&self, hook: impl Fn(&str) + Send + Sync + 'static) {
        self.state().before_open = Some(Arc::new(hook));
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    /// Every image so far, and the present one.
    pub(super) fn history(&self) -> Vec<Image> {
        let state = self.state();
        state
            .history
            .iter()
            .flatten()
            .chain([&state.image])
            .cloned()
            .collect()
    }

    pub(super) fn has_failed(&self) -> bool {
        let state = self.state();
        state.failing_step.is_some_and(|step| step < state.steps)
    }

    /// `change` is told whether it fails.
    fn step<R>(&self, change: impl FnOnce(&mut Image, bool) -> R) -> io::Result<R> {
        let state = &mut *self.state();
        state
            .history
            .iter_mut()
            .for_each(|history| history.push(state.image.clone()));
        let fails = state.failing_step == Some(state.steps);
        state.steps += 1;
        let result = change(&mut state.image, fails);
        match fails {
            true => Err(io::ErrorKind::StorageFull.into()),
            false => Ok(result),
        }
    }

    fn step_or_nothing<R>(&self, change: impl FnOnce(&mut Image) -> R) -> io::Result<R> {
        self.step(|image, fails| (!fails).then(|| change(image)))
            .map(Option::unwrap)
    }
}

impl Disk for SimulatedDisk {
    fn path(&self) -> &Path {
        Path::new("simulated")
    }

    fn list(&self) -> io::Result<Vec<(String, u64)>> {
        let files = self.state().image.files().into_iter();
        Ok(files
            .map(|(name, bytes)| (name, bytes.len() as u64))
            .collect())
    }

    fn read_from(&self, name: &str, offset: u64) -> io::Result<Box<dyn Read>> {
        let image = &self.state().image;
        let inode = image.names.get(name).ok_or(io::ErrorKind::NotFound)?;
        Ok(Box::new(Cursor::new(
            image.inodes[*inode].cached[offset as usize..].to_vec(),
        )))
    }

    fn open(&self, name: &str) -> io::Result<Box<dyn DiskFile>> {
        let hook = self.state().before_open.clone();
        hook.inspect(|hook| hook(name));
        let inode = self.step_or_nothing(|image| {
            if !image.names.contains_key(name) {
                image.rename(vec![(name.into(), Some(image.inodes.len()))]);
                image.inodes.push(Inode::default());
            }
            image.names[name]
        })?;
        Ok(Box::new(OpenFile(self.clone(), inode)))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.step_or_nothing(|image| {
            image.rename(vec![
                (from.into(), None),
                (to.into(), Some(image.names[from])),
            ])
        })
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.step_or_nothing(|image| image.rename(vec![(name.into(), None)]))
    }

    fn sync_names(&self) -> io::Result<()> {
        self.step_or_nothing(|image| {
            (image.durable_names, image.namings) = (image.names.clone(), Vec::new())
        })
    }
}

struct OpenFile(SimulatedDisk, usize);

impl DiskFile for OpenFile {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.0.step(|image, fails| {
            let (inode, bytes) = (
                &mut image.inodes[self.1],
                &bytes[..bytes.len() >> u8::from(fails)],
            );
            let range = offset as usize..offset as usize + bytes.len();
            inode.cached.resize(range.end.max(inode.cached.len()), 0);
            inode.dirty.extend(range.clone().map(|byte| byte / SECTOR));
            inode.cached[range].copy_from_slice(bytes);
        })
    }

    fn truncate(&mut self, length: u64) -> io::Result<()> {
        self.0
            .step_or_nothing(|image| image.inodes[self.1].cached.truncate(length as usize))
    }

    fn sync(&mut self) -> io::Result<()> {
        self.0.step(|image, fails| {
            let inode = &mut image.inodes[self.1];
            inode.durable = inode.on_disk(inode.cached.len(), || !fails);
            inode.dirty.clear();
        })
    }
}
