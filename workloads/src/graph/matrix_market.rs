//! A sparse matrix in the Matrix Market format, read as a graph's adjacency matrix.

use keylane_distributions::{InputError, Lines, MatrixMarket};

use super::edges::{Edges, Weights};
use super::{EDGES_MAX, NODES_MAX};
use crate::fields::Fields;

pub(super) struct Matrix {
    opening: MatrixMarket,
    /// How many numbers follow an entry's row and column.
    values: usize,
    nodes: u32,
}

impl Matrix {
    pub(super) fn new(opening: MatrixMarket, weights: Weights) -> Result<Self, &'static str> {
        const MALFORMED: &str = "expected `%%MatrixMarket matrix coordinate`, then real, integer, \
            complex or pattern, then general, symmetric, skew-symmetric or hermitian";
        let (field, symmetry) = match opening.words()[..] {
            ["matrix", "coordinate", field, symmetry] => (field, symmetry),
            ["matrix", "array", ..] => {
                return Err("a dense Matrix Market array lists no edges; save it as a sparse one");
            }
            _ => return Err(MALFORMED),
        };
        let values = match field {
            "pattern" => 0,
            "real" | "double" | "integer" | "unsigned-integer" => 1,
            "complex" => 2,
            _ => return Err(MALFORMED),
        };
        let has_one_weight = match symmetry {
            "general" | "symmetric" | "hermitian" => values < 2,
            "skew-symmetric" => values == 0,
            _ => return Err(MALFORMED),
        };
        if !has_one_weight && weights != Weights::Ignored {
            return Err(
                "a complex or skew-symmetric matrix gives an edge no single weight; \
                        save the weights as a real, symmetric one",
            );
        }
        Ok(Self {
            opening,
            values,
            nodes: 0,
        })
    }

    pub(super) fn read(
        &mut self,
        fields: &mut Fields<'_>,
        edges: &mut Edges,
    ) -> Result<(), InputError> {
        if !self.opening.has_size() {
            return self.read_size(fields).map_err(|cause| fields.error(cause));
        }
        let checked = self.opening.check_entry(edges.list.len() as u64 + 1);
        checked.map_err(|cause| fields.error(cause))?;
        let row = fields.whole("a row", 1..=self.nodes)?;
        let column = fields.whole("a column", 1..=self.nodes)?;
        let value = (self.values > 0).then(|| fields.text());
        if self.values == 2 && fields.text().is_empty() {
            return Err(fields.expected("an imaginary part", ""));
        }
        fields.end()?;
        edges.push_real(fields, [row - 1, column - 1], value)
    }

    fn read_size(&mut self, fields: &Fields<'_>) -> Result<(), String> {
        let [rows, columns, entries] = self.opening.read_size(fields.rest(), fields.line())?;
        if rows != columns {
            return Err(format!(
                "the matrix is {rows} by {columns}, and only a square one is a graph"
            ));
        }
        if rows > NODES_MAX.into() || entries > EDGES_MAX as u64 {
            return Err(format!(
                "expected the numbers of rows and entries to be at most {NODES_MAX} and {EDGES_MAX}"
            ));
        }
        self.nodes = rows as u32;
        Ok(())
    }

    /// Returns the number of nodes.
    pub(super) fn finish(self, lines: &Lines, edges: &Edges) -> Result<u32, InputError> {
        self.opening.check_end(edges.list.len() as u64, lines)?;
        Ok(self.nodes)
    }
}
