//! Wakes transactions that called `retry` when something that they read has changed.
//!
//! The retrying attempt sets WATCHED on each object and enrols here while it still holds them all.
//! A writer must first lock one of them, so it comes later and sees the bit. On commit it calls
//! `wake`, which finds the enrolment. So no write can slip in unnoticed.
//!
//! # Waiting in turn
//!
//! Nothing is known of what a body waits for, so a write wakes all who read the object, oldest
//! first. But those who find one queue empty all wait for the same thing, and they wait *in turn*:
//! a write wakes only the oldest, and gives it the [`Turn`]. If that one finds the queue empty
//! again, so would the others, and it takes its old place. If it ends in any other way, the turn
//! goes to the next. WATCHED stays set while anyone waits in turn.
//!
//! # Objects that move
//!
//! A hash segment's growth replaces its buckets, and must wake nobody. So a waiter also says which
//! hashes it read in each segment, and whoever moves the buckets enrols it on the new ones. The old
//! enrolments stay, since the move may be rolled back.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::task::Waker;

use crate::lock::Ownership;
use crate::lock::observers::{Interest, RecordedAccess};
use crate::sync::{Mutex, per_process};

#[derive(Default)]
struct Waiter {
    /// `None` once it has been woken.
    waker: Option<Waker>,
    turn: Option<Turn>,
    /// The addresses that `follow` has enrolled it on.
    followed: Vec<usize>,
}

/// Waiters, by an object's address and then by their age.
type Waiters = BTreeMap<(usize, u64), Arc<Mutex<Waiter>>>;

#[derive(Default)]
struct Watchers {
    /// The waiters that every write wakes, and the waiters that wait in turn.
    lists: [Waiters; 2],
    /// What each waiter has read below a segment, by the segment's address and the waiter's age.
    interests: BTreeMap<(usize, u64), Vec<Interest>>,
    next_age: u64,
}

per_process! {
    static WATCHERS: Mutex<Watchers> = Mutex::default();
}

/// The duty to wake the next waiter in turn on an object. Dropping the `Turn` wakes that waiter.
pub(crate) struct Turn(usize);

impl Drop for Turn {
    fn drop(&mut self) {
        wake_next(self.0);
    }
}

/// A parked transaction's enrolment. It wakes at most once, and is kept while the transaction runs
/// again.
pub(crate) struct Watch {
    waiter: Arc<Mutex<Waiter>>,
    age: u64,
    /// Each object's address, and whether it is waited on in turn.
    objects: Vec<(usize, bool)>,
}

impl Watch {
    /// Enrols a transaction, which keeps the age of its `previous` watch. Returns the turn that it
    /// now has to pass on, to be dropped after the release.
    pub(crate) fn new(
        footprint: &[RecordedAccess],
        waker: Waker,
        previous: Option<Self>,
    ) -> (Self, Option<Turn>) {
        let object = |access: &RecordedAccess| (access.address, access.waits_in_turn);
        let objects = Vec::from_iter(footprint.iter().map(object));
        let (age, mut turn) = previous.map_or((None, None), |mut previous| {
            (Some(previous.age), previous.withdraw())
        });
        std::mem::forget(turn.take_if(|turn| objects.contains(&(turn.0, true))));
        let waiter = Arc::new(Mutex::new(Waiter {
            waker: Some(waker),
            ..Waiter::default()
        }));
        let mut watchers = WATCHERS.lock();
        watchers.next_age += 1;
        let age = age.unwrap_or(watchers.next_age);
        for &(address, in_turn) in &objects {
            watchers.lists[usize::from(in_turn)].insert((address, age), waiter.clone());
        }
        for access in footprint {
            if let Some(interest) = access.interest {
                let known = watchers.interests.entry((access.address, age)).or_default();
                known.extend((known.last() != Some(&interest)).then_some(interest));
            }
        }
        (
            Self {
                waiter,
                age,
                objects,
            },
            turn,
        )
    }

    pub(super) fn has_fired(&self) -> bool {
        self.waiter.lock().waker.is_none()
    }

    fn withdraw(&mut self) -> Option<Turn> {
        let objects = std::mem::take(&mut self.objects);
        if objects.is_empty() {
            return None;
        }
        let mut watchers = WATCHERS.lock();
        let followed = std::mem::take(&mut self.waiter.lock().followed);
        for (address, in_turn) in objects
            .into_iter()
            .chain(followed.into_iter().map(|it| (it, false)))
        {
            watchers.lists[usize::from(in_turn)].remove(&(address, self.age));
            watchers.interests.remove(&(address, self.age));
        }
        self.waiter.lock().turn.take()
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        drop(self.withdraw());
    }
}

/// Takes the waiters on `address` out of `waiters`, oldest first, as the iterator advances.
fn take(waiters: &mut Waiters, address: usize) -> impl Iterator<Item = Arc<Mutex<Waiter>>> {
    let on_it = waiters.extract_if((address, 0)..=(address, u64::MAX), |_, _| true);
    on_it.map(|(_, waiter)| waiter)
}

/// Calls back with each object that covers an interest. Returns whether the interest concerns the
/// segment that they are in.
pub(crate) type Cover<'a> = &'a dyn Fn(Interest, &mut dyn FnMut(&Ownership)) -> bool;

/// Enrols the waiters of the segment at `from` on the segment `to` and its `objects`, as far as
/// those concern them.
pub(super) fn follow(from: usize, to: &Ownership, objects: Cover<'_>) {
    let Watchers {
        lists: [waiters, _],
        interests,
        ..
    } = &mut *WATCHERS.lock();
    let on_it = waiters.range((from, 0)..=(from, u64::MAX));
    let moving = Vec::from_iter(on_it.map(|(&(_, age), waiter)| (age, waiter.clone())));
    for (age, waiter) in &moving {
        let mut enrol = |object: &Ownership| {
            object.set_watched(true);
            if (waiters.insert((object.address(), *age), waiter.clone())).is_none() {
                waiter.lock().followed.push(object.address());
            }
        };
        let known = interests.get(&(from, *age)).cloned();
        let mut kept = known.unwrap_or(vec![Interest::Count]);
        kept.retain(|&interest| objects(interest, &mut enrol));
        if !kept.is_empty() {
            enrol(to);
            interests.insert((to.address(), *age), kept);
        }
    }
}

pub(super) fn has_waiters(address: usize) -> bool {
    let is_on_it = |waiters: &Waiters| {
        waiters
            .range((address, 0)..=(address, u64::MAX))
            .next()
            .is_some()
    };
    WATCHERS.lock().lists.iter().any(is_on_it)
}

pub(super) fn has_waiters_in_turn(address: usize) -> bool {
    let in_turn = &WATCHERS.lock().lists[1];
    in_turn
        .range((address, 0)..=(address, u64::MAX))
        .next()
        .is_some()
}

pub(super) fn wake(address: usize) {
    let waiters = Vec::from_iter(take(&mut WATCHERS.lock().lists[0], address));
    for waiter in waiters {
        let waker = waiter.lock().waker.take();
        waker.into_iter().for_each(Waker::wake);
    }
    wake_next(address);
}

fn wake_next(address: usize) {
    // The turn is given under the lock, so a watch that is withdrawn either has it or never will.
    let waker = take(&mut WATCHERS.lock().lists[1], address).find_map(|waiter| {
        let mut waiter = waiter.lock();
        let waker = waiter.waker.take()?;
        waiter.turn = Some(Turn(address));
        Some(waker)
    });
    waker.into_iter().for_each(Waker::wake);
}
