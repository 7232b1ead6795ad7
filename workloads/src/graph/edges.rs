//! The edges that a file has given so far, and their weights.

use keylane_distributions::InputError;

use super::{EDGES_MAX, Edge, Graph};
use crate::fields::Fields;

/// Keeps the weight of any forest within 64 bits.
pub(super) const WEIGHT_MAX: i64 = 100_000_000_000;
/// Keeps the weight of any forest finite.
const REAL_WEIGHT_MAX: f64 = 1e300;

/// What the caller wants of the weights.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Weights {
    Whole,
    Ranked,
    Ignored,
}

pub(super) struct Edges {
    pub(super) list: Vec<Edge>,
    pub(super) weights: Weights,
    /// The weights that do not fit an edge, each with its edge's index.
    reals: Vec<(usize, f64)>,
}

impl Edges {
    pub(super) fn new(weights: Weights) -> Self {
        Self {
            list: Vec::new(),
            weights,
            reals: Vec::new(),
        }
    }

    pub(super) fn push(
        &mut self,
        line: &Fields<'_>,
        [from, to]: [u32; 2],
        weight: i64,
    ) -> Result<(), InputError> {
        if self.list.len() == EDGES_MAX {
            return Err(line.error(format!("a graph has at most {EDGES_MAX} edges")));
        }
        let is_ignored = self.weights == Weights::Ignored;
        let weight = if is_ignored { 1 } else { weight };
        self.list.push(Edge { from, to, weight });
        Ok(())
    }

    /// Adds an edge whose weight, if it has one, is written as a real number.
    pub(super) fn push_real(
        &mut self,
        line: &Fields<'_>,
        ends: [u32; 2],
        weight: Option<&str>,
    ) -> Result<(), InputError> {
        let Some(text) = weight else {
            return self.push(line, ends, 1);
        };
        let real = text.parse::<f64>().ok();
        let Some(real) = real.filter(|real| real.abs() <= REAL_WEIGHT_MAX) else {
            return Err(line.expected("a weight such as 7 or -0.25", text));
        };
        if real.fract() != 0.0 || real.abs() > WEIGHT_MAX as f64 {
            match self.weights {
                Weights::Whole => {
                    let wanted = format!("a weight (a whole number of size up to {WEIGHT_MAX})");
                    return Err(line.expected(wanted, text));
                }
                Weights::Ranked => self.reals.push((self.list.len(), real)),
                Weights::Ignored => {}
            }
        }
        self.push(line, ends, real as i64)
    }

    /// The graph, and the weights that its ranks stand for if it needs ranks.
    pub(super) fn into_graph(mut self, nodes: u32) -> (Graph, Option<Vec<f64>>) {
        let ranked = (!self.reals.is_empty()).then(|| self.rank());
        (Graph::new(nodes, self.list), ranked)
    }

    fn rank(&mut self) -> Vec<f64> {
        let mut weights = Vec::from_iter(self.list.iter().map(|edge| edge.weight as f64));
        for (index, real) in self.reals.drain(..) {
            weights[index] = real;
        }
        let mut distinct = weights.clone();
        distinct.sort_unstable_by(f64::total_cmp);
        distinct.dedup();
        for (edge, weight) in self.list.iter_mut().zip(weights) {
            edge.weight = distinct.partition_point(|&other| other < weight) as i64;
        }
        distinct
    }
}
