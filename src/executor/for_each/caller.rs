//! A thread that is running a slice on the workers, and keeps them from stopping meanwhile.

use crate::Error;
use crate::executor::shared::Shared;
use crate::executor::submit::router::Outbox;
use crate::isolation::context;

pub(crate) struct Guest<'a> {
    shared: &'a Shared,
    /// Whether it may yet queue work, so that the executor is not idle.
    busy: bool,
}

impl<'a> Guest<'a> {
    /// Returns after all that this thread has queued, which the slice must not overtake.
    pub(crate) fn admit(shared: &'a Shared) -> Result<Self, Error> {
        if !context::may_wait() {
            return Err(Error::InsideTransaction);
        }
        if !shared.lifecycle.admit(|| shared.begin_errand()) {
            return Err(Error::ShutDown);
        }
        shared.with_outbox(Outbox::wait_until_settled);
        Ok(Self { shared, busy: true })
    }

    /// Declares that from now on it only waits.
    pub(crate) fn stand_by(&mut self) {
        if std::mem::take(&mut self.busy) {
            self.shared.end_errand();
        }
    }
}

impl Drop for Guest<'_> {
    fn drop(&mut self) {
        self.shared.lifecycle.dismiss();
        self.stand_by();
        self.shared.alert_if_closed();
    }
}
