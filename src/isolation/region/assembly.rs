//! Assemblies: a region of owned objects, and what happens when two meet.
//!
//! # Delegation
//!
//! Assemblies of one team (one executor) settle a conflict as in Aida. The one that is blocked
//! rolls its transaction back, locks both trays in the order of their desks, and rings the
//! owner's bell. If that succeeds the owner is still a live root and cannot end without looking
//! in its tray. The blocked one leaves a parcel there, links its region under the owner's, and
//! takes a new desk. When two try this on each other, the second finds that it now owns what it
//! wanted, and runs again.
//!
//! # Waiting
//!
//! `atomically` takes no work, and executors take none of each other's. Such pairs go by age,
//! drawn at the first conflict and kept until the transaction ends:
//!
//! - The older waits where it is and keeps its region. If it is the oldest to wait there it is
//!   the owner's *heir*, and gets the owner's whole region when that ends, so nobody can slip in.
//! - The younger rolls back, frees its region, and waits for the owner to change.
//!
//! Whoever waits while holding objects thus waits for someone younger, so there is no cycle. A
//! merge or a first conflict can make an owner older; that wakes its waiters to compare again.

use std::any::Any;
use std::mem;

use super::registry::{Desk, Seat, has_spare_desks};
use crate::isolation::lock::word::Identity;
use crate::isolation::undo_log::Effects;
use crate::sync::{AtomicU64, MutexGuard, Relaxed, per_process};

/// The age of a region that has met no conflict: younger than all others.
const AGELESS: u64 = u64::MAX;
const MEMBERS_PER_ROUND: usize = 16;

per_process! {
    static NEXT_AGE: AtomicU64 = AtomicU64::new(0);
}

/// Whatever the executor hands over with a region. Isolation only carries it.
pub(crate) type Work = Box<dyn Any + Send>;

/// An assembly that has ended by merging into another.
struct Parcel {
    seats: Vec<Seat>,
    effects: Effects,
    work: Vec<Work>,
}

/// What others leave for the region at a desk. It is empty between regions.
pub(crate) struct Tray {
    parcels: Vec<Parcel>,
    /// Collections whose last handle is gone, but which the undo log may still point into.
    orphans: Vec<Work>,
    age: u64,
    heir: Option<(u64, Identity)>,
    /// The ended region, until the heir wakes to take it.
    legacy: Option<(Identity, Vec<Seat>)>,
    waiters: usize,
    /// Counts the changes that waiters wait for.
    version: u64,
}

impl Default for Tray {
    fn default() -> Self {
        let (parcels, orphans) = (Vec::new(), Vec::new());
        Self {
            parcels,
            orphans,
            age: AGELESS,
            heir: None,
            legacy: None,
            waiters: 0,
            version: 0,
        }
    }
}

impl Tray {
    fn wake_waiters(&mut self, desk: &Desk) {
        self.version += 1;
        self.heir = None;
        if self.waiters > 0 {
            desk.changed.notify_all();
        }
    }

    fn make_older(&mut self, age: u64, desk: &Desk) {
        if age < self.age {
            self.age = age;
            self.wake_waiters(desk);
        }
    }
}

type Locked = MutexGuard<'static, Tray>;

/// Locks the tray of the live root above `region`, with its bell rung.
fn reach(region: Identity) -> Option<(Identity, Locked)> {
    loop {
        let root = region.root()?;
        let tray = Desk::of(root).tray.lock();
        if root.ring() {
            return Some((root, tray));
        }
    }
}

fn wait_for_change(desk: &Desk, mut tray: Locked) -> Locked {
    let version = tray.version;
    tray.waiters += 1;
    while tray.version == version {
        tray = desk.changed.wait(tray, None);
    }
    tray.waiters -= 1;
    tray
}

/// Keeps `orphan` until `region` has ended, which may be now.
pub(crate) fn keep_until_ended(region: Identity, orphan: Work) {
    match reach(region) {
        Some((_, mut tray)) => tray.orphans.push(orphan),
        None => drop(orphan),
    }
}

/// The tenant's side of a region.
pub(crate) struct Assembly {
    pub(crate) seat: Seat,
    /// The seats of the regions that have merged into this one.
    pub(crate) members: Vec<Seat>,
    pub(crate) effects: Effects,
    /// Delegated work that the executor has yet to collect.
    pub(crate) inherited: Vec<Work>,
    pub(crate) team: u64,
    age: u64,
}

impl Assembly {
    pub(crate) fn new(team: u64) -> Self {
        Self {
            seat: Seat::take(team),
            members: Vec::new(),
            effects: Effects::default(),
            inherited: Vec::new(),
            team,
            age: AGELESS,
        }
    }

    pub(crate) fn is_teammate(&self, region: Identity) -> bool {
        // Relaxed: a stale answer only delays, since `delegate` asks again under the locks.
        self.team != 0 && Desk::of(region).team.load(Relaxed) == self.team
    }

    /// Swaps in a fresh seat, and returns those of the region that is being handed on.
    pub(crate) fn leave_seats(&mut self) -> Vec<Seat> {
        let mut seats = mem::take(&mut self.members);
        seats.push(mem::replace(&mut self.seat, Seat::take(self.team)));
        seats
    }

