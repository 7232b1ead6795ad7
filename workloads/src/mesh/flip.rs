//! Lawson's flips, which make any mesh Delaunay, as digging a cavity needs it to be.

use super::geometry::in_circle;
use super::{NONE, Triangle};

pub(super) fn make_delaunay(mesh: &mut [Triangle]) {
    let mut suspects: Vec<usize> = (0..mesh.len()).collect();
    while let Some(id) = suspects.pop() {
        let near = mesh[id];
        for side in (0..3).filter(|&side| !near.segments[side]) {
            let other = near.neighbours[side] as usize;
            let far = mesh[other];
            let across = far.side_from(near.side(side).1);
            if in_circle(&near.corners, far.corners[(across + 2) % 3]) {
                rebuild(mesh, id, (&near, side), (&far, across), other);
                rebuild(mesh, other, (&far, across), (&near, side), id);
                suspects.extend([id, other]);
                break;
            }
        }
    }
}

/// Stores at `id` one of the two triangles on the other diagonal. It has the side that comes
/// before the shared one in `own`, and the side that comes after it in `other`.
fn rebuild(
    mesh: &mut [Triangle],
    id: usize,
    (own, own_side): (&Triangle, usize),
    (other, other_side): (&Triangle, usize),
    twin: usize,
) {
    let (before, after) = ((own_side + 2) % 3, (other_side + 1) % 3);
    let ((from, to), gained) = (other.side(after), other.neighbours[after]);
    mesh[id] = Triangle {
        corners: [own.corners[before], from, to],
        neighbours: [own.neighbours[before], gained, twin as u32],
        segments: [own.segments[before], other.segments[after], false],
    };
    if gained != NONE {
        let outer = &mut mesh[gained as usize];
        outer.neighbours[outer.side_from(to)] = id as u32;
    }
}
