//! Runs the children of one root transaction on several threads.
//!
//! A parent posts its children as a *finish scope*, and accesses nothing until they are back. Each
//! thread that joins in, the parent's included, is a *helper*, with a region of its own nested in
//! the parent's. What a child does at an object depends on who holds it:
//!
//! - If an ancestor does, the child takes the lock over, or reads under the ancestor's claim.
//! - If anyone else does, the child rolls back and is delegated to the parent, and the scope
//!   stops. By the time the parent runs it, the siblings' regions have merged into the parent's.
//!   Only a transaction outside the tree can block it again, and at the root that is an ordinary
//!   conflict. Such a transaction, meeting any region of the tree, finds the root.
//!
//! A helper ends by handing its undo log to the parent and only then merging its region, so the
//! parent's log has the writes to each object in order.
//!
//! Helpers never wait for an object. A parent waits only for its own helpers, and meanwhile helps
//! with its own or deeper scopes, which bounds its stack. So one thread can finish any tree.
#![allow(unsafe_code)]

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;

use super::Nesting;
use super::child::{Child, ChildEnd, Children};
use crate::error::{Reason, without_unwinding};
use crate::isolation::attempt::{Attempt, RollbackCause};
use crate::isolation::effects::Effects;
use crate::isolation::region::id::RegionId;
use crate::isolation::region::inbox::Merged;
use crate::isolation::region::registry::has_spare_descriptors;
use crate::isolation::{Tx, context};
use crate::sync::{AtomicUsize, Condvar, Mutex, MutexGuard, Relaxed};

/// Each helper's descriptor stays taken until the root ends. Past this many, parents work alone.
const HELPERS_MAX: usize = 1024;
const BATCH_MAX: usize = 32;

/// The threads that can help with children.
pub(crate) trait HelperPool: Send + Sync {
    /// About how many have nothing to do.
    fn idle(&self) -> usize;
    /// Has one of them call `task`, between transactions.
    fn recruit(&self, task: Box<dyn FnOnce() + Send>);
}

/// The children of one `finish`, with their lifetimes erased, and what they have left so far.
#[derive(Default)]
struct FinishScope {
    id: usize,
    depth: usize,
    /// Whether the root is a speculative task.
    is_step: bool,
    /// The regions that helpers nest in. The last is the parent's.
    ancestors: Vec<RegionId>,
    waiting: VecDeque<Child<'static, 'static>>,
    delegated: Vec<Child<'static, 'static>>,
    helpers: usize,
    stopped: bool,
    finished: usize,
    aborts: Vec<Reason>,
    failure: Option<RollbackCause>,
    /// The helpers' writes and hooks, and their regions.
    attempt: Box<Attempt<'static>>,
    merged: Vec<Merged>,
    /// Later causes than `failure`, which may own a user's error.
    discarded: Effects,
}

impl FinishScope {
    fn needs_helper(&self) -> bool {
        !self.stopped && !self.waiting.is_empty()
    }
}

pub(super) struct NestTree {
    pool: Arc<dyn HelperPool>,
    scopes: Mutex<Vec<FinishScope>>,
    changed: Condvar,
    // Relaxed: both only advise whether to ask for help, or make ids that need only differ.
    idle_parents: AtomicUsize,
    descriptors_used: AtomicUsize,
}

type Scopes<'a> = MutexGuard<'a, Vec<FinishScope>>;

fn position(scopes: &[FinishScope], id: usize) -> usize {
    scopes
        .iter()
        .position(|scope| scope.id == id)
        .expect("a scope outlasts its helpers")
}

impl NestTree {
    /// Calls in whoever is idle, for at most `children` of them.
    fn call_for_help(self: &Arc<Self>, children: usize) {
        if self.idle_parents.load(Relaxed) > 0 {
            self.changed.notify_all();
        }
        for _ in 0..self.pool.idle().min(children) {
            let tree = self.clone();
            self.pool.recruit(Box::new(move || {
                let scopes = tree.scopes.lock();
                if let Some(index) = scopes.iter().position(FinishScope::needs_helper) {
                    drop(context::inside_transaction(|| tree.help(scopes, index)));
                }
            }));
        }
    }

