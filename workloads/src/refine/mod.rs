//! Delaunay mesh refinement, from Aida.
//!
//! A triangle is bad if one of its angles is too small. Ruppert's cure is to insert the centre of
//! its circle, or to split a segment that the centre would crowd. That can make new bad triangles.
//! A transaction mends a few bad triangles and some of those that follow, and spawns the rest. Its
//! key is its place in the plane, so a worker keeps to its own part of the mesh.

mod arena;
mod quality;

use std::sync::OnceLock;

use arena::{Arena, Stop, View};
use keylane::{Executor, Key, Tx, TxResult, atomically};
pub use quality::{Angle, check};

use crate::mesh::cavity::{Cavity, Side, Store};
use crate::mesh::geometry::{Bounds, Point, circumcentre, in_circle, turn};
use crate::mesh::{TRIANGLES_MAX, Triangle};
use crate::{Error, Mesh};

/// The plane is cut into zones, `2^ZONE_BITS` a side, with a key for each.
const ZONE_BITS: u32 = 5;
const ZONE_SHIFT: u32 = u32::BITS - ZONE_BITS;
const ZONES: usize = 1 << (2 * ZONE_BITS);
const TRIANGLES_PER_TRANSACTION: usize = 16;
const STEPS_PER_TRANSACTION: usize = 256;

/// A store that can take more triangles.
trait Grow: Store<Stop: From<Error>> {
    fn add_slot(&mut self) -> Result<u32, Self::Stop>;
}

impl Grow for Vec<Triangle> {
    fn add_slot(&mut self) -> Result<u32, Error> {
        if self.len() == TRIANGLES_MAX {
            return Err(too_large());
        }
        self.push(Triangle::default());
        Ok(self.len() as u32 - 1)
    }
}

fn too_large() -> Error {
    Error::Invalid(format!(
        "the mesh would need over {TRIANGLES_MAX} triangles; try a smaller angle"
    ))
}

/// Whether `point` is behind the segment, or in the circle that has it as a diameter.
fn crowds(point: Point, side: &Side) -> bool {
    side.is_segment
        && (side.from.minus(point).dot(side.to.minus(point)) < 0.0
            || turn(side.from, side.to, point) <= 0.0)
}

/// Inserts one point for the triangle at `id`, and adds the triangles left to mend to `work`.
fn mend<S: Grow>(
    mesh: &mut S,
    angle: Angle,
    id: u32,
    cavity: &mut Cavity,
    work: &mut Vec<u32>,
) -> Result<(), S::Stop> {
    // The slot may have gone to another triangle since it was listed.
    let triangle = mesh.get(id)?;
    if !angle.is_bad(triangle) {
        return Ok(());
    }
    angle.refuse_sharp_corner(triangle)?;
    let mut point = circumcentre(&triangle.corners);
    cavity.open(id, triangle);
    cavity.dig(mesh, |triangle| in_circle(&triangle.corners, point))?;

    let split = cavity.rim.iter().copied().find(|side| crowds(point, side));
    if let Some(segment @ Side { from, to, .. }) = split {
        point = Point {
            x: from.x.midpoint(to.x),
            y: from.y.midpoint(to.y),
        };
        cavity.open_at(mesh, segment)?;
        cavity.dig(mesh, |triangle| in_circle(&triangle.corners, point))?;
        work.push(id);
    }
    if !cavity
        .rim
        .iter()
        .all(|side| turn(side.from, side.to, point) > 0.0)
    {
        return Err(Error::Invalid(format!(
            "near {point} the triangles get too small for 64-bit coordinates; try a smaller angle"
        ))
        .into());
    }
    while cavity.slots.len() < cavity.rim.len() {
        cavity.slots.push(mesh.add_slot()?);
    }
    cavity.fill(mesh, point, split, |id, triangle| {
        if angle.is_bad(triangle) {
            work.push(id);
        }
    })
}

