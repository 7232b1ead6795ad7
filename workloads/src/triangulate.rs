//! Delaunay triangulation by inserting points, from Aggro.
//!
//! The points are sorted along a Hilbert curve and inserted in waves: every 2^k-th point, then
//! those halfway between, and so on. So each starts its search at a nearby point of an earlier
//! wave, and a transaction's run of points keeps to one patch of the plane.
//!
//! Outside each side of the hull lies a *ghost* triangle with a corner at infinity. With those, a
//! point outside the hull is no special case, and every point adds exactly two triangles.

use std::collections::{HashMap, HashSet};

use keylane::{Executor, Key, Tx, TxArray, TxError, Waves, atomically};

use crate::error::require;
use crate::mesh::audit::audit;
use crate::mesh::cavity::{Cavity, Store};
use crate::mesh::geometry::{Bounds, Point, in_circle, turn};
use crate::mesh::{NONE, Triangle};
use crate::{Error, Mesh, Nodes};

const INFINITY: Point = Point {
    x: f64::INFINITY,
    y: f64::INFINITY,
};
const POINTS_PER_TRANSACTION: usize = 64;

impl Store for (&TxArray<Triangle>, &mut Tx<'_>) {
    type Stop = TxError;

    #[inline(always)]
    fn get(&mut self, id: u32) -> Result<&Triangle, TxError> {
        self.0.get_ref(self.1, id as usize)
    }

    #[inline(always)]
    fn change(&mut self, id: u32, change: impl FnOnce(&mut Triangle)) -> Result<(), TxError> {
        self.0.modify(self.1, id as usize, change)
    }
}

/// For a ghost, its side on the hull.
fn hull_side(triangle: &Triangle) -> Option<usize> {
    let infinite = triangle
        .corners
        .iter()
        .position(|corner| corner.x == INFINITY.x);
    infinite.map(|corner| (corner + 1) % 3)
}

/// A ghost's circle is the half of the plane beyond its side of the hull, with that side.
fn is_doomed(triangle: &Triangle, point: Point) -> bool {
    let Some((from, to)) = hull_side(triangle).map(|side| triangle.side(side)) else {
        return in_circle(&triangle.corners, point);
    };
    match turn(from, to, point) {
        0.0 => from.minus(point).dot(to.minus(point)) < 0.0,
        side => side > 0.0,
    }
}

/// The distinct points in order. Point `i` brings slots `2i` and `2i + 1` with it.
struct Plan {
    points: Vec<Point>,
    /// The corners of the first triangle, anticlockwise. Point 0 is one of them.
    seeds: [usize; 3],
}

impl Plan {
    /// `None` if all the points are in a line.
    fn new(nodes: &Nodes) -> Option<Self> {
        let bounds = Bounds::around(nodes.points.iter().copied());
        let keyed = nodes.points.iter().map(|&point| {
            let [x, y] = bounds.scale(point);
            (Key::spatial(x, y).point(), point)
        });
        let mut keyed: Vec<_> = keyed.collect();
        keyed.sort_unstable_by_key(|&(key, point)| (key, point.bits()));
        keyed.dedup();
        let points: Vec<Point> = keyed.into_iter().map(|(_, point)| point).collect();
        let side = |third: usize| turn(points[0], points[1], points[third]);
        let third = (2..points.len()).find(|&third| side(third) != 0.0)?;
        let seeds = if side(third) > 0.0 {
            [0, 1, third]
        } else {
            [0, third, 1]
        };
        Some(Self { points, seeds })
    }

    /// The first triangle in slot 1, and a ghost in the first slot of each of its corners.
    fn first_slots(&self) -> Vec<Triangle> {
        let mut slots = vec![Triangle::default(); 2 * self.points.len()];
        let (corners, ghosts) = (
            self.seeds.map(|seed| self.points[seed]),
            self.seeds.map(|seed| 2 * seed as u32),
        );
        slots[1] = Triangle {
            corners,
            neighbours: ghosts,
            segments: [false; 3],
        };
        for side in 0..3 {
            slots[ghosts[side] as usize] = Triangle {
                corners: [corners[(side + 1) % 3], corners[side], INFINITY],
                neighbours: [1, ghosts[(side + 2) % 3], ghosts[(side + 1) % 3]],
                segments: [false; 3],
            };
        }
        slots
    }

    /// Each wave's stride, and how many points it has: those at odd multiples of the stride.
    fn waves(&self) -> impl Iterator<Item = (usize, usize)> {
        let strides = (0..=self.points.len().ilog2()).rev().map(|bits| 1 << bits);
        strides.map(|stride| (stride, self.points.len().div_ceil(stride) / 2))
    }

