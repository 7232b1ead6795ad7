//! Ruppert's step, which all versions share: insert one point for a bad triangle.

use super::Angle;
use crate::Error;
use crate::mesh::cavity::{Cavity, Side, Store};
use crate::mesh::geometry::{Point, circumcentre, in_circle, turn};
use crate::mesh::{TRIANGLES_MAX, Triangle};

/// A store that can take more triangles.
pub(super) trait Grow: Store<Stop: From<Error>> {
    fn add_slot(&mut self) -> Result<u32, Self::Stop>;

    /// The last moment at which a store that cannot undo changes may stop the step.
    fn before_filling(&mut self, _rim: &[Side]) -> Result<(), Self::Stop> {
        Ok(())
    }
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

pub(super) fn too_large() -> Error {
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
pub(super) fn mend<S: Grow>(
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
    mesh.before_filling(&cavity.rim)?;
    while cavity.slots.len() < cavity.rim.len() {
        cavity.slots.push(mesh.add_slot()?);
    }
    cavity.fill(mesh, point, split, |id, triangle| {
        if angle.is_bad(triangle) {
            work.push(id);
        }
    })
}
