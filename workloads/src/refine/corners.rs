//! Corners between segments, which no new point can widen.

use super::Angle;
use super::quality::degrees_at;
use super::zones::BadTriangles;
use crate::mesh::Triangle;
use crate::{Error, Mesh};

/// Names the sharpest corner that is under `angle`, so that the user's next angle will do.
/// Such a corner is made of bad triangles, so only those are searched.
pub(super) fn refuse_sharpest(mesh: &Mesh, bad: &BadTriangles, angle: Angle) -> Result<(), Error> {
    let triangles = bad.iter().map(|(_, id)| &mesh.slots[id as usize]);
    let corners = triangles.flat_map(|triangle| {
        let starts = (0..3).filter(|&side| triangle.segments[side]);
        starts.map(|side| (opening(mesh, triangle, side), triangle.corners[side]))
    });
    match corners.min_by(|left, right| left.0.total_cmp(&right.0)) {
        Some((degrees, place)) => angle.refuse_corner(degrees, place),
        None => Ok(()),
    }
}

/// The degrees from the segment that starts at `corner` to the next one anticlockwise. Several
/// triangles may lie between them.
fn opening<'a>(mesh: &'a Mesh, mut triangle: &'a Triangle, mut corner: usize) -> f64 {
    let (place, mut degrees) = (triangle.corners[corner], 0.0);
    loop {
        degrees += degrees_at(triangle, corner);
        let arriving = (corner + 2) % 3;
        if triangle.segments[arriving] || degrees > 90.0 {
            return degrees;
        }
        triangle = &mesh.slots[triangle.neighbours[arriving] as usize];
        corner = triangle.side_from(place);
    }
}
