//! A thread that is running a slice on the workers, and keeps them from stopping meanwhile.

use crate::Error;
use crate::executor::shared::Shared;
use crate::executor::submit::router::Router;
use crate::tx::role;

pub(crate) struct CallerGuard<'a> {
    shared: &'a Shared,
    /// Whether the thread may still queue work. While it may, the executor is not idle.
    busy: bool,
}

impl<'a> CallerGuard<'a> {
    /// Waits for this thread's queued calls to finish, since the slice must not overtake them.
    pub(crate) fn admit(shared: &'a Shared) -> Result<Self, Error> {
        if !role::may_wait() {
            return Err(Error::InsideTransaction);
        }
        if !(shared.lifecycle.is_own() && shared.lifecycle.admit(|| shared.begin_caller_work())) {
            return Err(shared.lifecycle.refusal());
        }
        shared.with_router(Router::wait_until_settled);
        shared.throttle.lift();
        Ok(Self { shared, busy: true })
    }

    /// Declares that the thread queues no more work, so the executor may count as idle.
    pub(crate) fn start_waiting(&mut self) {
        if std::mem::take(&mut self.busy) {
            self.shared.end_caller_work();
        }
    }
}

impl Drop for CallerGuard<'_> {
    fn drop(&mut self) {
        self.shared.lifecycle.dismiss();
        self.start_waiting();
        self.shared.notify_if_closed();
    }
}
