//! Boruvka's minimum spanning forest, from Aida.
//!
//! Every node starts as a component. A transaction finds a component's lightest outgoing edge, and
//! fuses it into the component at the other end. Being atomic, that needs no rule for equal
//! weights and can never close a cycle. Each round at least halves the number of components.
//!
//! Only the fusing is shared state. Who belongs where is redrawn between rounds, and is plain
//! read-only data during them.

use std::ops::Range;

use keylane::{Executor, TxArray, atomically};

use crate::error::require;
use crate::graph::forest::{self, Sets};
use crate::{Edge, Error, Graph};

/// A round is cut into this many transactions or more, if it has the components for them.
const TRANSACTIONS_MIN: usize = 64;
const COMPONENTS_PER_TRANSACTION_MAX: usize = 32;
/// The label of a node whose tree is complete.
const DONE: u32 = u32::MAX;

/// What has become of a component in this round.
#[derive(Clone, Copy, PartialEq)]
enum Fate {
    Alone,
    /// Others have been fused into it.
    Host,
    /// It was fused into `host` by the edge at `place` among those from `node`.
    Guest {
        host: u32,
        node: u32,
        place: u32,
    },
}

impl Fate {
    /// The component that `own`, whose fate this is, now belongs to.
    fn host(self, own: usize) -> usize {
        match self {
            Self::Guest { host, .. } => host as usize,
            _ => own,
        }
    }
}

/// The components as a round begins, and the edges chosen before it.
struct Round<'a> {
    graph: &'a Graph,
    /// Each node's component.
    labels: Vec<u32>,
    /// The nodes by component. Those of `c` lie from `starts[c]` to `starts[c + 1]`.
    members: Vec<u32>,
    starts: Vec<u32>,
    forest: Vec<Edge>,
}

impl<'a> Round<'a> {
    fn first(graph: &'a Graph) -> Self {
        let nodes = graph.nodes() as u32;
        let (labels, starts) = (Vec::from_iter(0..nodes), Vec::from_iter(0..=nodes));
        Self {
            graph,
            members: labels.clone(),
            labels,
            starts,
            forest: Vec::with_capacity(graph.nodes()),
        }
    }

    fn components(&self) -> usize {
        self.starts.len() - 1
    }

    /// The nearest other component, and the edge to it as a node and a place.
    fn nearest(&self, component: usize) -> Option<(usize, u32, u32)> {
        let (mut lightest, mut nearest) = (i64::MAX, None);
        let members = self.starts[component] as usize..self.starts[component + 1] as usize;
        for &node in &self.members[members] {
            for (place, edge) in (0..).zip(self.graph.edges_from(node)) {
                if edge.weight >= lightest {
                    break;
                }
                let other = self.labels[edge.to as usize] as usize;
                if other != component {
                    (lightest, nearest) = (edge.weight, Some((other, node, place)));
                }
            }
        }
        nearest
    }

    /// Makes each host and its guests one component. One that stayed alone has no edge out.
    fn advance(&mut self, fates: &[Fate]) {
        let (mut renamed, mut hosts) = (vec![DONE; fates.len()], 0);
        for (name, _) in renamed
            .iter_mut()
            .zip(fates)
            .filter(|(_, fate)| **fate == Fate::Host)
        {
            (*name, hosts) = (hosts, hosts + 1);
        }
        for (component, fate) in fates.iter().enumerate() {
            if let Fate::Guest { host, node, place } = *fate {
                renamed[component] = renamed[host as usize];
                self.forest.push(self.graph.edge(node, place));
            }
        }
        // A counting sort of the nodes by their new labels.
        self.starts = vec![0; hosts as usize + 1];
        for label in self.labels.iter_mut().filter(|label| **label != DONE) {
            *label = renamed[*label as usize];
            self.starts[(*label).min(hosts) as usize] += u32::from(*label != DONE);
        }
        for component in 1..self.starts.len() {
            self.starts[component] += self.starts[component - 1];
        }
        for (node, &label) in self
            .labels
            .iter()
            .enumerate()
            .rev()
            .filter(|(_, label)| **label != DONE)
        {
            self.starts[label as usize] -= 1;
            self.members[self.starts[label as usize] as usize] = node as u32;
        }
    }
}

/// The edges of a minimum spanning forest.
///
/// # Errors
/// If the executor fails.
pub fn parallel(executor: &Executor, graph: &Graph) -> Result<Vec<Edge>, Error> {
    let mut round = Round::first(graph);
    while let count @ 1.. = round.components() {
        let fates = TxArray::from_fn(count, |_| Fate::Alone);
        let length = (count / TRANSACTIONS_MIN).clamp(1, COMPONENTS_PER_TRANSACTION_MAX);
        let runs = (0..count)
            .step_by(length)
            .map(|start| start..count.min(start + length));
        // Components with close numbers are often close in the graph, so keys keep their order.
        let key = |run: &Range<usize>| u64::MAX / count as u64 * run.start as u64;
        executor.for_each(&Vec::from_iter(runs), key, |run, tx| {
            for component in run.clone() {
                if fates.get(tx, component)? == Fate::Alone
                    && let Some((other, node, place)) = round.nearest(component)
                {
                    let theirs = fates.get(tx, other)?;
                    if theirs == Fate::Alone {
                        fates.set(tx, other, Fate::Host)?;
                    }
                    let host = theirs.host(other) as u32;
                    fates.set(tx, component, Fate::Guest { host, node, place })?;
                }
            }
            Ok(())
        })?;
        round.advance(&atomically(|tx| fates.to_vec(tx))?);
    }
    Ok(round.forest)
}

/// The same on one thread.
pub fn sequential(graph: &Graph) -> Vec<Edge> {
    let mut round = Round::first(graph);
    while let count @ 1.. = round.components() {
        let mut fates = vec![Fate::Alone; count];
        for component in 0..count {
            if fates[component] == Fate::Alone
                && let Some((other, node, place)) = round.nearest(component)
            {
                if fates[other] == Fate::Alone {
                    fates[other] = Fate::Host;
                }
                let host = fates[other].host(other) as u32;
                fates[component] = Fate::Guest { host, node, place };
            }
        }
        round.advance(&fates);
    }
    round.forest
}

/// A minimum spanning forest by Kruskal's algorithm, which shares no code with Boruvka's.
pub fn kruskal(graph: &Graph) -> Vec<Edge> {
    let (mut edges, mut trees) = (Vec::from_iter(graph.edges()), Sets::new(graph.nodes()));
    edges.sort_unstable_by_key(|edge| edge.weight);
    edges.retain(|edge| trees.join(edge.from, edge.to));
    edges
}

/// The sum of the edges' weights.
pub fn weight(edges: &[Edge]) -> i64 {
    edges.iter().map(|edge| edge.weight).sum()
}

/// Checks that `edges` are a spanning forest of `graph`, and as light as Kruskal's.
///
/// # Errors
/// [`Error::Wrong`] with the first fault.
pub fn check(graph: &Graph, edges: &[Edge]) -> Result<(), Error> {
    forest::check(graph, edges.iter().map(|edge| (edge.from, edge.to)))?;
    for &Edge { from, to, weight } in edges {
        let (from, to) = forest::quieter_first(graph, from, to);
        require!(
            graph
                .edges_from(from)
                .any(|edge| edge == Edge { from, to, weight }),
            "no edge from {from} to {to} weighs {weight}"
        );
    }
    let (found, least) = (weight(edges), weight(&kruskal(graph)));
    require!(
        found == least,
        "the forest weighs {found}, and Kruskal's {least}"
    );
    Ok(())
}