    /// It is boxed in a frame of its own, since `help` is on the stack once for each level of
    /// nesting.
    #[inline(never)]
    fn new_helper(self: &Arc<Self>, scope: &FinishScope, parent: RegionId) -> Box<Tx<'static>> {
        let mut tx = Box::new(Tx::new(0));
        tx.assembly.nest_in(parent);
        tx.is_step = scope.is_step;
        tx.nesting = Nesting {
            depth: scope.depth,
            ancestors: scope.ancestors.clone(),
            pool: None,
            tree: Some(self.clone()),
        };
        tx
    }

    /// Runs children of the scope at `index` until none is left or the scope stops.
    fn help<'a>(self: &'a Arc<Self>, mut scopes: Scopes<'a>, index: usize) -> Scopes<'a> {
        let scope = &mut scopes[index];
        let (id, parent) = (scope.id, scope.ancestors[scope.ancestors.len() - 1]);
        scope.helpers += 1;
        scope.stopped |= self.descriptors_used.fetch_add(1, Relaxed) > 2 * HELPERS_MAX;
        let mut tx = self.new_helper(scope, parent);

        let mut batch = VecDeque::new();
        let mut started_children = Children {
            queue: VecDeque::new(),
        };
        let mut endings = Vec::new();
        let mut index = index;
        while scopes[index].needs_helper() {
            let waiting = &mut scopes[index].waiting;
            batch.extend(waiting.drain(..(waiting.len() / 64).clamp(1, BATCH_MAX)));
            drop(scopes);
            while !matches!(endings.last(), Some(ChildEnd::Stopped(..)))
                && let Some(child) = batch.pop_front()
            {
                endings.push(tx.run_child(child, &mut started_children));
            }

            scopes = self.scopes.lock();
            index = position(&scopes, id);
            let scope = &mut scopes[index];
            endings.drain(..).for_each(|ending| scope.note(ending));
            scope.waiting.append(&mut batch);
            if !started_children.queue.is_empty() {
                scope.waiting.append(&mut started_children.queue);
                self.call_for_help(scope.waiting.len() - 1);
            }
        }
        scopes[index].take_over(tx, parent);
        self.changed.notify_all();
        scopes
    }

    /// Posts `scope`, works until it is done, and takes it back.
    fn run_scope(self: &Arc<Self>, mut scope: FinishScope) -> FinishScope {
        scope.id = self.descriptors_used.fetch_add(1, Relaxed);
        let (id, depth, children) = (scope.id, scope.depth, scope.waiting.len());
        let mut scopes = self.scopes.lock();
        scopes.push(scope);
        self.call_for_help(children - 1);
        loop {
            let own = position(&scopes, id);
            let is_deeper = |scope: &FinishScope| scope.depth > depth && scope.needs_helper();
            if scopes[own].needs_helper() {
                scopes = self.help(scopes, own);
            } else if scopes[own].helpers == 0 {
                return scopes.remove(own);
            } else if let Some(deeper) = scopes.iter().position(is_deeper) {
                scopes = self.help(scopes, deeper);
            } else {
                self.idle_parents.fetch_add(1, Relaxed);
                scopes = self.changed.wait(scopes, None);
                self.idle_parents.fetch_sub(1, Relaxed);
            }
        }
    }
}

impl FinishScope {
    fn note(&mut self, ending: ChildEnd<'static, 'static>) {
        match ending {
            ChildEnd::Committed => self.finished += 1,
            ChildEnd::Aborted(reason) => self.aborts.push(reason),
            ChildEnd::Stopped(cause, child) => {
                self.stopped = true;
                self.delegated.extend(child);
                match cause {
                    RollbackCause::Failed(_) if self.failure.is_none() => {
                        self.failure = Some(cause)
                    }
                    other => self.discarded.discard(other),
                }
            }
        }
    }

    fn take_over(&mut self, mut helper: Box<Tx<'static>>, parent: RegionId) {
        helper.attempt.collect_calls();
        self.attempt.append(&mut helper.attempt);
        self.merged.push(helper.assembly.end_in(parent));
        self.helpers -= 1;
    }
}

/// How far a finish scope got.
pub(super) struct ParallelProgress {
    pub(crate) finished: usize,
    /// How many children at the front of the queue the parent must now run itself.
    pub(crate) delegated: usize,
}

impl<'scope> Tx<'scope> {
    /// Whether another thread could take a child now.
    pub(super) fn can_run_in_parallel(&self) -> bool {
        let wanted = match (&self.nesting.tree, &self.nesting.pool) {
            (Some(tree), _) => {
                tree.idle_parents.load(Relaxed) + tree.pool.idle() > 0
                    && tree.descriptors_used.load(Relaxed) < HELPERS_MAX
            }
            (None, Some(pool)) => pool.idle() > 0 && self.assembly.member_count() < HELPERS_MAX,
            (None, None) => false,
        };
        // Observers have to see every access, so they keep the children to themselves.
        wanted && !self.is_observed() && has_spare_descriptors()
    }

    /// Runs children in parallel until all are done or one is blocked.
    pub(super) fn run_in_parallel<'child>(
        &mut self,
        children: &mut Children<'child, 'scope>,
        aborts: &mut Vec<Reason>,
    ) -> Result<ParallelProgress, RollbackCause> {
        self.attempt.collect_calls();
        let tree = self.nesting.tree.clone().unwrap_or_else(|| {
            Arc::new(NestTree {
                pool: self
                    .nesting
                    .pool
                    .clone()
                    .expect("`can_run_in_parallel` found a pool"),
                scopes: Mutex::default(),
                changed: Condvar::default(),
                idle_parents: AtomicUsize::new(0),
                descriptors_used: AtomicUsize::new(self.assembly.member_count()),
            })
        });
        type Queue<'child, 'scope> = VecDeque<Child<'child, 'scope>>;
        let waiting = mem::take(&mut children.queue);
        let scope = FinishScope {
            depth: self.nesting.depth,
            is_step: self.is_step,
            ancestors: [self.nesting.ancestors(), &[self.assembly.id()]].concat(),
            // SAFETY: only lifetimes change. `run_scope` does not unwind, and
            // returns when no helper is left, with all children and hooks that still exist.
            waiting: unsafe { mem::transmute::<Queue<'child, 'scope>, Queue<'_, '_>>(waiting) },
            ..FinishScope::default()
        };
        let mut scope = without_unwinding(|| tree.run_scope(scope));

        let delegated = scope.delegated.len();
        scope
            .delegated
            .drain(..)
            .for_each(|child| scope.waiting.push_front(child));
        // SAFETY: these were made for `'child` and `'scope`, and get those lifetimes back.
        unsafe {
            children.queue = mem::transmute::<Queue<'_, '_>, Queue<'child, 'scope>>(scope.waiting);
            let mut attempt =
                mem::transmute::<Box<Attempt<'_>>, Box<Attempt<'scope>>>(scope.attempt);
            self.attempt.append(&mut attempt);
        }
        for merged in scope.merged {
            self.assembly.absorb(merged);
        }
        self.assembly.effects().append(&mut scope.discarded);
        self.assembly.request_release();
        aborts.append(&mut scope.aborts);
        scope.failure.map_or(
            Ok(ParallelProgress {
                finished: scope.finished,
                delegated,
            }),
            Err,
        )
    }
}
