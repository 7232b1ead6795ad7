//! Opens a folder. Everything is read and checked first, and only then is anything written.

use std::collections::{HashMap, HashSet};
use std::io;
use std::sync::Arc;

use crate::Error;
use crate::disk::Disk;
use crate::format::change::Change;
use crate::format::frame::{FrameFile, FrameWriter, HEADER_BYTES};
use crate::format::manifest::{self, FileRef, Manifest};
use crate::usage::Usage;

/// A store's folder, ready to be written.
pub(crate) struct Recovered {
    pub(crate) manifest: Manifest,
    /// Each collection's changes in the logs.
    pub(crate) changes: Vec<Vec<u8>>,
    pub(crate) usage: Usage,
    pub(crate) log: FrameWriter,
}

/// How far a log can be trusted.
struct Extent {
    /// All before this is known to have been synced.
    synced: u64,
    /// The end of the last good frame.
    good: u64,
}

struct Recovery<'a> {
    disk: &'a Arc<dyn Disk>,
    lengths: HashMap<String, u64>,
    salt: u64,
    changes: Vec<Vec<u8>>,
    usage: Usage,
}

pub(crate) fn recover(disk: &Arc<dyn Disk>) -> Result<Recovered, Error> {
    let lengths: HashMap<String, u64> = disk.list().map_err(disk.about(""))?.into_iter().collect();
    if !lengths.contains_key(manifest::NAME) {
        return create(disk, &lengths);
    }
    let mut manifest = Manifest::read(&**disk)?;
    let mut recovery = Recovery {
        disk,
        lengths,
        salt: manifest.salt,
        changes: vec![Vec::new(); manifest.collections.len()],
        usage: Usage::default(),
    };
    manifest
        .data_files()
        .try_for_each(|file| recovery.check_data(file))?;
    let (&last, earlier) = manifest.logs.split_last().expect("there is a log");
    // A log is written only once a manifest names it.
    let is_later = |(name, length): &(&String, &u64)| {
        name.ends_with(".log") && **length > 0 && manifest::number_of(name) > Some(last.number)
    };
    if let Some((name, _)) = recovery.lengths.iter().find(is_later) {
        return Err(disk.damaged(manifest::NAME, format!("it is older than {name}")));
    }
    for &log in earlier {
        recovery.read_log(log, false)?;
    }
    let extent = recovery.read_log(last, !manifest.is_closed)?;

    let log = resume(&recovery.file(last.log_name()), &extent)?;
    (manifest.last_log().bytes, manifest.is_closed) = (extent.good, false);
    manifest.write(&**disk)?;
    // A crash leaves files that no manifest has named yet, and ones that the last has replaced.
    let in_use: HashSet<String> = manifest.file_names().collect();
    for name in recovery.lengths.keys() {
        if manifest::number_of(name).is_some() && !in_use.contains(name) {
            disk.remove(name).map_err(disk.about(name))?;
        }
    }
    recovery.usage.read_sizes(&manifest);
    Ok(Recovered {
        manifest,
        changes: recovery.changes,
        usage: recovery.usage,
        log,
    })
}

fn create(disk: &Arc<dyn Disk>, lengths: &HashMap<String, u64>) -> Result<Recovered, Error> {
    // A crash while a store is being made leaves at most an empty log.
    let holds_data =
        |(name, &length): (&String, &u64)| manifest::number_of(name).is_some() && length > 0;
    if lengths.iter().any(holds_data) {
        let problem = "it is missing, though other files of a store are there";
        return Err(disk.damaged(manifest::NAME, problem));
    }
    let mut manifest = Manifest::new();
    let first = *manifest.last_log();
    let log = create_log(disk, first, manifest.salt)?;
    manifest.write(&**disk)?;
    Ok(Recovered {
        manifest,
        changes: Vec::new(),
        usage: Usage::default(),
        log,
    })
}

/// Makes an empty log that a manifest may name.
pub(crate) fn create_log(
    disk: &Arc<dyn Disk>,
    log: FileRef,
    salt: u64,
) -> Result<FrameWriter, Error> {
    let mut writer = FrameFile::new(disk, log.log_name(), salt).create()?;
    writer.sync()?;
    disk.sync_names().map_err(disk.about(""))?;
    Ok(writer)
}

/// Drops a torn tail, and gets all before it onto the disk.
fn resume(file: &FrameFile, extent: &Extent) -> Result<FrameWriter, Error> {
    let mut unproven = file.rest_from(extent.synced)?;
    unproven.truncate((extent.good - extent.synced) as usize);
    let resume = || -> io::Result<FrameWriter> {
        let mut output = file.disk.open(&file.name)?;
        // After a failed sync, the system may go on showing bytes that it will never write. Only
        // writing them again makes the next sync cover them.
        output.write_at(extent.synced, &unproven)?;
        output.truncate(extent.good)?;
        output.sync()?;
        Ok(file.append(output, extent.good))
    };
    resume().map_err(file.disk.about(&file.name))
}

impl Recovery<'_> {
    fn file(&self, name: String) -> FrameFile {
        FrameFile::new(self.disk, name, self.salt)
    }

    /// The file's length, which has to be the `expected` one unless it `may_be_longer`.
    fn length(&self, file: &FrameFile, expected: u64, may_be_longer: bool) -> Result<u64, Error> {
        match self.lengths.get(&file.name) {
            None => Err(file.damaged("it is missing")),
            Some(&length) if length == expected || may_be_longer && length > expected => Ok(length),
            Some(length) => Err(file.damaged(format!("it has {length} bytes, not {expected}"))),
        }
    }

    fn check_data(&self, data: FileRef) -> Result<(), Error> {
        let file = self.file(data.data_name());
        let mut frames = file.read(self.length(&file, data.bytes, false)?)?;
        while frames.advance_or_refuse()? {}
        Ok(())
    }

    /// Deals a log's changes to their collections.
    fn read_log(&mut self, log: FileRef, may_be_torn: bool) -> Result<Extent, Error> {
        let file = self.file(log.log_name());
        let length = self.length(&file, log.bytes, may_be_torn)?;
        let (mut frames, mut synced) = (file.read(length)?, log.bytes);
        while frames.advance()? {
            let mut rest = &frames.changes[..];
            if rest.is_empty() {
                synced = synced.max(frames.offset - HEADER_BYTES as u64);
            }
            while !rest.is_empty() {
                let is_known = |it: &Change<&[u8]>| (it.collection as usize) < self.changes.len();
                let change = Change::take(&mut rest).filter(is_known);
                let change = change.ok_or_else(|| file.damaged("a change in it makes no sense"))?;
                change.write(&mut self.changes[change.collection as usize]);
                self.usage.count(change.collection, change.action);
            }
        }
        let good = frames.offset;
        if good < log.bytes || good < length && file.has_mark_after(good)? {
            return Err(frames.bad_frame());
        }
        Ok(Extent { synced, good })
    }
}
