//! Files that appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

use crate::output::{self, Usage};
use crate::signals;

/// Whether standard output is redirected to this file. Replacing it would lose the summary.
fn holds_standard_output(path: &Path) -> bool {
    let (file, stdout) = (path.canonicalize(), Path::new("/dev/stdout").canonicalize());
    path.is_file() && file.is_ok_and(|file| stdout.is_ok_and(|stdout| stdout == file))
}

/// Whether this pipe or device is standard output under another name, such as `/dev/stdout`.
#[cfg(unix)]
fn is_standard_output(stream: &File) -> bool {
    use std::os::fd::AsFd;
    use std::os::unix::fs::MetadataExt;

    let identity = |file: &File| file.metadata().map(|about| (about.dev(), about.ino())).ok();
    let stdout = io::stdout().as_fd().try_clone_to_owned().map(File::from);
    stdout.is_ok_and(|stdout| identity(stream).is_some() && identity(stream) == identity(&stdout))
}

#[cfg(not(unix))]
fn is_standard_output(_: &File) -> bool {
    false
}

/// A rename survives a power cut only once its folder is on disk.
fn sync_folder(folder: &Path) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, PermissionDenied, Unsupported};

    match File::open(folder).and_then(|folder| folder.sync_all()) {
        // Windows, some file systems and folders that cannot be listed offer no way to ask.
        Err(error) if matches!(error.kind(), InvalidInput | PermissionDenied | Unsupported) => {
            Ok(())
        }
        synced => synced,
    }
}

fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().display().to_string()
}

/// An output file's name, and that of an empty file beside it.
#[derive(Serialize, Deserialize)]
pub(crate) struct Claim {
    marker: String,
    name: String,
}

/// A place that has been found writable.
#[derive(Debug)]
pub(crate) struct OutputFile {
    /// With links followed, so that a link is written through and not replaced.
    path: PathBuf,
    /// A device or a pipe, which cannot be renamed into place.
    is_stream: bool,
}

impl OutputFile {
    /// Checks the value of a flag such as `--dump`, before any long work is done.
    pub(crate) fn prepare<'a>(
        path: Option<&Path>,
        inputs: impl IntoIterator<Item = &'a Path>,
    ) -> Result<Option<Self>> {
        let Some(given) = path else {
            return Ok(None);
        };
        let name = given.display();
        if given == Path::new("-") || holds_standard_output(given) {
            bail!(Usage(
                "standard output holds the summary; give the name of a file of its own".into()
            ));
        }
        if given.is_dir() || given.to_string_lossy().ends_with(std::path::is_separator) {
            bail!("cannot write {name}: it is a folder; add a file name");
        }
        let file = Self {
            path: given.canonicalize().unwrap_or_else(|_| given.to_owned()),
            is_stream: fs::metadata(given).is_ok_and(|about| !about.is_file()),
        };
        if file.is_stream {
            return Ok(Some(file));
        }
        if inputs.into_iter().any(|input| file.is_read_through(input)) {
            bail!(Usage(format!("{name} is an input; write to another file")));
        }
        if let Err(error) = file.temporary() {
            match error.kind() {
                io::ErrorKind::NotFound => bail!("cannot write {name}: create its folder first"),
                cause @ (io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem) => {
                    bail!("cannot write {name}: {cause}; choose another place")
                }
                _ => bail!("cannot write {name}: {error}"),
            }
        }
        Ok(Some(file))
    }

    fn is_read_through(&self, input: &Path) -> bool {
        let input = if input == Path::new("-") {
            Path::new("/dev/stdin")
        } else {
            input
        };
        input.canonicalize().is_ok_and(|input| input == self.path)
    }

    /// Lets other processes find out whether this is their file too, for as long as the marker
    /// lasts. Paths cannot tell: machines may share a folder, or have their own under one name.
    pub(crate) fn claim(&self) -> io::Result<Option<(NamedTempFile, Claim)>> {
        if self.is_stream {
            return Ok(None);
        }
        let marker = self.temporary()?;
        let claim = Claim {
            marker: name_of(marker.path()),
            name: name_of(&self.path),
        };
        Ok(Some((marker, claim)))
    }

    pub(crate) fn is_named_by(&self, claim: &Claim) -> bool {
        name_of(&self.path) == claim.name && self.path.with_file_name(&claim.marker).exists()
    }

    fn folder(&self) -> &Path {
        let parent = self.path.parent().filter(|&parent| parent != Path::new(""));
        parent.unwrap_or(Path::new("."))
    }

    /// A file that is removed when it is dropped, or when a signal ends the process.
    fn temporary(&self) -> io::Result<NamedTempFile> {
        let mut temporary_files = signals::temporary_files();
        // `create_new` gives a file the usual permissions, unlike `tempfile_in`.
        let file = (tempfile::Builder::new().prefix(".keylane-"))
            .make_in(self.folder(), |path| File::create_new(path))?;
        temporary_files.push(file.path().to_owned());
        Ok(file)
    }

    /// Writes beside the destination, and renames once all is on disk.
    pub(crate) fn write(&self, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let fill = |file: &File| {
            let mut writer = BufWriter::new(file);
            fill(&mut writer).and_then(|()| writer.flush())
        };
        let written = match self.is_stream {
            true => self.stream(fill),
            false => self.replace(fill).map_err(Into::into),
        };
        written.with_context(|| format!("cannot write {}", self.path.display()))
    }

    fn stream(&self, fill: impl FnOnce(&File) -> io::Result<()>) -> Result<()> {
        let stream = File::create(&self.path)?;
        fill(&stream).map_err(|error| match is_standard_output(&stream) {
            true => output::of_standard_output(error),
            false => error.into(),
        })
    }

    fn replace(&self, fill: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()> {
        let (file, path) = self.temporary()?.into_parts();
        if let Ok(old) = fs::metadata(&self.path) {
            file.set_permissions(old.permissions())?;
        }
        fill(&file)?;
        file.sync_all()?;
        // A signal is handled before the rename or after it, and never makes it fail.
        let signals_wait = signals::temporary_files();
        path.persist(&self.path)?;
        drop(signals_wait);
        sync_folder(self.folder())
    }

    /// Writes a dictionary as JSON Lines: `{"key":"text","value":3}`.
    pub(crate) fn dump<K: ToString, V: Serialize>(&self, entries: &[(K, V)]) -> Result<()> {
        #[derive(Serialize)]
        struct Entry<'a, V> {
            key: String,
            value: &'a V,
        }
        self.write(|file| {
            entries.iter().try_for_each(|(key, value)| {
                let key = key.to_string();
                serde_json::to_writer(&mut *file, &Entry { key, value })?;
                file.write_all(b"\n")
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_that_fails_midway_leaves_the_old_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("out");
        fs::write(&path, "old").unwrap();
        let file = OutputFile::prepare(Some(&path), None).unwrap().unwrap();

        let failed = file.write(|file| {
            file.write_all(&[0; 100_000])?;
            Err(io::ErrorKind::StorageFull.into())
        });

        assert!(failed.is_err());
        assert_eq!(fs::read_to_string(&path).unwrap(), "old");
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }
}
