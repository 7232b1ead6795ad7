//! Runs a whole input as a series of epochs, and resumes it after a restart.

use std::convert::Infallible;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::checkpoint::{Bookmark, State};
use crate::{Command, Error, Node, Outcome};

impl<C: Command> Node<C> {
    /// Runs this process's `commands`, and returns once every process has run out of them.
    ///
    /// Each epoch takes the next [`epoch_commands`](crate::Builder::epoch_commands) of every
    /// process, and nothing is read ahead of that. `record` adds each outcome to `tally`, in the
    /// order of `commands`.
    ///
    /// With [`checkpoints`](crate::Builder::checkpoints), this saves the tally with the entries,
    /// now and then and at the end. After a restart, give it the same commands from their start. It
    /// checks and skips those that the checkpoint covers, and goes on from the saved tally, so that
    /// counts each outcome once. Any other effect of `record` is repeated for the commands since
    /// the checkpoint. The order within a `HashMap` or `HashSet` plays no part in the check.
    pub fn run<T: Serialize + DeserializeOwned>(
        &mut self,
        commands: impl IntoIterator<Item = C>,
        tally: T,
        record: impl FnMut(&mut T, Outcome<C>),
    ) -> Result<T, Error> {
        self.try_run(commands.into_iter().map(Ok::<C, Infallible>), tally, record)
    }

    /// Like [`run`](Self::run), for input that can fail. Its first error stops all processes.
    pub fn try_run<T, E>(
        &mut self,
        commands: impl IntoIterator<Item = Result<C, E>>,
        mut tally: T,
        mut record: impl FnMut(&mut T, Outcome<C>),
    ) -> Result<T, Error>
    where
        T: Serialize + DeserializeOwned,
        E: Into<Box<dyn std::error::Error + Send + Sync>>,
    {
        let (mut commands, batch_size) = (commands.into_iter().fuse(), self.epoch_commands);
        let mut next_batch = || {
            let mut batch = Vec::with_capacity(batch_size);
            for command in commands.by_ref().take(batch_size) {
                batch.push(command.map_err(|cause| Error::Input(cause.into()))?);
            }
            Ok::<_, Error>(batch)
        };

        self.collectively(|node| {
            let saving = node.checkpoints.is_some();
            let mut bookmark = Bookmark::default();
            if saving && let Some((saved, saved_tally)) = node.restore::<(Bookmark, T)>()? {
                let checkpoints = node.checkpoints.as_ref().expect("it has just restored");
                bookmark = saved.skip_input(checkpoints, &mut next_batch)?;
                tally = saved_tally;
            }
            if saving {
                // A tally that could not be restored is refused before any work is done.
                State::checked(&tally)?;
            }
            loop {
                let batch = next_batch()?;
                if saving {
                    bookmark.advance(&batch)?;
                }
                let due = node
                    .checkpoints
                    .as_ref()
                    .is_some_and(|checkpoints| checkpoints.is_due());
                let report = node.epoch(batch, due)?;
                for outcome in report.outcomes {
                    record(&mut tally, outcome);
                }
                let finished = report.batch_sizes.iter().all(|&size| size < batch_size);
                if saving && (finished || report.checkpoint_due) {
                    let state = (bookmark, tally);
                    node.save(State::checked(&state)?)?;
                    tally = state.1;
                }
                if finished {
                    return Ok(tally);
                }
            }
        })
    }
}
