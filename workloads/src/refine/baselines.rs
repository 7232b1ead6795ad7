//! What the benchmark compares [`parallel`](super::parallel) with. This is not a stable API.
//!
//! The caller brings the threads. Each gets a `worker`, and feeds it batches until none is left. A
//! worker may hand back a batch, which has to be run too.

use std::sync::{Mutex, OnceLock};

pub use super::fine_locks::FineLocks;
use super::mend::mend;
use super::zones::BadTriangles;
use super::{Angle, STEPS_PER_TRANSACTION, with_room};
use crate::mesh::Triangle;
use crate::mesh::cavity::Cavity;
use crate::{Error, Mesh};

/// Bad triangles that lie close together.
#[derive(Debug)]
pub struct Batch(pub(super) Vec<u32>);

impl Batch {
    /// The ones that transactions start with, in the order of their keys.
    pub(super) fn all(bad: &BadTriangles) -> Vec<Self> {
        bad.batches().map(|(_, ids)| Self(ids.to_vec())).collect()
    }
}

/// One lock over the whole mesh, taken once for as many steps as a transaction makes.
#[derive(Debug)]
pub struct CoarseLock {
    slots: Mutex<Vec<Triangle>>,
    angle: Angle,
    failure: OnceLock<Error>,
}

impl CoarseLock {
    /// The unrefined mesh, and the batches to start with.
    pub fn new(mesh: &Mesh, angle: Angle) -> (Self, Vec<Batch>) {
        let bad = BadTriangles::of(mesh, angle);
        let locked = Self {
            slots: Mutex::new(with_room(mesh, bad.growth)),
            angle,
            failure: OnceLock::new(),
        };
        (locked, Batch::all(&bad))
    }

    /// What one thread calls for each batch.
    pub fn worker(&self) -> impl FnMut(Batch) -> Option<Batch> {
        let mut cavity = Cavity::default();
        move |Batch(mut work)| {
            while self.failure.get().is_none() {
                let slots = &mut *self.slots.lock().expect("no worker panics");
                for _ in 0..STEPS_PER_TRANSACTION {
                    if let Err(error) = mend(slots, self.angle, work.pop()?, &mut cavity, &mut work)
                    {
                        self.failure.get_or_init(|| error);
                        break;
                    }
                }
            }
            None
        }
    }

    /// The result, once all batches have been run.
    ///
    /// # Errors
    /// As for [`sequential`](super::sequential).
    pub fn into_mesh(self) -> Result<Mesh, Error> {
        let slots = self.slots.into_inner().expect("no worker panics");
        self.failure.into_inner().map_or(Ok(Mesh { slots }), Err)
    }
}
