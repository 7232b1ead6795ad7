//! The DIMACS formats for shortest paths (`.gr`) and colouring (`.col`).

use keylane_distributions::{InputError, Lines};

use super::{EDGES_MAX, Edge, Graph, NODES_MAX};
use crate::fields::{Fields, each_line};

/// Keeps the weight of any forest within 64 bits.
const WEIGHT_MAX: i64 = 100_000_000_000;

/// What the `p` line promises.
#[derive(Clone, Copy)]
struct Problem {
    nodes: u32,
    edges: usize,
    line: u64,
}

impl Graph {
    /// Reads DIMACS text: `a FROM TO WEIGHT` or `e FROM TO` lines, after an optional
    /// `p KIND NODES EDGES`. Arcs are taken as undirected. Nodes count from 1, or from 0 if a
    /// node 0 appears.
    ///
    /// # Errors
    /// For a malformed line, or fewer edges than the `p` line promises.
    pub fn read(mut lines: Lines) -> Result<Self, InputError> {
        let (mut problem, mut edges) = (None::<Problem>, Vec::new());
        let mut has_arcs = false;
        each_line(&mut lines, |fields| {
            match fields.text() {
                kind if kind.starts_with(['c', 'C']) => {}
                // A node's weight or role, which none of the programs use.
                "n" | "N" => {}
                "p" | "P" if problem.is_some() || !edges.is_empty() => {
                    return Err(fields.error("a `p` line belongs once, before the edges"));
                }
                "p" | "P" => {
                    fields.text();
                    problem = Some(Problem {
                        nodes: fields.whole("the number of nodes", 0..=NODES_MAX)?,
                        edges: fields.whole("the number of edges", 0..=EDGES_MAX)?,
                        line: fields.line(),
                    });
                }
                _ if edges.len() == EDGES_MAX => {
                    return Err(fields.error(format!("a graph has at most {EDGES_MAX} edges")));
                }
                kind @ ("a" | "A" | "e" | "E") => {
                    let last = problem.map_or(NODES_MAX - 1, |problem| problem.nodes);
                    let is_arc = kind.eq_ignore_ascii_case("a");
                    has_arcs |= is_arc;
                    edges.push(edge(fields, last, is_arc)?);
                }
                other => return Err(fields.expected("a DIMACS line: c, p, a or e", other)),
            }
            Ok(())
        })?;

        match problem {
            None if edges.is_empty() => return Err(lines.error("it has no `p` line and no edges")),
            // Some colouring files count each edge in both directions, and list it in one.
            Some(Problem {
                edges: promised,
                line,
                ..
            }) if edges.len() < promised && (has_arcs || 2 * edges.len() != promised) => {
                let found = edges.len();
                let cause =
                    format!("{promised} edges are promised, but the file ends after {found}");
                return Err(lines.error(cause).at_line(line));
            }
            _ => {}
        }
        if edges.iter().all(|edge| edge.from > 0 && edge.to > 0) {
            for edge in &mut edges {
                (edge.from, edge.to) = (edge.from - 1, edge.to - 1);
            }
        }
        let ends = edges.iter().map(|edge| edge.from.max(edge.to) + 1);
        let nodes = ends.chain(problem.map(|problem| problem.nodes)).max();
        Ok(Self::new(nodes.unwrap_or(0), edges))
    }
}

fn edge(fields: &mut Fields<'_>, last_node: u32, needs_weight: bool) -> Result<Edge, InputError> {
    let from = fields.whole("a node", 0..=last_node)?;
    let to = fields.whole("a node", 0..=last_node)?;
    let weight = match needs_weight || !fields.is_empty() {
        true => fields.whole("a weight", -WEIGHT_MAX..=WEIGHT_MAX)?,
        false => 1,
    };
    fields.end().map(|()| Edge { from, to, weight })
}
