//! Whether the last worker takes part, judged from the times of windows of chunks.

use std::time::Duration;

/// A file of no more chunks than this has all the workers throughout.
const FIRST_WINDOW_CHUNKS: u32 = 8;
const WINDOW_CHUNKS: u32 = 24;
/// The last worker is tried if running takes this many times as long as reading.
/// Below that, routing and waiting for the worker that shares a core cost about what it adds.
const RUN_TO_READ_RATIO: u32 = 3;
/// Then fewer are timed again, since the file's keys or the machine's load may have changed.
const WINDOWS_ON_ALL: u32 = 5;

/// The chunks since the last decision.
#[derive(Debug, Default)]
struct Window {
    chunks: u32,
    reading: Duration,
    running: Duration,
    /// With the waits for the reader.
    elapsed: Duration,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Phase {
    First,
    Fewer,
    /// All workers run, and have to beat this time for a chunk.
    All {
        to_beat: Duration,
        windows_left: u32,
    },
}

#[derive(Debug)]
pub(super) struct Policy {
    phase: Phase,
    window: Window,
    /// The length of a window on fewer workers. It doubles whenever the last worker disappoints.
    patience: u32,
}

impl Policy {
    pub(super) fn new() -> Self {
        Self {
            phase: Phase::First,
            window: Window::default(),
            patience: WINDOW_CHUNKS,
        }
    }

    pub(super) fn frees_core(&self) -> bool {
        self.phase == Phase::Fewer
    }

    /// Takes one chunk's times.
    pub(super) fn report(&mut self, reading: Duration, running: Duration, elapsed: Duration) {
        self.window.chunks += 1;
        self.window.reading += reading;
        self.window.running += running;
        self.window.elapsed += elapsed;
        let length = match self.phase {
            Phase::First => FIRST_WINDOW_CHUNKS,
            Phase::Fewer => self.patience,
            Phase::All { .. } => WINDOW_CHUNKS,
        };
        if self.window.chunks < length {
            return;
        }
        let window = std::mem::take(&mut self.window);
        let each = window.elapsed / window.chunks;
        self.phase = match self.phase {
            Phase::Fewer if window.running > RUN_TO_READ_RATIO * window.reading => Phase::All {
                to_beat: each,
                windows_left: WINDOWS_ON_ALL,
            },
            Phase::All {
                to_beat,
                windows_left,
            } if each < to_beat => {
                self.patience = WINDOW_CHUNKS;
                match windows_left - 1 {
                    0 => Phase::Fewer,
                    windows_left => Phase::All {
                        to_beat,
                        windows_left,
                    },
                }
            }
            Phase::All { .. } => {
                self.patience = self.patience.saturating_mul(2);
                Phase::Fewer
            }
            Phase::First | Phase::Fewer => Phase::Fewer,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of 1,000 chunks that take 10 ms to read, how many run on all workers.
    fn chunks_on_all(millis_on_fewer: u64, millis_on_all: u64) -> usize {
        let mut policy = Policy::new();
        let run_one = |_: &u32| {
            let is_on_all = !policy.frees_core();
            let millis = if is_on_all {
                millis_on_all
            } else {
                millis_on_fewer
            };
            let [reading, running] = [10, millis].map(Duration::from_millis);
            policy.report(reading, running, running.max(reading));
            is_on_all
        };
        (0..1_000).filter(run_one).count()
    }

    #[test]
    fn the_last_worker_takes_part_only_where_it_helps() {
        assert_eq!(chunks_on_all(12, 15), 8);
        assert!((800..900).contains(&chunks_on_all(50, 30)));
        assert!(chunks_on_all(50, 60) < 150);
    }
}
