//! All that a store does with its folder, behind traits, so that tests can simulate the disk.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use keylane_persistence::folder;

use crate::Error;
use crate::format::manifest;

/// A folder that no other store is using.
pub(crate) trait Disk: Send + Sync {
    /// For messages.
    fn path(&self) -> &Path;

    /// Each file's name and length.
    fn list(&self) -> io::Result<Vec<(String, u64)>>;

    fn read_from(&self, name: &str, offset: u64) -> io::Result<Box<dyn Read>>;

    /// Makes the file if it is missing, and keeps what it holds.
    fn open(&self, name: &str) -> io::Result<Box<dyn DiskFile>>;

    fn rename(&self, from: &str, to: &str) -> io::Result<()>;

    fn remove(&self, name: &str) -> io::Result<()>;

    /// Makes it last that files have been made, renamed and removed.
    fn sync_names(&self) -> io::Result<()>;
}

pub(crate) trait DiskFile: Send {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    fn truncate(&mut self, length: u64) -> io::Result<()>;

    /// Makes the contents and the length last. After an error, a second call proves nothing.
    fn sync(&mut self) -> io::Result<()>;
}

impl dyn Disk {
    /// Turns an error into one that names the file, or with an empty name the folder.
    pub(crate) fn about<'a>(&'a self, name: &'a str) -> impl Fn(io::Error) -> Error + 'a {
        move |cause| Error::Io {
            path: self.path().join(name),
            cause,
        }
    }

    pub(crate) fn damaged(&self, name: &str, problem: impl Into<String>) -> Error {
        Error::Damaged {
            path: self.path().join(name),
            problem: problem.into(),
        }
    }

    /// An empty file, in place of any that a crash has left under this name.
    pub(crate) fn create(&self, name: &str) -> io::Result<Box<dyn DiskFile>> {
        let mut file = self.open(name)?;
        file.truncate(0).map(|()| file)
    }
}

/// A real folder, with its lock.
pub(crate) struct Folder {
    path: PathBuf,
    lock: File,
}

impl Folder {
    /// Makes the folder if it is missing.
    pub(crate) fn lock(given: &Path) -> Result<Self, Error> {
        let about = |cause: io::Error| Error::Io {
            path: given.into(),
            cause,
        };
        // The process may change its working directory later.
        let path = std::path::absolute(given).map_err(about)?;
        if path.is_file() {
            return Err(about(io::ErrorKind::NotADirectory.into()));
        }
        folder::create(&path).map_err(about)?;
        if !path.join(manifest::NAME).exists() {
            // Whoever made the folder may not have synced its name. Its parent may be unreadable.
            match folder::sync_name(&path) {
                Err(cause) if cause.kind() == io::ErrorKind::PermissionDenied => {}
                synced => synced.map_err(about)?,
            }
        }
        // Locking the folder itself leaves no file that someone could remove to get past the lock.
        let lock = match cfg!(unix) {
            true => File::open(&path),
            false => {
                (File::options().write(true).create(true).truncate(false)).open(path.join("lock"))
            }
        };
        let lock = lock.map_err(about)?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path, lock }),
            Err(TryLockError::WouldBlock) => Err(Error::Locked { path }),
            Err(TryLockError::Error(cause)) => Err(about(cause)),
        }
    }
}

impl Drop for Folder {
    /// Closing would not unlock while a child process, between `fork` and `exec`, shares the file.
    fn drop(&mut self) {
        let _ = self.lock.unlock();
    }
}

impl Disk for Folder {
    fn path(&self) -> &Path {
        &self.path
    }

    fn list(&self) -> io::Result<Vec<(String, u64)>> {
        let mut files = Vec::new();
        for entry in fs::read_dir(&self.path)? {
            let entry = entry?;
            if let Ok(name) = entry.file_name().into_string() {
                match fs::metadata(entry.path()) {
                    Ok(about) => files.push((name, about.len())),
                    Err(cause) if cause.kind() == io::ErrorKind::NotFound => {}
                    Err(cause) => return Err(cause),
                }
            }
        }
        Ok(files)
    }

    fn read_from(&self, name: &str, offset: u64) -> io::Result<Box<dyn Read>> {
        let mut file = File::open(self.path.join(name))?;
        file.seek(SeekFrom::Start(offset))?;
        Ok(Box::new(file))
    }

    fn open(&self, name: &str) -> io::Result<Box<dyn DiskFile>> {
        let mut options = File::options();
        options.write(true).create(true).truncate(false);
        Ok(Box::new(options.open(self.path.join(name))?))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.path.join(from), self.path.join(to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.path.join(name))
    }

    fn sync_names(&self) -> io::Result<()> {
        folder::sync_name(&self.path.join(manifest::NAME))
    }
}

impl DiskFile for File {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.seek(SeekFrom::Start(offset))?;
        self.write_all(bytes)
    }

    fn truncate(&mut self, length: u64) -> io::Result<()> {
        self.set_len(length)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.sync_data()
    }
}
