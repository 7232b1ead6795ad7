//! The file that the balances are saved in: JSON, with a version and a checksum.

use std::fs::{self, File, TryLockError};
use std::io::{BufWriter, ErrorKind};
use std::path::Path;

use keylane::snapshot::HashMapView;
use keylane::{TxHashMap, snapshot};
use serde::{Deserialize, Serialize};

use crate::Failure;

const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Saved<Balances> {
    version: u32,
    checksum: u32,
    balances: Balances,
}

#[derive(Deserialize)]
struct Version {
    version: u32,
}

/// It depends on which account has which balance, and not on their order.
fn checksum(balances: &HashMapView<u64, u64>) -> u32 {
    let mix = |number: u64| (number ^ number >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let of_entry =
        |(account, balance): (u64, u64)| (mix(mix(mix(!account) ^ balance)) >> 32) as u32;
    balances.iter().map(of_entry).fold(0, u32::wrapping_add)
}

/// Keeps other servers off `path` for as long as the result lives.
pub(crate) fn lock(path: &Path) -> Result<File, Failure> {
    let lock = || -> Result<File, Failure> {
        let file = File::create(path.with_added_extension("lock"))?;
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => Err("another server is using it".into()),
            locked => Ok(locked.map(|()| file)?),
        }
    };
    lock().map_err(|why| format!("cannot use {}: {why}", path.display()).into())
}

/// Writes a file beside `path` and renames it, so that a crash leaves the old file or the new.
pub(crate) fn save(path: &Path, balances: HashMapView<u64, u64>) -> Result<(), Failure> {
    let write = || -> Result<(), Failure> {
        let saved = Saved {
            version: VERSION,
            checksum: checksum(&balances),
            balances,
        };
        let draft = path.with_added_extension("draft");
        let mut writer = BufWriter::new(File::create(&draft)?);
        serde_json::to_writer(&mut writer, &saved)?;
        writer.into_inner()?.sync_all()?;
        fs::rename(&draft, path)?;
        if cfg!(unix) {
            File::open(std::path::absolute(path)?.with_file_name(""))?.sync_all()?;
        }
        Ok(())
    };
    write().map_err(|why| format!("cannot save {}: {why}", path.display()).into())
}

/// `None` if there is no such file.
pub(crate) fn load(path: &Path) -> Result<Option<TxHashMap<u64, u64>>, Failure> {
    let read = || -> Result<_, Failure> {
        let text = match fs::read_to_string(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            text => text?,
        };
        // An editor may have added a byte-order mark.
        let text = text.trim_start_matches('\u{feff}');
        let Version { version } = serde_json::from_str(text)?;
        if version != VERSION {
            return Err(
                format!("it has version {version}, and this program reads {VERSION}").into(),
            );
        }
        let saved: Saved<TxHashMap<u64, u64>> = serde_json::from_str(text)?;
        if checksum(&snapshot(&saved.balances)?) != saved.checksum {
            return Err("its balances do not agree with its checksum".into());
        }
        Ok(Some(saved.balances))
    };
    read().map_err(|why| {
        format!(
            "cannot start from {}, which is left as it is: {why}",
            path.display()
        )
        .into()
    })
}
