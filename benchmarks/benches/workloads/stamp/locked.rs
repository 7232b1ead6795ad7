//! The sequential versions' maps behind one lock, which is taken once for each transaction.

use std::collections::BTreeMap;

use keylane_benchmarks::threads::{on_threads, shares};
use keylane_workloads::intruder::{self, Flow, Fragments, Stream};
use keylane_workloads::vacation::{Database, Input};

use super::detect_on_threads;

pub(super) trait Lock<T>: From<T> + Sync {
    fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R;
}

impl<T: Send> Lock<T> for parking_lot::Mutex<T> {
    fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        work(&mut self.lock())
    }
}

impl<T: Send> Lock<T> for std::sync::Mutex<T> {
    fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        work(&mut self.lock().unwrap())
    }
}

pub(super) fn vacation<L: Lock<Database>>(input: &Input) -> Database {
    let database = L::from(input.database().clone());
    on_threads(shares(input.tasks(), 1), |share| {
        for task in share {
            let Ok(()) = database.with(|database| task.run(database));
        }
    });
    database.with(std::mem::take)
}

pub(super) fn intruder<L: Lock<BTreeMap<u32, Fragments>>>(stream: &Stream) -> Vec<Flow> {
    let unfinished = L::from(BTreeMap::new());
    detect_on_threads(stream, |packet| match packet.is_whole_flow() {
        true => Some(Fragments::new(packet)),
        false => unfinished.with(|unfinished| intruder::reassemble(unfinished, packet)),
    })
}
