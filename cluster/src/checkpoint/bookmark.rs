//! Recognizes the input that a checkpoint was made from.

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::Checkpoints;
use crate::{CheckpointProblem, Command, Error, codec};

/// How far this process's input has been run.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Bookmark {
    batches: u64,
    /// Covers where each batch ended too, since that decides the agreed order.
    hash: u64,
}

impl Bookmark {
    /// Returns whether the batch holds a hash map or hash set whose order was ignored.
    pub(crate) fn advance<C: Command>(&mut self, batch: &[C]) -> Result<bool, Error> {
        let mut bytes = Vec::new();
        let sorted = codec::append_canonical(&mut bytes, batch)?;
        self.add(&bytes);
        Ok(sorted)
    }

    fn add(&mut self, batch: &[u8]) {
        self.hash = xxh3_64_with_seed(batch, self.hash);
        self.batches += 1;
    }

    /// Takes the batches that this saved bookmark covers, checks that they are the same ones, and
    /// returns the bookmark to go on with.
    pub(crate) fn skip_input<C: Command>(
        self,
        checkpoints: &Checkpoints,
        mut next_batch: impl FnMut() -> Result<Vec<C>, Error>,
    ) -> Result<Self, Error> {
        // Format 1 hashed each collection in the order in which it happened to iterate.
        let mut unsorted = (checkpoints.restored_format == 1).then(Self::default);
        let (mut skipped, mut any_sorted) = (Self::default(), false);
        while skipped.batches < self.batches {
            let batch = next_batch()?;
            any_sorted |= skipped.advance(&batch)?;
            if let Some(unsorted) = &mut unsorted {
                let bytes = postcard::to_stdvec(&batch);
                unsorted.add(&bytes.map_err(|cause| Error::Encoding(cause.to_string()))?);
            }
        }
        if unsorted.unwrap_or(skipped) == self {
            Ok(skipped)
        } else if unsorted.is_some() && any_sorted {
            Err(checkpoints.refuse(CheckpointProblem::Incompatible(format!(
                "format 1 cannot show that the input is the same, since its commands hold a \
                 HashMap or HashSet. It covers {} batches, and Node::restore loads it unchecked",
                self.batches
            ))))
        } else {
            Err(checkpoints.refuse(CheckpointProblem::OtherInput))
        }
    }
}
