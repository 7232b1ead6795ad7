//! Runs a whole input as a series of epochs, and resumes it after a restart.

use std::convert::Infallible;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::{CheckpointProblem, Command, Error, Node, Outcome, codec};

/// How far this process's input has been run. Checkpoints hold it.
#[derive(Default, PartialEq, Serialize, Deserialize)]
struct Bookmark {
    batches: u64,
    /// Covers where each batch ended too, since that decides the agreed order.
    hash: u64,
}

impl Bookmark {
    fn advance<C: Command>(&mut self, batch: &[C]) -> Result<(), Error> {
        self.hash = xxh3_64_with_seed(&codec::encode(batch)?, self.hash);
        self.batches += 1;
        Ok(())
    }
}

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
    /// the checkpoint.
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
                while bookmark.batches < saved.batches {
                    bookmark.advance(&next_batch()?)?;
                }
                if let Some(checkpoints) = node.checkpoints.as_ref().filter(|_| bookmark != saved) {
                    return Err(checkpoints.refuse(CheckpointProblem::OtherInput));
                }
                tally = saved_tally;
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
                    node.checkpoint(&(&bookmark, &tally))?;
                }
                if finished {
                    return Ok(tally);
                }
            }
        })
    }
}
