//! Runs the children of one root transaction on several threads.
//!
//! A parent posts its children as a *finish scope*, and accesses nothing until they are back. Each
//! thread that joins in, the parent's included, is a *helper*, with a region of its own nested in
//! the parent's. What a child does at an object depends on who holds it:
//!
//! - If an ancestor does, the child takes the lock over, or reads under the ancestor's claim.
//! - If anyone else does, the child rolls back and is delegated. See `scope`. A transaction outside
//!   the tree, meeting any region of the tree, finds the root.
//!
//! Helpers never wait for an object. A parent waits only for its own helpers, and meanwhile helps
//! with its own or deeper scopes, which bounds its stack. So one thread can finish any tree.
#![allow(unsafe_code)]

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;

use super::Nesting;
use super::child::{Child, ChildEnd, Children};
use super::pacing::Pacing;
use super::scope::{FinishScope, Heir, Queue};
use crate::adapt::Clock;
use crate::error::{Reason, without_unwinding};
use crate::lock::region::registry::has_spare_descriptors;
use crate::lock::whole_readers::WholeReaders;
use crate::sync::{AtomicUsize, Condvar, Mutex, MutexGuard, Relaxed};
use crate::tx::attempt::{Attempt, RollbackCause};
use crate::tx::{Tx, role};

/// Each assembly's descriptor stays taken until the root ends. Past this many, parents work alone.
const HELPERS_MAX: usize = 1024;

/// The threads that can help with children.
pub(crate) trait HelperPool: Send + Sync {
    /// About how many threads are idle.
    fn idle(&self) -> usize;
    /// Has one of the threads call `task`, between transactions.
    fn recruit(&self, task: Box<dyn FnOnce() + Send>);
    /// Whether helpers are to become whole readers at their first chance, for tests.
    fn is_forced(&self) -> bool;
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
    /// Wakes idle parents, and recruits at most `children` idle threads from the pool.
    fn call_for_help(self: &Arc<Self>, children: usize) {
        if self.idle_parents.load(Relaxed) > 0 {
            self.changed.notify_all();
        }
        for _ in 0..self.pool.idle().min(children) {
            let tree = self.clone();
            self.pool.recruit(Box::new(move || {
                let mut scopes = tree.scopes.lock();
                while let Some(index) = scopes.iter().position(FinishScope::needs_helper) {
                    scopes = role::inside_transaction(|| tree.help(scopes, index));
                }
            }));
        }
    }

