//! Boruvka's step, which all versions share: contract the lightest edge that leaves a component.

use super::heap::{self, Top};
use super::node::{NONE, Store};
use crate::{Edge, Graph};

/// A search for the lightest edge is put off after this many nodes, which bounds the undo log of a
/// transaction. The next search goes on from there.
const NODES_PER_SEARCH: usize = 256;

/// A component that waits for its turn. If its root has another size by then, it has been merged,
/// and the merged component is waiting in its place.
#[derive(Clone, Copy, Debug)]
pub(super) struct Component {
    pub(super) root: u32,
    pub(super) size: u32,
}

impl Component {
    /// Each node of `graph` by itself.
    pub(super) fn all(graph: &Graph) -> Vec<Self> {
        Vec::from_iter((0..graph.nodes() as u32).map(|root| Self { root, size: 1 }))
    }
}

/// The lightest edge that leaves a component.
#[derive(Clone, Copy)]
pub(super) struct Lightest {
    /// It starts at the top of the component's heap.
    edge: Edge,
    /// The root of the component at its other end.
    pub(super) neighbour: u32,
}

/// Contracts components, and gathers what comes of that.
pub(super) struct Contractor<'a> {
    graph: &'a Graph,
    pairs: Vec<Top>,
    /// The components that need another turn.
    pub(super) waiting: Vec<Component>,
    /// The edges that have been contracted.
    pub(super) forest: Vec<Edge>,
}

impl<'a> Contractor<'a> {
    /// With room for the outcome of `components` steps.
    pub(super) fn new(graph: &'a Graph, components: usize) -> Self {
        Self {
            graph,
            pairs: Vec::new(),
            waiting: Vec::with_capacity(components),
            forest: Vec::with_capacity(components),
        }
    }

    /// Gives each of `components` its turn.
    pub(super) fn contract<S: Store>(
        &mut self,
        nodes: &mut S,
        components: &[Component],
    ) -> Result<(), S::Stop> {
        for &component in components {
            if let Some(lightest) = self.search(nodes, component)? {
                self.merge(nodes, component, lightest)?;
            }
        }
        Ok(())
    }

    /// `None` if the component has been merged, if no edge leaves it, or if the search is put off.
    /// It changes only the component's own nodes.
    #[inline(always)]
    pub(super) fn search<S: Store>(
        &mut self,
        nodes: &mut S,
        component: Component,
    ) -> Result<Option<Lightest>, S::Stop> {
        let root = nodes.get(component.root)?;
        if root.size != component.size {
            return Ok(None);
        }
        let (mut top, mut lightest) = (root.top, None);
        for _ in 0..NODES_PER_SEARCH {
            if top == NONE {
                break;
            }
            let node = nodes.get(top)?;
            let outgoing = self.outgoing(nodes, component.root, top, node.place)?;
            let again = match outgoing {
                Some((_, found)) if found.edge.weight == node.weight => {
                    lightest = Some(found);
                    break;
                }
                // The node's place in the heap was due to an edge that is now inside.
                Some((place, found)) => {
                    let weight = found.edge.weight;
                    nodes.change(top, |node| {
                        (node.place, node.weight, node.child) = (place, weight, NONE);
                    })?;
                    Some(Top { id: top, weight })
                }
                None => None,
            };
            let rest = heap::meld_siblings(nodes, node.child, again, &mut self.pairs)?;
            top = rest.map_or(NONE, |rest| rest.id);
        }
        if top != root.top {
            nodes.change(component.root, |root| root.top = top)?;
        }
        if lightest.is_none() && top != NONE {
            self.waiting.push(component);
        }
        Ok(lightest)
    }

    /// The first edge of `from`, at `start` or later, that leaves the component of `root`.
    #[inline(always)]
    fn outgoing<S: Store>(
        &self,
        nodes: &mut S,
        root: u32,
        from: u32,
        start: u32,
    ) -> Result<Option<(u32, Lightest)>, S::Stop> {
        for (place, &to) in (start..).zip(&self.graph.neighbours(from)[start as usize..]) {
            if let Some(neighbour) = nodes.other_root(to, root)? {
                let weight = self.graph.weights(from)[place as usize];
                let edge = Edge { from, to, weight };
                return Ok(Some((place, Lightest { edge, neighbour })));
            }
        }
        Ok(None)
    }

    /// Makes one component of `component` and its neighbour. It changes only their nodes.
    #[inline(always)]
    pub(super) fn merge<S: Store>(
        &mut self,
        nodes: &mut S,
        component: Component,
        Lightest { edge, neighbour }: Lightest,
    ) -> Result<(), S::Stop> {
        let other = nodes.get(neighbour)?;
        let ours = Top {
            id: edge.from,
            weight: edge.weight,
        };
        // The edge leaves the neighbour too, so its heap is not empty.
        let theirs = Top {
            id: other.top,
            weight: nodes.get(other.top)?.weight,
        };
        let top = heap::meld(nodes, ours, theirs)?.id;
        let (root, below) = if component.size > other.size {
            (component.root, neighbour)
        } else {
            (neighbour, component.root)
        };
        let size = component.size + other.size;
        nodes.change(below, |node| (node.parent, node.size) = (root, 0))?;
        nodes.change(root, |node| (node.size, node.top) = (size, top))?;
        self.forest.push(edge);
        // Only one component can have most of the nodes. It needs no turn, since each edge that
        // leaves it is also found from the other end, where there is less to search.
        if size as usize <= self.graph.nodes() / 2 {
            self.waiting.push(Component { root, size });
        }
        Ok(())
    }
}
