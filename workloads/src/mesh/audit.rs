//! What the checks know about meshes. It goes by the corners, and ignores the stored neighbours.

use foldhash::HashMap;

use super::Mesh;
use super::geometry::{Point, in_circle, turn};
use crate::Error;
use crate::error::require;

/// The measures of a valid mesh.
#[derive(Default)]
pub(crate) struct Audit {
    pub(crate) area: f64,
    /// The sides with a triangle on one hand only.
    pub(crate) boundary: Vec<(Point, Point)>,
    pub(crate) segment_length: f64,
    /// How many sides are not Delaunay, which only a segment may be.
    pub(crate) excused: usize,
    /// A number for each distinct corner.
    pub(crate) corners: HashMap<(u64, u64), u32>,
}

pub(crate) fn length((from, to): (Point, Point)) -> f64 {
    (to.x - from.x).hypot(to.y - from.y)
}

/// Checks that all triangles turn anticlockwise, that no two lie on the same hand of a side, and
/// that each side but a segment is Delaunay.
pub(crate) fn audit(mesh: &Mesh) -> Result<Audit, Error> {
    let (mut audit, mut sides) = (Audit::default(), Vec::with_capacity(3 * mesh.slots.len()));
    for triangle in mesh.iter() {
        let [a, b, c] = triangle.corners;
        require!(
            turn(a, b, c) > 0.0,
            "the triangle at {a} is flat or inside out"
        );
        audit.area += turn(a, b, c) / 2.0;
        let numbers = triangle.corners.map(|corner| {
            let next = audit.corners.len() as u32;
            *audit.corners.entry(corner.bits()).or_insert(next)
        });
        for side in 0..3 {
            let (from, to) = (numbers[side], numbers[(side + 1) % 3]);
            sides.push((
                u64::from(from.min(to)) << 32 | u64::from(from.max(to)),
                triangle,
                side,
            ));
            if triangle.segments[side] {
                audit.segment_length += length(triangle.side(side));
            }
        }
    }
    // Sorting brings together the triangles that share a side.
    sides.sort_unstable_by_key(|&(ends, ..)| ends);
    for sharers in sides.chunk_by(|left, right| left.0 == right.0) {
        let (_, triangle, side) = sharers[0];
        let (from, to) = triangle.side(side);
        let Some(&(_, other, across)) = sharers.get(1) else {
            audit.boundary.push((from, to));
            continue;
        };
        require!(
            sharers.len() == 2 && other.side(across) == (to, from),
            "triangles overlap at {from}"
        );
        if in_circle(&triangle.corners, other.corners[(across + 2) % 3]) {
            require!(
                triangle.segments[side],
                "the side from {from} to {to} is not Delaunay"
            );
            audit.excused += 1;
        }
    }
    Ok(audit)
}
