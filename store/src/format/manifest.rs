//! The one file that says which other files make up the store. It is only ever replaced whole.

use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read};

use keylane_persistence::codec;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::Error;
use crate::disk::Disk;

pub(crate) const NAME: &str = "manifest";
pub(crate) const DRAFT: &str = "manifest.draft";
const MAGIC: &[u8] = b"keylane store\n";
const VERSION: u32 = 1;

/// A log file or a data file.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct FileRef {
    pub(crate) number: u64,
    /// Its length. The last log of a store that is not closed may have grown beyond it.
    pub(crate) bytes: u64,
}

impl FileRef {
    pub(crate) fn log_name(self) -> String {
        format!("{:08}.log", self.number)
    }

    pub(crate) fn data_name(self) -> String {
        format!("{:08}.data", self.number)
    }
}

/// The file's number, if a store would give a file this name.
pub(crate) fn number_of(name: &str) -> Option<u64> {
    let digits = name.strip_suffix(".log").or(name.strip_suffix(".data"))?;
    digits
        .parse()
        .ok()
        .filter(|number: &u64| format!("{number:08}") == digits)
}

/// A collection is its base, then its carried changes, then its changes in the logs.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Record {
    pub(crate) name: String,
    /// Its kind and the outlines of its types, in words.
    pub(crate) description: String,
    /// A data file with a put for each entry, and how many there are.
    pub(crate) base: Option<FileRef>,
    pub(crate) entries: u64,
    /// Data files with changes from logs that were retired while the collection was not open.
    pub(crate) carried: Vec<FileRef>,
}

impl Record {
    pub(crate) fn base_bytes(&self) -> u64 {
        self.base.map_or(0, |base| base.bytes)
    }

    pub(crate) fn files(&self) -> impl Iterator<Item = FileRef> {
        self.base.iter().chain(&self.carried).copied()
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Manifest {
    /// Random, and a part of every frame's checksum, so that another store's files do not pass.
    pub(crate) salt: u64,
    /// The highest number that a file has been given.
    pub(crate) last_number: u64,
    pub(crate) is_closed: bool,
    /// Oldest first. There is at least one.
    pub(crate) logs: Vec<FileRef>,
    /// A change names its collection by the index here.
    pub(crate) collections: Vec<Record>,
}

impl Manifest {
    pub(crate) fn new() -> Self {
        let mut manifest = Self {
            salt: RandomState::new().hash_one(()),
            last_number: 0,
            is_closed: false,
            logs: Vec::new(),
            collections: Vec::new(),
        };
        manifest.logs = vec![manifest.new_file()];
        manifest
    }

    pub(crate) fn new_file(&mut self) -> FileRef {
        self.last_number += 1;
        FileRef {
            number: self.last_number,
            bytes: 0,
        }
    }

    pub(crate) fn last_log(&mut self) -> &mut FileRef {
        self.logs.last_mut().expect("there is a log")
    }

    pub(crate) fn data_files(&self) -> impl Iterator<Item = FileRef> {
        self.collections.iter().flat_map(Record::files)
    }

    pub(crate) fn file_names(&self) -> impl Iterator<Item = String> {
        let logs = self.logs.iter().map(|log| log.log_name());
        logs.chain(self.data_files().map(FileRef::data_name))
    }

    pub(crate) fn read(disk: &(dyn Disk + 'static)) -> Result<Self, Error> {
        let mut bytes = Vec::new();
        let read = |mut file: Box<dyn Read>| file.read_to_end(&mut bytes);
        (disk.read_from(NAME, 0).and_then(read)).map_err(disk.about(NAME))?;
        let versioned = bytes.strip_prefix(MAGIC).and_then(<[u8]>::first_chunk);
        let version = versioned.map(|version| u32::from_le_bytes(*version));
        // A later format may check itself in another way.
        match version {
            Some(VERSION) => {}
            None | Some(0) => return Err(disk.damaged(NAME, "it is not a store's manifest")),
            Some(version) => {
                let path = disk.path().join(NAME);
                return Err(Error::Version { path, version });
            }
        }
        Self::parse(&bytes).map_err(|problem| disk.damaged(NAME, problem))
    }

    fn parse(bytes: &[u8]) -> Result<Self, &'static str> {
        let is_intact =
            |(covered, sum): &(&[u8], &[u8; 8])| xxh3_64(covered).to_le_bytes() == **sum;
        let (covered, _) =
            (bytes.split_last_chunk().filter(is_intact)).ok_or("its checksum is wrong")?;
        let mut body = covered
            .get(MAGIC.len() + size_of::<u32>()..)
            .unwrap_or_default();
        let manifest = codec::take::<Self>(&mut body).ok();
        (manifest.filter(|manifest| body.is_empty() && manifest.is_plausible()))
            .ok_or("its contents make no sense")
    }

    fn is_plausible(&self) -> bool {
        let files = self.logs.iter().copied().chain(self.data_files());
        let mut numbers = Vec::from_iter(files.map(|file| file.number));
        numbers.sort_unstable();
        let fits = |record: &Record| record.entries <= record.base_bytes();
        !self.logs.is_empty()
            && numbers.is_sorted_by(|lower, higher| lower < higher)
            && numbers.last() <= Some(&self.last_number)
            && self.last_number < u64::MAX / 2
            && self.collections.iter().all(fits)
    }

    /// After a crash at any moment the folder has the old manifest or this one. The files that it
    /// names have been synced.
    pub(crate) fn write(&self, disk: &(dyn Disk + 'static)) -> Result<(), Error> {
        let mut bytes = [MAGIC, &VERSION.to_le_bytes()].concat();
        codec::append(&mut bytes, self).expect("it has only numbers, texts and lists");
        bytes.extend(xxh3_64(&bytes).to_le_bytes());
        let draft = || -> io::Result<()> {
            let mut file = disk.create(DRAFT)?;
            file.write_at(0, &bytes)?;
            file.sync()
        };
        draft().map_err(disk.about(DRAFT))?;
        disk.rename(DRAFT, NAME).map_err(disk.about(NAME))?;
        disk.sync_names().map_err(disk.about(""))
    }
}
