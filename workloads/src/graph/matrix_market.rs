//! A sparse matrix in the Matrix Market format, read as a graph's adjacency matrix.

use keylane_distributions::{InputError, Lines};

use super::edges::{Edges, Weights};
use super::{EDGES_MAX, NODES_MAX};
use crate::fields::Fields;

/// What the size line promises.
#[derive(Clone, Copy)]
struct Size {
    rows: u32,
    entries: usize,
    line: u64,
}

pub(super) struct MatrixMarket {
    /// How many numbers follow an entry's row and column.
    values: usize,
    size: Option<Size>,
}

impl MatrixMarket {
    /// `banner` has the words after `%%MatrixMarket`, in lower case.
    pub(super) fn new(banner: &[&str], weights: Weights) -> Result<Self, &'static str> {
        const MALFORMED: &str = "expected `%%MatrixMarket matrix coordinate`, then real, integer, \
            complex or pattern, then general, symmetric, skew-symmetric or hermitian";
        let (field, symmetry) = match *banner {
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
        Ok(Self { values, size: None })
    }

    pub(super) fn read(
        &mut self,
        fields: &mut Fields<'_>,
        edges: &mut Edges,
    ) -> Result<(), InputError> {
        let Some(size) = self.size else {
            return self.read_size(fields);
        };
        if edges.list.len() == size.entries {
            let Size { entries, line, .. } = size;
            return Err(fields.error(format!("line {line} promises only {entries} entries")));
        }
        let row = fields.whole("a row", 1..=size.rows)?;
        let column = fields.whole("a column", 1..=size.rows)?;
        let value = (self.values > 0).then(|| fields.text());
        if self.values == 2 && fields.text().is_empty() {
            return Err(fields.expected("an imaginary part", ""));
        }
        fields.end()?;
        edges.push_real(fields, [row - 1, column - 1], value)
    }

    fn read_size(&mut self, fields: &mut Fields<'_>) -> Result<(), InputError> {
        let rows = fields.whole("the number of rows", 0..=NODES_MAX)?;
        let columns = fields.whole("the number of columns", 0..=NODES_MAX)?;
        if rows != columns {
            return Err(fields.error(format!(
                "the matrix is {rows} by {columns}, and only a square one is a graph"
            )));
        }
        self.size = Some(Size {
            rows,
            entries: fields.whole("the number of entries", 0..=EDGES_MAX)?,
            line: fields.line(),
        });
        fields.end()
    }

    /// Returns the number of nodes.
    pub(super) fn finish(self, lines: &Lines, edges: &Edges) -> Result<u32, InputError> {
        let size = (self.size).ok_or_else(|| lines.error("it ends before the matrix's size"))?;
        let (promised, found) = (size.entries, edges.list.len());
        if found < promised {
            let cause = format!("{promised} entries are promised, but the file ends after {found}");
            return Err(lines.error(cause).at_line(size.line));
        }
        Ok(size.rows)
    }
}
