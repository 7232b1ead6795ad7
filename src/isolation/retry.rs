//! Wakes transactions that called `retry` when something that they read has changed.
//!
//! The retrying attempt sets WATCHED on each object and enrols here while it still holds them
//! all. A writer must first take one of them, so it comes later and sees the bit. If it commits,
//! it calls `wake`, which finds the enrolment. So no write can slip in unnoticed.

use std::collections::HashMap;
use std::sync::Arc;
use std::task::Waker;

use super::lock::acquire::Touch;
use crate::sync::{Mutex, per_process};

type Alarm = Arc<Mutex<Option<Waker>>>;
/// The alarms on one object, by their own addresses.
type Alarms = HashMap<usize, Alarm>;

per_process! {
    static WATCHERS: Mutex<HashMap<usize, Alarms>> = Mutex::default();
}

/// An enrolment. It wakes at most once, and dropping it withdraws it.
pub(crate) struct Watch {
    alarm: Alarm,
    addresses: Vec<usize>,
}

impl Watch {
    pub(crate) fn new(footprint: &[Touch], waker: Waker) -> Self {
        let alarm = Arc::new(Mutex::new(Some(waker)));
        let addresses: Vec<usize> = footprint.iter().map(|touch| touch.address).collect();
        let mut watchers = WATCHERS.lock();
        for &address in &addresses {
            watchers
                .entry(address)
                .or_default()
                .insert(Arc::as_ptr(&alarm).addr(), alarm.clone());
        }
        Self { alarm, addresses }
    }

    pub(super) fn has_fired(&self) -> bool {
        self.alarm.lock().is_none()
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let mut watchers = WATCHERS.lock();
        for address in &self.addresses {
            if let Some(alarms) = watchers.get_mut(address) {
                alarms.remove(&Arc::as_ptr(&self.alarm).addr());
                if alarms.is_empty() {
                    watchers.remove(address);
                }
            }
        }
    }
}

pub(super) fn wake(address: usize) {
    let alarms = WATCHERS.lock().remove(&address);
    for alarm in alarms.into_iter().flat_map(Alarms::into_values) {
        let waker = alarm.lock().take();
        waker.into_iter().for_each(Waker::wake);
    }
}