    /// Makes a helper's `Tx`. Boxing it out of line keeps the frame of `help` small, which is on
    /// the stack once for each level of nesting.
    #[inline(never)]
    fn new_helper(self: &Arc<Self>, scope: &mut FinishScope) -> Box<Tx<'static>> {
        let mut tx = Box::new(Tx::new(0));
        let marks_max = match self.pool.is_forced() {
            true => 1,
            false => scope.pacing.marks_max(),
        };
        tx.locker.nest_in(scope.ancestors.clone(), marks_max);
        tx.is_step = scope.is_step;
        tx.nesting = Nesting {
            depth: scope.depth,
            tree: Some(self.clone()),
            ..Nesting::default()
        };
        scope.begin(tx.locker.assembly.id());
        scope.is_stopped |= self.descriptors_used.fetch_add(1, Relaxed) > 2 * HELPERS_MAX;
        tx
    }

    /// Runs one assembly of the scope at `index`.
    fn help<'a>(self: &'a Arc<Self>, mut scopes: Scopes<'a>, mut index: usize) -> Scopes<'a> {
        let (id, mut tx) = (scopes[index].id, self.new_helper(&mut scopes[index]));
        let (region, began, mut children) = (tx.locker.assembly.id(), Clock::default(), 0);
        let (mut batch, mut ends, mut heir) = (Queue::new(), Vec::new(), Heir::Itself);
        let mut started = Children {
            queue: VecDeque::new(),
        };
        while heir == Heir::Itself {
            tx.nesting.is_delegated = scopes[index].take_batch(region, &mut batch);
            if batch.is_empty() {
                break;
            }
            drop(scopes);
            while !matches!(ends.last(), Some(ChildEnd::Stopped(..)))
                && let Some(child) = batch.pop_front()
            {
                ends.push(tx.run_child(child, &mut started));
            }

            scopes = self.scopes.lock();
            index = position(&scopes, id);
            let scope = &mut scopes[index];
            let wants_help =
                scope.pacing.count_helpers_children(ends.len()) || !started.queue.is_empty();
            children += ends.len();
            for end in ends.drain(..) {
                heir = scope.note(region, end).unwrap_or(heir);
            }
            scope.waiting.append(&mut batch);
            scope.waiting.append(&mut started.queue);
            if wants_help && scope.needs_helper() {
                self.call_for_help(scope.waiting.len() - 1);
            }
        }
        scopes[index].end(tx, heir);
        if heir != Heir::Itself {
            scopes[index].count_conflict(began.now(), children);
        }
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
            } else if !scopes[own].has_assemblies() {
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

impl<'scope> Tx<'scope> {
    /// Whether another thread could take a child now.
    pub(super) fn can_run_in_parallel(&self) -> bool {
        let wanted = match (&self.nesting.tree, &self.nesting.pool) {
            (Some(tree), _) => {
                tree.idle_parents.load(Relaxed) + tree.pool.idle() > 0
                    && tree.descriptors_used.load(Relaxed) < HELPERS_MAX
            }
            (None, Some(pool)) => {
                pool.idle() > 0 && self.locker.assembly.member_count() < HELPERS_MAX
            }
            (None, None) => false,
        };
        // Observers have to see every access, so an observed attempt runs its children itself.
        wanted
            && !self.locker.is_observed()
            && !self.nesting.is_delegated
            && has_spare_descriptors()
    }

    /// Runs children in parallel until all are done or the parent has to go on. Returns how many at
    /// the front of the queue it must now run itself.
    pub(super) fn run_in_parallel<'child>(
        &mut self,
        children: &mut Children<'child, 'scope>,
        aborts: &mut Vec<Reason>,
        pacing: &mut Option<Box<Pacing>>,
    ) -> Result<usize, RollbackCause> {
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
                descriptors_used: AtomicUsize::new(self.locker.assembly.member_count()),
            })
        });
        type Borrowing<'child, 'scope> = VecDeque<Child<'child, 'scope>>;
        let waiting = mem::take(&mut children.queue);
        // SAFETY: only lifetimes change. `run_scope` does not unwind, and returns when no helper is
        // left, with all children and hooks that still exist.
        let waiting = unsafe { mem::transmute::<Borrowing<'child, 'scope>, Queue>(waiting) };
        let ancestors = [self.locker.ancestors(), &[self.locker.assembly.id()]].concat();
        let scope = FinishScope::new(
            self.nesting.depth,
            self.is_step,
            ancestors,
            waiting,
            pacing.take().unwrap_or_default(),
        );
        let mut scope = without_unwinding(|| tree.run_scope(scope));
        WholeReaders::of(self.locker.assembly.id()).clear();

        *pacing = Some(scope.pacing);
        let delegated = scope.delegated.len();
        scope.delegated.append(&mut scope.waiting);
        // SAFETY: the children and hooks only get back their own lifetimes, `'child` and `'scope`.
        unsafe {
            children.queue = mem::transmute::<Queue, Borrowing<'child, 'scope>>(scope.delegated);
            let mut attempt =
                mem::transmute::<Box<Attempt<'_>>, Box<Attempt<'scope>>>(scope.attempt);
            self.attempt.append(&mut attempt);
        }
        for merged in scope.merged {
            self.locker.assembly.absorb(merged);
        }
        self.locker.assembly.effects().append(&mut scope.discarded);
        self.locker.assembly.request_release();
        aborts.append(&mut scope.aborts);
        self.nesting.counts.add(scope.counts);
        scope.failure.map_or(Ok(delegated), Err)
    }
}
