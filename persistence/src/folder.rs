//! Names of files that survive a power failure.

use std::fs::{self, File};
use std::io;
use std::path::Path;

/// Makes a folder and any missing parents, so that a power failure cannot take them away.
pub fn create(folder: &Path) -> io::Result<()> {
    let is_new = |path: &&Path| !path.as_os_str().is_empty() && !path.exists();
    let created: Vec<&Path> = folder.ancestors().take_while(is_new).collect();
    fs::create_dir_all(folder)?;
    created.into_iter().try_for_each(sync_name)
}

/// Syncs the folder that holds `path`. Only Unix can open a folder for that.
pub fn sync_name(path: &Path) -> io::Result<()> {
    match path.parent() {
        // The parent of a bare name is the empty path, which cannot be opened.
        Some(folder) if cfg!(unix) => File::open(Path::new(".").join(folder))?.sync_all(),
        _ => Ok(()),
    }
}
