//! Removes temporary files before a signal ends the process.

use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

static TEMPORARY_FILES: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// The files to remove. One that has gone may stay listed, as its name is random.
/// A signal is not acted on while the guard is held.
pub(crate) fn temporary_files() -> MutexGuard<'static, Vec<PathBuf>> {
    TEMPORARY_FILES
        .lock()
        .unwrap_or_else(PoisonError::into_inner)
}

/// The signals that this process was started to ignore, as by `nohup` or a script's `&`.
/// Signal `n` is bit `n - 1`. Only Linux tells this without unsafe code.
#[cfg(unix)]
fn ignored() -> Option<u128> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let mask = status
        .lines()
        .find_map(|line| line.strip_prefix("SigIgn:"))?;
    u128::from_str_radix(mask.trim(), 16).ok()
}

/// Starts a thread that cleans up after a signal, and then lets the signal end the process.
#[cfg(unix)]
pub(crate) fn watch() -> anyhow::Result<()> {
    use std::io::{self, Write};

    use anyhow::Context;
    use signal_hook::consts::signal::*;

    let fatal = [
        SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGALRM, SIGUSR1, SIGUSR2, SIGXCPU,
    ];
    let mut caught = match ignored() {
        Some(mask) => Vec::from_iter(fatal.into_iter().filter(|n| mask >> (n - 1) & 1 == 0)),
        // Catching a hangup unasked would defeat `nohup`.
        None => vec![SIGINT, SIGTERM],
    };
    // Once this is caught, a write past the limit on a file's size fails like any other.
    caught.push(SIGXFSZ);
    let Ok(mut signals) = signal_hook::iterator::Signals::new(caught) else {
        return Ok(());
    };
    let started = std::thread::Builder::new().spawn(move || {
        if let Some(signal) = signals.forever().find(|&signal| signal != SIGXFSZ) {
            // The lock stays held, so no file is started or renamed after this.
            let files = temporary_files();
            for file in files.iter() {
                let _ = std::fs::remove_file(file);
            }
            let _ = writeln!(io::stderr(), "\ninterrupted; no half-written file was left");
            let _ = signal_hook::low_level::emulate_default_handler(signal);
        }
    });
    started
        .map(drop)
        .context("cannot start a thread to watch for signals")
}
