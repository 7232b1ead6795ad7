//! Observers have to see every access of an attempt: a `retry` that is finding out what to wait
//! for, speculation, and the tuner. While there is one, the fast path is off.

use std::mem;

use super::word::Ownership;

/// One access to an object.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RecordedAccess {
    pub(crate) address: usize,
    pub(crate) writes: bool,
    /// Whether the lock says nothing of which data was used: it is a stripe, where any other free
    /// one would have done, or the coarse lock over an array.
    pub(crate) is_auxiliary: bool,
    /// Whether a `retry` waits in turn on this object: a write then wakes only the oldest waiter.
    pub(crate) waits_in_turn: bool,
    /// For a hash segment, which of the objects below it a `retry` waits on.
    pub(crate) interest: Option<Interest>,
}

/// Names objects in a way that outlasts their addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Interest {
    Hash(u64),
    All,
    /// Only how many there are.
    Count,
}

/// An attempt's accesses, in order.
pub(crate) type Footprint = Vec<RecordedAccess>;

#[derive(Default)]
pub(crate) struct Observers {
    /// `None` unless accesses are being recorded.
    footprint: Option<Footprint>,
    /// Whether this attempt follows a `retry`, and so marks what it accesses as watched.
    is_watching: bool,
}

impl Observers {
    #[inline]
    pub(crate) fn is_recording(&self) -> bool {
        self.footprint.is_some()
    }

    pub(crate) fn is_watching(&self) -> bool {
        self.is_watching
    }

    /// Records in `footprint` from now on, or not at all. Returns the record so far.
    pub(crate) fn record_in(&mut self, footprint: Option<Footprint>) -> Option<Footprint> {
        mem::replace(&mut self.footprint, footprint)
    }

    pub(crate) fn start_watching(&mut self) {
        (self.is_watching, self.footprint) = (true, Some(Vec::new()));
    }

    /// Returns what was watched, if this attempt was watching.
    #[inline]
    pub(crate) fn stop_watching(&mut self) -> Option<Footprint> {
        mem::take(&mut self.is_watching).then(|| self.footprint.take())?
    }

    /// Notes an access that has been granted.
    pub(crate) fn observe(&mut self, object: &Ownership, writes: bool, is_auxiliary: bool) {
        if let Some(footprint) = &mut self.footprint {
            footprint.push(RecordedAccess {
                address: object.address(),
                writes,
                is_auxiliary,
                waits_in_turn: false,
                interest: None,
            });
            if self.is_watching {
                object.set_watched(true);
            }
        }
    }

    /// Notes what a `retry` would wait on below the segment that has just been locked.
    #[inline]
    pub(crate) fn note_interest(&mut self, interest: Interest) {
        if self.is_watching
            && let Some(last) = self.footprint.as_mut().and_then(|all| all.last_mut())
        {
            last.interest = Some(interest);
        }
    }

    pub(crate) fn mark_last_auxiliary(&mut self) {
        if let Some(last) = self.footprint.as_mut().and_then(|all| all.last_mut()) {
            last.is_auxiliary = true;
        }
    }

    /// Keeps only the first `kept` accesses and the last one, which becomes a wait in turn.
    pub(crate) fn wait_in_turn(&mut self, kept: usize) {
        if let Some(footprint) = &mut self.footprint
            && let Some(mut last) = footprint.pop()
        {
            last.waits_in_turn = true;
            footprint.truncate(kept);
            footprint.push(last);
        }
    }

    pub(crate) fn recorded(&self) -> &[RecordedAccess] {
        self.footprint.as_deref().unwrap_or_default()
    }

    /// Removes and returns the accesses after the first `kept`.
    pub(crate) fn drain(&mut self, kept: usize) -> impl Iterator<Item = RecordedAccess> {
        let footprint = self.footprint.iter_mut();
        footprint.flat_map(move |footprint| footprint.drain(kept..))
    }
}
