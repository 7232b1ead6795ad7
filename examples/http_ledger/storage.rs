//! The file that the balances are saved in: JSON, with a version and the sum as a check.

use std::fs::{self, File};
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
    accounts: usize,
    total: u64,
    balances: Balances,
}

#[derive(Deserialize)]
struct Version {
    version: u32,
}

fn total(balances: &HashMapView<u64, u64>) -> Option<u64> {
    let mut balances = balances.iter();
    balances.try_fold(0_u64, |sum, (_, balance)| sum.checked_add(balance))
}

/// Writes a file beside `path` and renames it, so that a crash leaves the old file or the new.
pub(crate) fn save(path: &Path, balances: HashMapView<u64, u64>) -> Result<(), Failure> {
    let write = || -> Result<(), Failure> {
        let saved = Saved {
            version: VERSION,
            accounts: balances.len(),
            total: total(&balances).ok_or("the total is too large")?,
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
        let balances = snapshot(&saved.balances)?;
        if (balances.len(), total(&balances)) != (saved.accounts, Some(saved.total)) {
            return Err("its balances do not agree with its count and its total".into());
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
