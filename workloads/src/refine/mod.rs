//! Delaunay mesh refinement, from Aida.
//!
//! A triangle is bad if one of its angles is too small. Ruppert's cure is to insert the centre of
//! its circle, or to split a segment that the centre would crowd. That can make new bad triangles.
//! A transaction mends a few bad triangles and some of those that follow, and spawns the rest. Its
//! key is its place in the plane, so a worker keeps to its own part of the mesh.

mod arena;
#[cfg(feature = "baselines")]
#[doc(hidden)]
pub mod baselines;
mod corners;
#[cfg(feature = "baselines")]
mod fine_locks;
mod mend;
mod pages;
mod quality;
mod waves;
mod zones;

use std::sync::OnceLock;

use arena::{Arena, Stop, View};
use keylane::{Executor, Tx, TxResult, atomically};
use mend::mend;
pub use quality::{Angle, check};
pub use waves::in_waves;
use zones::{BadTriangles, Zone};

use crate::mesh::cavity::Cavity;
use crate::mesh::{TRIANGLES_MAX, Triangle};
use crate::{Error, Mesh};

const STEPS_PER_TRANSACTION: usize = 256;

/// What the transactions share.
struct Refinement {
    arena: Arena,
    angle: Angle,
    failure: OnceLock<Error>,
}

impl Refinement {
    fn new(mesh: &Mesh, angle: Angle, growth: usize) -> Self {
        Self {
            arena: Arena::new(mesh, growth),
            angle,
            failure: OnceLock::new(),
        }
    }

    /// One step. After a failure it does nothing, so that the work runs out.
    #[inline]
    fn mend(
        &self,
        tx: &mut Tx<'_>,
        zone: Zone,
        id: u32,
        cavity: &mut Cavity,
        work: &mut Vec<u32>,
    ) -> TxResult<()> {
        if self.failure.get().is_none() {
            let arena = &self.arena;
            match mend(&mut View { arena, tx, zone }, self.angle, id, cavity, work) {
                Ok(()) => {}
                Err(Stop::Attempt(stop)) => return Err(stop),
                Err(Stop::Mesh(error)) => drop(self.failure.set(*error)),
            }
        }
        Ok(())
    }

    fn run<'scope>(&'scope self, tx: &mut Tx<'scope>, zone: Zone, first: &[u32]) -> TxResult<()> {
        let (mut cavity, mut work) = (Cavity::default(), first.to_vec());
        for _ in 0..STEPS_PER_TRANSACTION {
            let Some(id) = work.pop() else {
                return Ok(());
            };
            self.mend(tx, zone, id, &mut cavity, &mut work)?;
        }
        tx.spawn(zone.key(), move |tx| self.run(tx, zone, &work));
        Ok(())
    }

    fn finish(self) -> Result<Arena, Error> {
        self.failure.into_inner().map_or(Ok(self.arena), Err)
    }
}

/// A refined mesh, still in the transactional arrays in which it was made.
#[derive(Debug)]
pub struct Refined(Arena);

impl Refined {
    /// A plain copy.
    ///
    /// # Errors
    /// If called inside a transaction.
    pub fn to_mesh(&self) -> Result<Mesh, Error> {
        Ok(atomically(|tx| self.0.to_mesh(tx))?)
    }
}

/// A mesh of the same region in which no angle is less than `angle`.
///
/// # Errors
/// As for [`parallel_in_place`].
pub fn parallel(executor: &Executor, mesh: &Mesh, angle: Angle) -> Result<Mesh, Error> {
    Ok(parallel_in_place(executor, mesh, angle)?.0.into_mesh()?)
}

/// [`parallel`] without its last step, which copies the result out on one thread.
///
/// # Errors
/// [`Error::Invalid`] if two segments meet at less than `angle`, or the mesh would need over 2^24
/// triangles or finer coordinates than an `f64` has. Also if the executor fails.
pub fn parallel_in_place(executor: &Executor, mesh: &Mesh, angle: Angle) -> Result<Refined, Error> {
    let bad = BadTriangles::of(mesh, angle);
    corners::refuse_sharpest(mesh, &bad, angle)?;
    let shared = Refinement::new(mesh, angle, bad.growth);
    executor.for_each(
        &Vec::from_iter(bad.batches()),
        |(zone, _)| zone.key(),
        |&(zone, ids), tx| shared.run(tx, zone, ids),
    )?;
    shared.finish().map(Refined)
}

/// The triangles of `mesh`, with the room for `growth` more that an arena starts with.
fn with_room(mesh: &Mesh, growth: usize) -> Vec<Triangle> {
    let mut slots = Vec::with_capacity((mesh.slots.len() + growth).min(TRIANGLES_MAX));
    slots.extend_from_slice(&mesh.slots);
    slots
}

/// The same on one thread. It goes zone by zone too, which suits the cache.
///
/// # Errors
/// As for [`parallel`].
pub fn sequential(mesh: &Mesh, angle: Angle) -> Result<Mesh, Error> {
    let bad = BadTriangles::of(mesh, angle);
    corners::refuse_sharpest(mesh, &bad, angle)?;
    let (mut slots, mut cavity) = (with_room(mesh, bad.growth), Cavity::default());
    let mut work = Vec::from_iter(bad.iter().map(|(_, id)| id));
    while let Some(id) = work.pop() {
        mend(&mut slots, angle, id, &mut cavity, &mut work)?;
    }
    Ok(Mesh { slots })
}
