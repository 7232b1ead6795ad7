//! Wait-die, for regions that cannot take each other's work.
//!
//! A transaction draws an *age* at its first conflict, and keeps it until it ends.
//!
//! - The older of two waits where it is, and keeps its locks. The oldest waiter becomes the *next
//!   owner*: the holder's whole region passes to that waiter when it ends, so nobody can slip in.
//! - The younger rolls back, releases its region, and waits for the holder to change.
//!
//! Whoever waits while holding locks thus waits for someone younger, so there is no cycle. A merge
//! or a first conflict can make a holder older. Its waiters then wake and compare ages again.

use crate::lock::region::assembly::Assembly;
use crate::lock::region::id::RegionId;
use crate::lock::region::inbox::{Inbox, NO_AGE};
use crate::lock::region::registry::has_spare_descriptors;
use crate::sync::{AtomicU64, Relaxed, per_process};

const HANDOFFS_PER_ROUND: usize = 16;

per_process! {
    static NEXT_AGE: AtomicU64 = AtomicU64::new(0);
}

/// Waits for `holder` to change, if `assembly` is the older. Returns false if it is the younger,
/// and must roll back. `round` counts its waits for this one object.
pub(super) fn wait_if_older(assembly: &mut Assembly, holder: RegionId, round: usize) -> bool {
    let own = assembly.id();
    let Some((_, mut ours, mut theirs)) = Inbox::pair(own, holder) else {
        return true;
    };
    let mut age = assembly.make_older(ours.age());
    if age == NO_AGE {
        // Relaxed: ages need only differ.
        age = assembly.make_older(NEXT_AGE.fetch_add(1, Relaxed));
    }
    // Our inbox is about to hold our age. Notifying makes our release clear that age.
    own.notify();
    ours.make_older(age);
    drop(ours);
    if theirs.age() < age {
        return false;
    }
    // A region that is handed to us keeps its descriptor in use until we end, and descriptors are
    // limited. So the more regions we hold, the more rounds we wait before asking for a handoff.
    if round > assembly.member_count() / HANDOFFS_PER_ROUND && has_spare_descriptors() {
        theirs.request_handoff(age, own);
    }
    if let Some(guards) = theirs.wait_for_change(None).take_handoff(own) {
        assembly.add_members(guards);
    }
    true
}

/// Releases the younger transaction's region after its rollback, and waits for `holder` to change.
pub(super) fn release_and_wait(assembly: &mut Assembly, holder: RegionId) {
    assembly.force_release();
    drop(Inbox::of_root(holder).map(|inbox| inbox.wait_for_change(None)));
}
