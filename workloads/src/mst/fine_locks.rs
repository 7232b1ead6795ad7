//! Aida's fine-grained baseline: a lock for each component, and another turn if one is taken.
//!
//! The lock of a root guards all nodes of its component. Their fields are atomics only so that
//! safe code can share them, and are `Relaxed` because the lock orders them. A search also reads
//! the parents of nodes that it has not locked. Those may be out of date, but whether they lead
//! to the searcher's own root is not: nothing joins a component without its lock.

use std::convert::Infallible;
use std::sync::Mutex;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU32};

use super::COMPONENTS_PER_TRANSACTION;
use super::baselines::Batch;
use super::contract::{Component, Contractor};
use super::node::{Node, Store};
use crate::{Edge, Graph};

#[derive(Debug)]
struct SharedNode {
    is_locked: AtomicBool,
    parent: AtomicU32,
    size: AtomicU32,
    top: AtomicU32,
    place: AtomicU32,
    weight: AtomicI64,
    child: AtomicU32,
    sibling: AtomicU32,
}

struct Guard<'a>(&'a AtomicBool);

impl Drop for Guard<'_> {
    fn drop(&mut self) {
        // Release: the next holder's Acquire in `try_lock` sees the component as we leave it.
        self.0.store(false, Release);
    }
}

impl SharedNode {
    fn new(node: Node) -> Self {
        Self {
            is_locked: false.into(),
            parent: node.parent.into(),
            size: node.size.into(),
            top: node.top.into(),
            place: node.place.into(),
            weight: node.weight.into(),
            child: node.child.into(),
            sibling: node.sibling.into(),
        }
    }

    fn try_lock(&self) -> Option<Guard<'_>> {
        (!self.is_locked.swap(true, Acquire)).then(|| Guard(&self.is_locked))
    }
}

impl Store for &[SharedNode] {
    type Stop = Infallible;

    #[inline(always)]
    fn get(&mut self, id: u32) -> Result<Node, Infallible> {
        let shared = &self[id as usize];
        Ok(Node {
            parent: shared.parent.load(Relaxed),
            size: shared.size.load(Relaxed),
            top: shared.top.load(Relaxed),
            place: shared.place.load(Relaxed),
            weight: shared.weight.load(Relaxed),
            child: shared.child.load(Relaxed),
            sibling: shared.sibling.load(Relaxed),
        })
    }

    #[inline(always)]
    fn change<R>(&mut self, id: u32, change: impl FnOnce(&mut Node) -> R) -> Result<R, Infallible> {
        let (mut node, shared) = (self.get(id)?, &self[id as usize]);
        let result = change(&mut node);
        shared.parent.store(node.parent, Relaxed);
        shared.size.store(node.size, Relaxed);
        shared.top.store(node.top, Relaxed);
        shared.place.store(node.place, Relaxed);
        shared.weight.store(node.weight, Relaxed);
        shared.child.store(node.child, Relaxed);
        shared.sibling.store(node.sibling, Relaxed);
        Ok(result)
    }

    #[inline(always)]
    fn parent(&mut self, id: u32) -> Result<u32, Infallible> {
        Ok(self[id as usize].parent.load(Relaxed))
    }
}

/// Gives `component` its turn, or returns `None` if another thread is in the way.
fn try_contract(
    contractor: &mut Contractor<'_>,
    mut nodes: &[SharedNode],
    component: Component,
) -> Option<()> {
    let root = &nodes[component.root as usize];
    // A size never comes back, so a merged component can be dropped without its lock.
    if root.size.load(Relaxed) != component.size {
        return Some(());
    }
    let _ours = root.try_lock()?;
    if let Ok(Some(lightest)) = contractor.search(&mut nodes, component) {
        let neighbour = &nodes[lightest.neighbour as usize];
        let _theirs = neighbour.try_lock()?;
        if neighbour.parent.load(Relaxed) != lightest.neighbour {
            return None;
        }
        let Ok(()) = contractor.merge(&mut nodes, component, lightest);
    }
    Some(())
}

/// A lock for each component.
#[derive(Debug)]
pub struct FineLocks<'a> {
    graph: &'a Graph,
    nodes: Vec<SharedNode>,
    forest: Mutex<Vec<Edge>>,
}

impl<'a> FineLocks<'a> {
    /// Each node as a component by itself.
    pub fn new(graph: &'a Graph) -> Self {
        Self {
            graph,
            nodes: Node::all(graph).map(SharedNode::new).collect(),
            forest: Mutex::new(Vec::with_capacity(graph.nodes())),
        }
    }

    /// What one thread calls for each batch.
    pub fn worker(&self) -> impl FnMut(Batch) -> Option<Batch> {
        let mut contractor = Contractor::new(self.graph, COMPONENTS_PER_TRANSACTION);
        move |batch| {
            for &component in &batch.0 {
                if try_contract(&mut contractor, &self.nodes, component).is_none() {
                    contractor.waiting.push(component);
                }
            }
            let mut forest = self.forest.lock().expect("no worker panics");
            forest.append(&mut contractor.forest);
            batch.next(&mut contractor)
        }
    }

    /// The result, once all batches have been run.
    pub fn into_forest(self) -> Vec<Edge> {
        self.forest.into_inner().expect("no worker panics")
    }
}
