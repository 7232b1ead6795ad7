//! Turns a test that hangs into one that fails.

use std::io::{self, Write};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::Duration;
use std::{process, thread};

/// Ends the process, naming the test, unless the result is dropped within five minutes.
#[must_use]
pub(crate) fn watchdog() -> Sender<()> {
    let (guard, dropped) = mpsc::channel();
    let message = format!("\n{:?} hangs", thread::current().name());
    thread::spawn(move || {
        if let Err(RecvTimeoutError::Timeout) = dropped.recv_timeout(Duration::from_secs(300)) {
            // The harness would swallow `eprintln!`.
            let _ = writeln!(io::stderr(), "{message}");
            process::exit(101);
        }
    });
    guard
}