    /// Locks our tray and that of the root above `holder`, whose bell is then rung. `None` if
    /// that region has ended or is now ours.
    fn meet(&self, holder: Identity) -> Option<(Identity, Locked, Locked)> {
        let me = self.seat.identity;
        loop {
            let owner = holder.root().filter(|&owner| owner.desk() != me.desk())?;
            let (ours, theirs) = if me.desk() < owner.desk() {
                let ours = self.seat.desk.tray.lock();
                (ours, Desk::of(owner).tray.lock())
            } else {
                let theirs = Desk::of(owner).tray.lock();
                (self.seat.desk.tray.lock(), theirs)
            };
            if owner.ring() {
                return Some((owner, ours, theirs));
            }
        }
    }

    /// Merges this assembly into the teammate that answers for `holder`. Returns false, without
    /// calling `work`, if there is none any more.
    pub(crate) fn delegate(&mut self, holder: Identity, work: impl FnOnce() -> Work) -> bool {
        let Some((owner, mut ours, mut theirs)) = self.meet(holder) else {
            return false;
        };
        if !self.is_teammate(owner) {
            return false;
        }
        self.unpack(&mut ours);
        theirs.orphans.append(&mut ours.orphans);
        ours.age = AGELESS;
        theirs.make_older(mem::replace(&mut self.age, AGELESS), Desk::of(owner));
        ours.wake_waiters(self.seat.desk);
        self.seat.merge_into(owner);

        self.inherited.push(work());
        let (effects, work) = (mem::take(&mut self.effects), mem::take(&mut self.inherited));
        theirs.parcels.push(Parcel {
            seats: self.leave_seats(),
            effects,
            work,
        });
        true
    }

    /// Takes in what has been delegated to this assembly so far.
    pub(crate) fn adopt(&mut self) {
        if self.seat.bell_has_rung() {
            self.unpack(&mut self.seat.desk.tray.lock());
        }
    }

    fn unpack(&mut self, tray: &mut Tray) {
        self.age = self.age.min(tray.age);
        for mut parcel in tray.parcels.drain(..) {
            self.enrol(parcel.seats);
            self.effects.append(&mut parcel.effects);
            self.inherited.append(&mut parcel.work);
        }
    }

    /// Points merged regions straight at this one: union-find's path compression.
    pub(crate) fn enrol(&mut self, seats: Vec<Seat>) {
        for seat in seats {
            seat.merge_into(self.seat.identity);
            self.members.push(seat);
        }
    }

    /// Waits for `holder` to change, if this assembly is the older. Returns false if it is the
    /// younger, and must give way. `round` counts its waits for this one object.
    pub(crate) fn wait_if_older(&mut self, holder: Identity, round: usize) -> bool {
        let Some((owner, mut ours, mut theirs)) = self.meet(holder) else {
            return true;
        };
        self.age = self.age.min(ours.age);
        if self.age == AGELESS {
            // Relaxed: ages need only differ.
            self.age = NEXT_AGE.fetch_add(1, Relaxed);
        }
        let me = self.seat.identity;
        me.ring(); // So that our release goes by the tray, and clears the age.
        ours.make_older(self.age, self.seat.desk);
        drop(ours);
        if theirs.age < self.age {
            return false;
        }
        // Each legacy ties up a desk until we end, so the more we have, the longer we try without.
        let inherits = round > self.members.len() / MEMBERS_PER_ROUND && has_spare_desks();
        if inherits && theirs.heir.is_none_or(|(age, _)| self.age < age) {
            theirs.heir = Some((self.age, me));
        }
        let mut theirs = wait_for_change(Desk::of(owner), theirs);
        if let Some((_, seats)) = theirs.legacy.take_if(|(heir, _)| *heir == me) {
            self.enrol(seats);
        }
        true
    }

    /// Frees the region although work is waiting, and keeps its age.
    pub(crate) fn give_way(&mut self) {
        while !self.end_region() {}
    }

    /// Waits, holding nothing, for the region that answers for `holder` to change.
    pub(crate) fn wait_for(holder: Identity) {
        if let Some((owner, tray)) = reach(holder) {
            drop(wait_for_change(Desk::of(owner), tray));
        }
    }

    /// Frees all that the region holds, unless delegated work is waiting for it.
    #[inline]
    pub(crate) fn release(&mut self) -> bool {
        let released = self.inherited.is_empty() && self.end_region();
        if released {
            self.age = AGELESS;
        }
        released
    }

    #[inline]
    fn end_region(&mut self) -> bool {
        if !self.seat.try_advance() && !self.answer_bell() {
            return false;
        }
        if !self.members.is_empty() {
            self.members.drain(..).for_each(Seat::vacate);
        }
        true
    }

    #[cold]
    fn answer_bell(&mut self) -> bool {
        let desk = self.seat.desk;
        let mut tray = desk.tray.lock();
        if !tray.parcels.is_empty() {
            self.unpack(&mut tray);
            return false;
        }
        self.age = self.age.min(mem::replace(&mut tray.age, AGELESS));
        tray.orphans
            .drain(..)
            .for_each(|orphan| self.effects.discard(orphan));
        if let Some((_, heir)) = tray.heir {
            // The heir is a live root: it is waiting, and only `wake_waiters` lets it go.
            self.seat.merge_into(heir);
            tray.legacy = Some((heir, self.leave_seats()));
        } else {
            self.seat.silence_bell();
            assert!(
                self.seat.try_advance(),
                "the bell rings only under the tray's lock"
            );
        }
        tray.wake_waiters(desk);
        true
    }

    /// Gives up the desk of an assembly that holds nothing.
    pub(crate) fn disband(self) {
        self.seat.vacate();
    }
}
