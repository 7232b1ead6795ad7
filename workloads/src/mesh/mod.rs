//! Triangle meshes, for refinement and triangulation.
//!
//! Triangles name their neighbours by index, so a mesh is a flat array with no cycle of handles
//! to leak. They hold their corners by value, so a transaction touches nothing but triangles.

pub(crate) mod audit;
pub(crate) mod cavity;
mod files;
mod flip;
pub(crate) mod geometry;

pub use files::Nodes;
use geometry::Point;

/// No neighbour: the side is on the boundary.
pub(crate) const NONE: u32 = u32::MAX;
pub(crate) const TRIANGLES_MAX: usize = 1 << 24;

/// Side `i` runs from corner `i` to the next corner, anticlockwise.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Triangle {
    pub(crate) corners: [Point; 3],
    pub(crate) neighbours: [u32; 3],
    /// A segment is a side that may be split but never removed: the boundary, or a line within.
    pub(crate) segments: [bool; 3],
}

impl Triangle {
    #[inline]
    pub(crate) fn side(&self, side: usize) -> (Point, Point) {
        (self.corners[side], self.corners[(side + 1) % 3])
    }

    /// The side that starts at `corner`.
    #[inline]
    pub(crate) fn side_from(&self, corner: Point) -> usize {
        usize::from(self.corners[1] == corner) + 2 * usize::from(self.corners[2] == corner)
    }

    /// Whether this is the default, which marks an unused slot.
    pub(crate) fn is_vacant(&self) -> bool {
        self.corners[0] == self.corners[1]
    }
}

/// Triangles that cover a region of the plane.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Mesh {
    /// Some may be vacant.
    pub(crate) slots: Vec<Triangle>,
}

impl Mesh {
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Triangle> {
        self.slots.iter().filter(|triangle| !triangle.is_vacant())
    }

    /// Each triangle's corners as `[x, y]`, anticlockwise.
    pub fn triangles(&self) -> impl Iterator<Item = [[f64; 2]; 3]> {
        self.iter()
            .map(|triangle| triangle.corners.map(|Point { x, y }| [x, y]))
    }
}
