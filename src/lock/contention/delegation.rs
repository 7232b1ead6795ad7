//! Delegation, as in Aida: the blocked assembly gives its region and its work to the owner.
//!
//! 1. The blocked runner has rolled its transaction back.
//! 2. It locks both inboxes and notifies the owner, which now cannot end without seeing step 3.
//! 3. It links its region under the owner's, leaves its work in the owner's inbox, and takes a new
//!    descriptor.
//!
//! When two runners try this on each other, the second finds in step 2 that the object has become
//! its own, and runs its transaction again.

use crate::lock::region::assembly::Assembly;
use crate::lock::region::id::RegionId;
use crate::lock::region::inbox::{DelegatedWork, Inbox};

/// Merges `assembly` into the root above `holder`. Returns false, without calling `work`, if that
/// root is no longer another region of the same executor.
pub(super) fn delegate(
    assembly: &mut Assembly,
    holder: RegionId,
    work: impl FnOnce() -> DelegatedWork,
) -> bool {
    let Some((owner, mut ours, mut theirs)) = Inbox::pair(assembly.id(), holder) else {
        return false;
    };
    if !assembly.is_same_executor(owner) {
        return false;
    }
    assembly.absorb_inbox(&mut ours);
    for retired in ours.take_retired() {
        theirs.add_retired(retired);
    }
    theirs.make_older(assembly.take_age().min(ours.take_age()));
    ours.wake_waiters();
    theirs.add_merged(assembly.merge_into(owner, work()));
    true
}
