use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

/// Fails if `test` hangs.
pub(crate) fn with_watchdog(test: impl FnOnce() + Send + 'static) {
    let (alive, ended) = mpsc::channel::<()>();
    let running = thread::spawn(move || {
        let _alive = alive;
        test();
    });
    let waited = ended.recv_timeout(Duration::from_secs(120));
    assert_ne!(waited, Err(RecvTimeoutError::Timeout), "the test hangs");
    running.join().expect("the test passes");
}
