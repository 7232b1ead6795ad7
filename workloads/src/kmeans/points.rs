//! The points to cluster, and sums of them that do not depend on the order.

use keylane_distributions::{InputError, Lines};

use crate::fields::{Fields, each_line};

/// Points with the same number of coordinates.
#[derive(Clone, Debug, PartialEq)]
pub struct Points {
    coordinates: Vec<f64>,
    /// For each dimension, a number larger than any sum of its coordinates. Adding it and taking
    /// it away again rounds a coordinate so that all those sums are exact.
    rounders: Vec<f64>,
}

/// Whether a field stands for a coordinate, even a missing or a bad one.
fn is_value(field: &str) -> bool {
    const MISSING: [&str; 6] = ["na", "n/a", "#n/a", "null", "none", "?"];
    field.starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c))
        || field.parse::<f64>().is_ok()
        || MISSING.iter().any(|word| word.eq_ignore_ascii_case(field))
}

fn is_heading(mut fields: Fields<'_>) -> bool {
    fields.text();
    while !fields.is_empty() {
        if is_value(fields.text()) {
            return false;
        }
    }
    true
}

impl Points {
    /// Reads STAMP's format: on each line an id, then the coordinates. Lines of words above the
    /// first point are headings.
    ///
    /// # Errors
    /// For a malformed line, a fraction in place of an id, a word among numbered points,
    /// or a file with no points.
    pub fn read(mut lines: Lines) -> Result<Self, InputError> {
        let (mut coordinates, mut dimensions) = (Vec::new(), None);
        let mut ids_are_numbers = None;
        each_line(&mut lines, |fields| {
            if dimensions.is_none()
                && fields.clone().coordinate().is_err()
                && is_heading(fields.clone())
            {
                return Ok(());
            }
            let id = fields.text();
            let number = id.parse::<f64>().ok();
            // Otherwise a file that has no ids would lose its first coordinate.
            if number.is_some_and(|id| id.fract() != 0.0) {
                return Err(fields.expected("an id such as 1 before the coordinates", id));
            }
            // Otherwise a row of totals would become a point.
            if *ids_are_numbers.get_or_insert(number.is_some()) && number.is_none() {
                return Err(fields.expected("a number for an id, like the first point's", id));
            }
            let start = coordinates.len();
            while coordinates.len() == start || !fields.is_empty() {
                coordinates.push(fields.coordinate()?);
            }
            let found = coordinates.len() - start;
            match *dimensions.get_or_insert(found) {
                wanted if wanted == found => Ok(()),
                wanted => Err(fields.error(format!(
                    "expected an id and {wanted} coordinates like the first point's, found {found}"
                ))),
            }
        })?;
        let dimensions = dimensions.ok_or_else(|| lines.error("it has no points"))?;
        let rounders = (0..dimensions).map(|dimension| {
            let column = coordinates[dimension..].iter().step_by(dimensions);
            let bound: f64 = column.map(|coordinate| coordinate.abs()).sum();
            3.0 * bound.log2().ceil().exp2()
        });
        Ok(Self {
            rounders: rounders.collect(),
            coordinates,
        })
    }

    /// How many points there are.
    pub fn count(&self) -> usize {
        self.coordinates.len() / self.dimensions()
    }

    /// How many coordinates each has.
    pub fn dimensions(&self) -> usize {
        self.rounders.len()
    }

    pub(super) fn get(&self, point: usize) -> &[f64] {
        &self.coordinates[point * self.dimensions()..][..self.dimensions()]
    }

    /// How far rounding can move a mean in this dimension, with room to spare.
    pub(super) fn tolerance(&self, dimension: usize) -> f64 {
        4.0 * f64::EPSILON * self.rounders[dimension]
    }
}

/// The sum and number of a cluster's points. It is the same to the last bit in any order.
#[derive(Clone)]
pub(super) struct Total {
    sums: Vec<f64>,
    count: u64,
}

impl Total {
    pub(super) fn zeros(points: &Points, clusters: usize) -> Vec<Self> {
        vec![
            Self {
                sums: vec![0.0; points.dimensions()],
                count: 0
            };
            clusters
        ]
    }

    pub(super) fn add(&mut self, points: &Points, point: usize) {
        let terms = points.get(point).iter().zip(&points.rounders);
        for (sum, (coordinate, rounder)) in self.sums.iter_mut().zip(terms) {
            *sum += (coordinate + rounder) - rounder;
        }
        self.count += 1;
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.sums
            .iter_mut()
            .zip(&other.sums)
            .for_each(|(sum, term)| *sum += term);
        self.count += other.count;
    }

    pub(super) fn mean(&self) -> Option<Vec<f64>> {
        (self.count > 0).then(|| {
            self.sums
                .iter()
                .map(|sum| sum / self.count as f64)
                .collect()
        })
    }
}
