//! The DIMACS formats for shortest paths (`.gr`) and colouring (`.col`).

use keylane_distributions::{InputError, Lines};

use super::edges::{Edges, WEIGHT_MAX};
use super::{EDGES_MAX, NODES_MAX};
use crate::fields::Fields;

/// What the `p` line promises.
#[derive(Clone, Copy)]
struct Problem {
    nodes: u32,
    edges: usize,
    line: u64,
}

#[derive(Default)]
pub(super) struct Dimacs {
    problem: Option<Problem>,
    has_arcs: bool,
}

impl Dimacs {
    pub(super) fn read(
        &mut self,
        fields: &mut Fields<'_>,
        edges: &mut Edges,
    ) -> Result<(), InputError> {
        match fields.text() {
            kind if kind.starts_with(['c', 'C']) => {}
            // A node's weight or role, which none of the programs use.
            "n" | "N" => {}
            // The metric, the coordinates and the parameters that a geometric graph was made from.
            // Its edges are listed all the same. Other formats have `v` lines too, but no `p`.
            "d" | "D" | "v" | "V" | "x" | "X" if self.problem.is_some() => {}
            "p" | "P" if self.problem.is_some() || !edges.list.is_empty() => {
                return Err(fields.error("a `p` line belongs once, before the edges"));
            }
            "p" | "P" => {
                fields.text();
                self.problem = Some(Problem {
                    nodes: fields.whole("the number of nodes", 0..=NODES_MAX)?,
                    edges: fields.whole("the number of edges", 0..=EDGES_MAX)?,
                    line: fields.line(),
                });
            }
            kind @ ("a" | "A" | "e" | "E") => {
                let last = self.problem.map_or(NODES_MAX - 1, |problem| problem.nodes);
                let is_arc = kind.eq_ignore_ascii_case("a");
                self.has_arcs |= is_arc;
                let from = fields.whole("a node", 0..=last)?;
                let to = fields.whole("a node", 0..=last)?;
                let weight = match is_arc || !fields.is_empty() {
                    true => fields.whole("a weight", -WEIGHT_MAX..=WEIGHT_MAX)?,
                    false => 1,
                };
                fields.end()?;
                edges.push(fields, [from, to], weight)?;
            }
            other => {
                let wanted = "a DIMACS line: c, p, n, a or e, or after the `p` line d, v or x";
                return Err(fields.expected(wanted, other));
            }
        }
        Ok(())
    }

    /// Makes the nodes count from 0, and returns their number.
    pub(super) fn finish(self, lines: &Lines, edges: &mut Edges) -> Result<u32, InputError> {
        let (found, edges) = (edges.list.len(), &mut edges.list);
        match self.problem {
            None if found == 0 => return Err(lines.error("it has no `p` line and no edges")),
            // Some colouring files count each edge in both directions, and list it in one.
            Some(Problem {
                edges: promised,
                line,
                ..
            }) if found < promised && (self.has_arcs || 2 * found != promised) => {
                let cause =
                    format!("{promised} edges are promised, but the file ends after {found}");
                return Err(lines.error(cause).at_line(line));
            }
            _ => {}
        }
        if edges.iter().all(|edge| edge.from > 0 && edge.to > 0) {
            for edge in edges.iter_mut() {
                (edge.from, edge.to) = (edge.from - 1, edge.to - 1);
            }
        }
        let ends = edges.iter().map(|edge| edge.from.max(edge.to) + 1);
        let nodes = ends.chain(self.problem.map(|problem| problem.nodes)).max();
        Ok(nodes.unwrap_or(0))
    }
}