    fn insert<S: Store>(
        &self,
        mesh: &mut S,
        cavity: &mut Cavity,
        stride: usize,
        nth: usize,
    ) -> Result<(), S::Stop> {
        let index = (2 * nth + 1) * stride;
        if self.seeds.contains(&index) {
            return Ok(());
        }
        // Walk towards the point until a triangle's circle holds it.
        let (point, mut id) = (self.points[index], 2 * (index - stride) as u32);
        loop {
            let triangle = mesh.get(id)?;
            if is_doomed(triangle, point) {
                cavity.open(id, triangle);
                break;
            }
            let faces =
                |&side: &usize| turn(triangle.corners[side], triangle.side(side).1, point) < 0.0;
            let exit = hull_side(triangle).or_else(|| (0..3).find(faces));
            id = triangle.neighbours[exit.expect("a point in a triangle is in its circle")];
        }
        cavity.dig(mesh, |triangle| is_doomed(triangle, point))?;
        cavity
            .slots
            .extend([2 * index as u32, 2 * index as u32 + 1]);
        cavity.fill(mesh, point, None, |_, _| {})
    }
}

/// Removes the ghosts, and makes the hull the boundary.
fn without_ghosts(mut slots: Vec<Triangle>) -> Mesh {
    for id in 0..slots.len() {
        if let Some(side) = hull_side(&slots[id]) {
            let ghost = std::mem::take(&mut slots[id]);
            let inner = &mut slots[ghost.neighbours[side] as usize];
            let side = inner.side_from(ghost.side(side).1);
            (inner.neighbours[side], inner.segments[side]) = (NONE, true);
        }
    }
    Mesh { slots }
}

/// The Delaunay triangulation. A repeated point counts once, and points in a line give no triangle.
///
/// # Errors
/// If the executor fails.
pub fn parallel(executor: &Executor, nodes: &Nodes) -> Result<Mesh, Error> {
    let Some(plan) = &Plan::new(nodes) else {
        return Ok(Mesh::default());
    };
    let slots = &TxArray::from_iter(plan.first_slots());
    executor.scope(|scope| {
        scope.execute(Key::CONSTANT, move |tx| {
            let waves = plan.waves().fold(Waves::new(), |waves, (stride, count)| {
                waves.then_loop(
                    0..count.div_ceil(POINTS_PER_TRANSACTION),
                    1,
                    move |tx, run| {
                        let (mut mesh, mut cavity) = ((slots, tx), Cavity::default());
                        let mut run =
                            (run * POINTS_PER_TRANSACTION..count).take(POINTS_PER_TRANSACTION);
                        run.try_for_each(|nth| plan.insert(&mut mesh, &mut cavity, stride, nth))
                    },
                )
            });
            tx.schedule(waves);
            Ok(())
        });
    })?;
    Ok(without_ghosts(atomically(|tx| slots.to_vec(tx))?))
}

/// The same on one thread.
pub fn sequential(nodes: &Nodes) -> Mesh {
    let Some(plan) = Plan::new(nodes) else {
        return Mesh::default();
    };
    let (mut slots, mut cavity) = (plan.first_slots(), Cavity::default());
    for (stride, count) in plan.waves() {
        for nth in 0..count {
            plan.insert(&mut slots, &mut cavity, stride, nth)
                .expect("a vector never stops a step");
        }
    }
    without_ghosts(slots)
}

/// Checks that `mesh` is Delaunay, has exactly the given points, and has one convex boundary with
/// as many triangles inside as Euler's formula says.
///
/// # Errors
/// [`Error::Wrong`] with the first fault.
pub fn check(nodes: &Nodes, mesh: &Mesh) -> Result<(), Error> {
    let (points, audit) = (&nodes.points, audit(mesh)?);
    let Some(&(start, _)) = audit.boundary.first() else {
        let other = points.iter().find(|&&point| point != points[0]);
        let is_flat = other.is_none_or(|&other| {
            points
                .iter()
                .all(|&point| turn(points[0], other, point) == 0.0)
        });
        require!(is_flat, "there are no triangles");
        return Ok(());
    };
    let given: HashSet<_> = points.iter().map(|point| point.bits()).collect();
    let is_given = given.len() == audit.corners.len()
        && given.iter().all(|point| audit.corners.contains_key(point));
    require!(is_given, "the corners are not the given points");
    require!(audit.excused == 0, "a segment is not Delaunay");
    let next: HashMap<_, _> = audit
        .boundary
        .iter()
        .map(|&(from, to)| (from.bits(), to))
        .collect();
    let mut corner = start;
    for step in 1..=audit.boundary.len() {
        let ahead = next[&corner.bits()];
        require!(
            turn(corner, ahead, next[&ahead.bits()]) >= 0.0,
            "the boundary is not convex at {ahead}"
        );
        require!(
            (ahead == start) == (step == audit.boundary.len()),
            "the mesh has a hole, or is in pieces"
        );
        corner = ahead;
    }
    let (found, wanted) = (
        mesh.iter().count(),
        2 * audit.corners.len() - 2 - audit.boundary.len(),
    );
    require!(found == wanted, "there are {found} triangles, not {wanted}");
    Ok(())
}
