//! Files that appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};
use tempfile::{NamedTempFile, TempPath};

use crate::output::Usage;

/// The file being written. Dropping it deletes it, as an interrupt does.
static UNFINISHED: Mutex<Option<TempPath>> = Mutex::new(None);

fn unfinished() -> MutexGuard<'static, Option<TempPath>> {
    UNFINISHED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Makes Ctrl-C and `kill` remove a half-written file before they end the process.
pub(crate) fn clean_up_on_interrupt() {
    #[cfg(unix)]
    {
        use signal_hook::consts::{SIGINT, SIGTERM};
        let Ok(mut signals) = signal_hook::iterator::Signals::new([SIGINT, SIGTERM]) else {
            return;
        };
        std::thread::spawn(move || {
            if let Some(signal) = signals.forever().next() {
                // The lock stays held, so no file is started or renamed after this.
                let mut unfinished = unfinished();
                *unfinished = None;
                let _ = writeln!(io::stderr(), "\ninterrupted; no half-written file was left");
                let _ = signal_hook::low_level::emulate_default_handler(signal);
            }
        });
    }
}

/// Whether standard output is redirected to this file. Replacing it would lose the summary.
fn holds_standard_output(path: &Path) -> bool {
    let (file, stdout) = (path.canonicalize(), Path::new("/dev/stdout").canonicalize());
    path.is_file() && file.is_ok_and(|file| stdout.is_ok_and(|stdout| stdout == file))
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
            let cause = error.kind();
            match cause {
                io::ErrorKind::NotFound => bail!("cannot write {name}: create its folder first"),
                _ => bail!("cannot write {name}: {cause}; choose another place"),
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

    fn temporary(&self) -> io::Result<NamedTempFile> {
        let folder = self.path.parent().unwrap_or(Path::new("."));
        // `create_new` gives a file the usual permissions, unlike `tempfile_in`.
        (tempfile::Builder::new().prefix(".keylane-"))
            .make_in(folder, |path| File::create_new(path))
    }

    /// Writes beside the destination, and renames once all is on disk.
    pub(crate) fn write(&self, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let fill = |file: &File| {
            let mut writer = BufWriter::new(file);
            fill(&mut writer).and_then(|()| writer.flush())
        };
        let written = match self.is_stream {
            true => File::create(&self.path).and_then(|stream| fill(&stream)),
            false => self.replace(fill),
        };
        written.with_context(|| format!("cannot write {}", self.path.display()))
    }

    fn replace(&self, fill: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()> {
        let mut slot = unfinished();
        let (file, path) = self.temporary()?.into_parts();
        *slot = Some(path);
        drop(slot);

        let permitted = match fs::metadata(&self.path) {
            Ok(old) => file.set_permissions(old.permissions()),
            Err(_) => Ok(()),
        };
        let filled = permitted
            .and_then(|()| fill(&file))
            .and_then(|()| file.sync_all());
        let mut slot = unfinished();
        let path = slot.take().ok_or(io::ErrorKind::Interrupted)?;
        filled.and_then(|()| Ok(path.persist(&self.path)?))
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
