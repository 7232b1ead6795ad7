//! Points, exact predicates, and bounding boxes.

use std::fmt;

use robust::Coord;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Point {
    pub(crate) x: f64,
    pub(crate) y: f64,
}

impl Point {
    /// Stands for the point where a hash or an order is needed.
    pub(crate) fn bits(self) -> (u64, u64) {
        (self.x.to_bits(), self.y.to_bits())
    }

    pub(crate) fn minus(self, other: Self) -> Self {
        Self {
            x: self.x - other.x,
            y: self.y - other.y,
        }
    }

    pub(crate) fn dot(self, other: Self) -> f64 {
        self.x * other.x + self.y * other.y
    }

    pub(crate) fn cross(self, other: Self) -> f64 {
        self.x * other.y - self.y * other.x
    }

    fn coord(self) -> Coord<f64> {
        Coord {
            x: self.x,
            y: self.y,
        }
    }
}

impl fmt::Display for Point {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "({}, {})", self.x, self.y)
    }
}

/// Positive if `point` is left of the line from `from` to `to`, and zero only if it is on it.
#[inline]
pub(crate) fn turn(from: Point, to: Point, point: Point) -> f64 {
    robust::orient2d(from.coord(), to.coord(), point.coord())
}

/// Whether `point` is strictly inside the circle through three anticlockwise corners.
#[inline]
pub(crate) fn in_circle(&[a, b, c]: &[Point; 3], point: Point) -> bool {
    robust::incircle(a.coord(), b.coord(), c.coord(), point.coord()) > 0.0
}

pub(crate) fn circumcentre(&[a, b, c]: &[Point; 3]) -> Point {
    let scale = 0.5 / turn(a, b, c);
    let (b, c) = (b.minus(a), c.minus(a));
    Point {
        x: a.x + (c.y * b.dot(b) - b.y * c.dot(c)) * scale,
        y: a.y + (b.x * c.dot(c) - c.x * b.dot(b)) * scale,
    }
}

/// The box around some points.
pub(crate) struct Bounds {
    low: Point,
    /// Stretches the longer side over the range of a `u32`.
    scale: f64,
}

impl Bounds {
    pub(crate) fn around(points: impl Iterator<Item = Point>) -> Self {
        let (mut low, mut high) = (
            Point {
                x: f64::MAX,
                y: f64::MAX,
            },
            Point {
                x: f64::MIN,
                y: f64::MIN,
            },
        );
        for Point { x, y } in points {
            (low.x, low.y, high.x, high.y) =
                (low.x.min(x), low.y.min(y), high.x.max(x), high.y.max(y));
        }
        let size = high.minus(low);
        Self {
            low,
            scale: f64::from(u32::MAX) / size.x.max(size.y),
        }
    }

    /// The point's place in the box, in whole numbers for a spatial key.
    pub(crate) fn scale(&self, point: Point) -> [u32; 2] {
        [point.x - self.low.x, point.y - self.low.y].map(|offset| (offset * self.scale) as u32)
    }
}
