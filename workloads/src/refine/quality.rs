//! Which triangles are bad, and the check of a refined mesh.

use crate::error::require;
use crate::mesh::Triangle;
use crate::mesh::audit::{Audit, audit, length};
use crate::mesh::geometry::Point;
use crate::{Error, Mesh};

/// Refinement is proved to end up to 20.7 degrees, and does in practice up to here.
const DEGREES_MAX: f64 = 30.0;
/// Allows for rounding, in the angles and in midpoints that are not exactly on their segment.
const TOLERANCE: f64 = 1e-7;

/// The smallest angle that a good triangle may have.
#[derive(Clone, Copy, Debug)]
pub struct Angle {
    degrees: f64,
    sine_squared: f64,
}

impl Angle {
    /// # Errors
    /// [`Error::Invalid`] unless `degrees` is from 0 to 30.
    pub fn new(degrees: f64) -> Result<Self, Error> {
        if !(0.0..=DEGREES_MAX).contains(&degrees) {
            return Err(Error::Invalid(format!(
                "the angle must be from 0 to {DEGREES_MAX} degrees, or refinement may never end"
            )));
        }
        // A hair less, so that rounding cannot condemn a corner of exactly this angle.
        let sine_squared = degrees.to_radians().sin().powi(2) * (1.0 - 1e-12);
        Ok(Self {
            degrees,
            sine_squared,
        })
    }

    /// How many triangles of `mesh` have a smaller angle.
    pub fn count_bad(self, mesh: &Mesh) -> usize {
        mesh.iter().filter(|triangle| self.is_bad(triangle)).count()
    }

    /// A guess at how many triangles mending `bad` ones will add. It only affects speed.
    pub(super) fn expected_growth(self, bad: usize) -> usize {
        (bad as f64 * (self.degrees / 10.0).powi(2)) as usize
    }

    /// The smallest angle lies between the two longest sides. Its sine is their cross product
    /// over their lengths.
    #[inline]
    pub(super) fn is_bad(self, triangle: &Triangle) -> bool {
        let [a, b, c] = triangle.corners;
        let sides = [b.minus(a), c.minus(b), a.minus(c)];
        let [ab, bc, ca] = sides.map(|side| side.dot(side));
        sides[0].cross(sides[1]).powi(2) < self.sine_squared * (ab * bc).max(bc * ca).max(ca * ab)
    }

    /// No new point can widen the angle between two segments.
    #[inline]
    pub(super) fn refuse_sharp_corner(self, triangle: &Triangle) -> Result<(), Error> {
        for corner in (0..3)
            .filter(|&corner| triangle.segments[corner] && triangle.segments[(corner + 2) % 3])
        {
            self.refuse_corner(degrees_at(triangle, corner), triangle.corners[corner])?;
        }
        Ok(())
    }

    /// An error if segments that meet at `degrees` are too sharp.
    pub(super) fn refuse_corner(self, degrees: f64, place: Point) -> Result<(), Error> {
        if degrees >= self.degrees - TOLERANCE {
            return Ok(());
        }
        let widest = (100.0 * degrees).floor() / 100.0;
        Err(Error::Invalid(format!(
            "the boundary or two segments meet at {widest} degrees at {place}, \
             which no refinement can widen; ask for an angle of {widest} or less"
        )))
    }
}

pub(super) fn degrees_at(triangle: &Triangle, corner: usize) -> f64 {
    let [ahead, behind] =
        [1, 2].map(|step| triangle.corners[(corner + step) % 3].minus(triangle.corners[corner]));
    ahead.cross(behind).atan2(ahead.dot(behind)).to_degrees()
}

/// Checks that `refined` is a Delaunay mesh with no angle less than `angle`, and that it keeps the
/// nodes, the area, and the length of the boundary and segments of `original`.
///
/// # Errors
/// [`Error::Wrong`] with the first fault.
pub fn check(original: &Mesh, refined: &Mesh, angle: Angle) -> Result<(), Error> {
    let (before, after) = (audit(original)?, audit(refined)?);
    require!(
        before
            .corners
            .keys()
            .all(|node| after.corners.contains_key(node)),
        "a node has been lost"
    );
    let outline = |mesh: &Audit| mesh.boundary.iter().copied().map(length).sum::<f64>();
    for (measure, before, after) in [
        ("area", before.area, after.area),
        ("boundary's length", outline(&before), outline(&after)),
        (
            "segments' length",
            before.segment_length,
            after.segment_length,
        ),
    ] {
        require!(
            (after - before).abs() <= TOLERANCE * before,
            "the {measure} went from {before} to {after}"
        );
    }
    for triangle in refined.iter() {
        for (corner, place) in triangle.corners.iter().enumerate() {
            let degrees = degrees_at(triangle, corner);
            require!(
                degrees >= angle.degrees - TOLERANCE,
                "an angle of {degrees} degrees is left at {place}"
            );
        }
    }
    Ok(())
}