/// The bad triangles of each zone that has any, in the order of the zones' keys.
fn bad_by_zone(mesh: &Mesh, angle: Angle) -> Vec<(Key, Vec<u32>)> {
    let bad = (0..)
        .zip(&mesh.slots)
        .filter(|(_, triangle)| angle.is_bad(triangle));
    let bad: Vec<(u32, Point)> = bad
        .map(|(id, triangle)| (id, triangle.corners[0]))
        .collect();
    let bounds = Bounds::around(bad.iter().map(|&(_, place)| place));
    let mut zones = vec![(Key::CONSTANT, Vec::new()); ZONES];
    for (id, place) in bad {
        let [column, row] = bounds.scale(place).map(|offset| offset >> ZONE_SHIFT);
        let (key, ids) = &mut zones[((row << ZONE_BITS) + column) as usize];
        if ids.is_empty() {
            *key = Key::spatial(column << ZONE_SHIFT, row << ZONE_SHIFT);
        }
        ids.push(id);
    }
    zones.retain(|(_, ids)| !ids.is_empty());
    zones.sort_unstable();
    zones
}

struct Refinement {
    arena: Arena,
    angle: Angle,
    failure: OnceLock<Error>,
}

impl Refinement {
    fn run<'scope>(&'scope self, tx: &mut Tx<'scope>, key: Key, first: &[u32]) -> TxResult<()> {
        let zone = (key.point() >> (2 * ZONE_SHIFT)) as usize;
        let mut mesh = View {
            arena: &self.arena,
            tx,
            zone,
        };
        let (mut cavity, mut work) = (Cavity::default(), first.to_vec());
        for _ in 0..STEPS_PER_TRANSACTION {
            let Some(id) = work.pop().filter(|_| self.failure.get().is_none()) else {
                return Ok(());
            };
            match mend(&mut mesh, self.angle, id, &mut cavity, &mut work) {
                Ok(()) => {}
                Err(Stop::Attempt(stop)) => return Err(stop),
                Err(Stop::Mesh(error)) => drop(self.failure.set(*error)),
            }
        }
        tx.spawn(key, move |tx| self.run(tx, key, &work));
        Ok(())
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
    parallel_in_place(executor, mesh, angle)?.to_mesh()
}

/// [`parallel`] without its last step, which copies the result out on one thread.
///
/// # Errors
/// [`Error::Invalid`] if two segments meet at less than `angle`, or the mesh would need over 2^24
/// triangles or finer coordinates than an `f64` has. Also if the executor fails.
pub fn parallel_in_place(executor: &Executor, mesh: &Mesh, angle: Angle) -> Result<Refined, Error> {
    let zones = bad_by_zone(mesh, angle);
    let growth = angle.expected_growth(zones.iter().map(|(_, ids)| ids.len()).sum());
    let batches = zones
        .iter()
        .flat_map(|(key, ids)| ids.chunks(TRIANGLES_PER_TRANSACTION).map(|ids| (*key, ids)));
    let batches: Vec<_> = batches.collect();
    let shared = Refinement {
        arena: Arena::new(mesh, growth, ZONES),
        angle,
        failure: OnceLock::new(),
    };
    executor.for_each(
        &batches,
        |&(key, _)| key,
        |&(key, ids), tx| shared.run(tx, key, ids),
    )?;
    match shared.failure.into_inner() {
        Some(error) => Err(error),
        None => Ok(Refined(shared.arena)),
    }
}

/// The same on one thread. It goes zone by zone too, which suits the cache.
///
/// # Errors
/// As for [`parallel`].
pub fn sequential(mesh: &Mesh, angle: Angle) -> Result<Mesh, Error> {
    let (mut slots, mut cavity) = (mesh.slots.clone(), Cavity::default());
    let mut work: Vec<u32> = bad_by_zone(mesh, angle)
        .into_iter()
        .flat_map(|(_, ids)| ids)
        .collect();
    while let Some(id) = work.pop() {
        mend(&mut slots, angle, id, &mut cavity, &mut work)?;
    }
    Ok(Mesh { slots })
}
