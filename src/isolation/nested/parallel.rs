//! Runs the children of one root transaction on several threads.
//!
//! A parent posts its children as a *brood* and touches nothing until they are back. Each thread
//! that joins in, the parent's included, is a *sitter*, with a region of its own nested in the
//! parent's. A child that meets an object which is held by
//!
//! - an ancestor, takes it over, or reads it under the ancestor's claim;
//! - a sibling, something below a sibling, or a stranger, rolls back and is delegated to the
//!   parent, and the brood stops. By the time the parent runs it, the siblings' regions have
//!   merged into the parent's. Only a stranger can block it again, and at the root that is an
//!   ordinary conflict. Strangers who meet any region of the family find the root.
//!
//! A sitter ends by handing its undo log to the parent and only then merging its region, so the
//! parent's log has the writes to each object in order.
//!
//! Sitters never wait for an object. A parent waits only for its own sitters, and meanwhile sits
//! for its own or deeper broods, which bounds its stack. So one thread can finish any nest.
#![allow(unsafe_code)]

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;

use super::finish::{Child, Children, Ending};
use crate::error::{Reason, without_unwinding};
use crate::isolation::attempt::{Doom, Hook};
use crate::isolation::lock::word::Identity;
use crate::isolation::region::registry::{Seat, has_spare_desks};
use crate::isolation::undo_log::{Effects, UndoLog};
use crate::isolation::{Tx, context};
use crate::sync::{AtomicUsize, Condvar, Mutex, MutexGuard, Relaxed};

/// Each sitter's desk stays taken until the root ends. Past this many, parents work alone.
const SITTERS_MAX: usize = 1024;
const HANDFUL_MAX: usize = 32;

/// The threads that can help with children.
pub(crate) trait Crew: Send + Sync {
    /// About how many have nothing to do.
    fn idle(&self) -> usize;
    /// Has one of them call `chore`, between transactions.
    fn recruit(&self, chore: Box<dyn FnOnce() + Send>);
}

/// The children of one `finish`, with their lifetimes erased, and what they have left so far.
#[derive(Default)]
struct Brood {
    id: usize,
    depth: usize,
    /// The regions that sitters nest in. The last is the parent's.
    ancestors: Vec<Identity>,
    waiting: VecDeque<Child<'static, 'static>>,
    delegated: Vec<Child<'static, 'static>>,
    sitters: usize,
    stopped: bool,
    finished: usize,
    aborts: Vec<Reason>,
    failure: Option<Doom>,
    log: UndoLog,
    hooks: Vec<Hook<'static>>,
    effects: Effects,
    seats: Vec<Seat>,
}

impl Brood {
    fn needs_sitter(&self) -> bool {
        !self.stopped && !self.waiting.is_empty()
    }
}

pub(crate) struct Family {
    crew: Arc<dyn Crew>,
    broods: Mutex<Vec<Brood>>,
    changed: Condvar,
    // Relaxed: both only advise whether to share out, or make ids that need only differ.
    idle_parents: AtomicUsize,
    desks_used: AtomicUsize,
}

type Broods<'a> = MutexGuard<'a, Vec<Brood>>;

fn position(broods: &[Brood], id: usize) -> usize {
    broods
        .iter()
        .position(|brood| brood.id == id)
        .expect("a brood outlasts its sitters")
}

impl Family {
    /// Calls in whoever is idle, for at most `children` of them.
    fn call_for_help(self: &Arc<Self>, children: usize) {
        if self.idle_parents.load(Relaxed) > 0 {
            self.changed.notify_all();
        }
        for _ in 0..self.crew.idle().min(children) {
            let family = self.clone();
            self.crew.recruit(Box::new(move || {
                let broods = family.broods.lock();
                if let Some(index) = broods.iter().position(Brood::needs_sitter) {
                    drop(context::inside_transaction(|| family.sit(broods, index)));
                }
            }));
        }
    }

    /// Runs children of the brood at `index` until none is left or the brood stops.
    fn sit<'a>(self: &'a Arc<Self>, mut broods: Broods<'a>, index: usize) -> Broods<'a> {
        let brood = &mut broods[index];
        let (id, parent) = (brood.id, brood.ancestors[brood.ancestors.len() - 1]);
        brood.sitters += 1;
        brood.stopped |= self.desks_used.fetch_add(1, Relaxed) > 2 * SITTERS_MAX;
        let mut tx: Tx<'static> = Tx::new(0);
        tx.assembly.seat.nest_in(parent);
        tx.stripe = tx.assembly.seat.identity.desk();
        tx.ancestors = brood.ancestors.clone();
        (tx.nesting.depth, tx.nesting.family) = (brood.depth, Some(self.clone()));

        let mut handful = VecDeque::new();
        let mut born = Children {
            queue: VecDeque::new(),
        };
        let mut endings = Vec::new();
        let mut index = index;
        while broods[index].needs_sitter() {
            let waiting = &mut broods[index].waiting;
            handful.extend(waiting.drain(..(waiting.len() / 64).clamp(1, HANDFUL_MAX)));
            drop(broods);
            while !matches!(endings.last(), Some(Ending::Stopped(..)))
                && let Some(child) = handful.pop_front()
            {
                endings.push(tx.run_child(child, &mut born));
            }

            broods = self.broods.lock();
            index = position(&broods, id);
            let brood = &mut broods[index];
            endings.drain(..).for_each(|ending| brood.note(ending));
            brood.waiting.append(&mut handful);
            if !born.queue.is_empty() {
                brood.waiting.append(&mut born.queue);
                self.call_for_help(brood.waiting.len() - 1);
            }
        }
        broods[index].take_over(tx, parent);
        self.changed.notify_all();
        broods
    }

    /// Posts `brood`, works until it is done, and takes it back.
    fn raise(self: &Arc<Self>, mut brood: Brood) -> Brood {
        brood.id = self.desks_used.fetch_add(1, Relaxed);
        let (id, depth, children) = (brood.id, brood.depth, brood.waiting.len());
        let mut broods = self.broods.lock();
        broods.push(brood);
        self.call_for_help(children - 1);
        loop {
            let own = position(&broods, id);
            let is_deeper = |brood: &Brood| brood.depth > depth && brood.needs_sitter();
            if broods[own].needs_sitter() {
                broods = self.sit(broods, own);
            } else if broods[own].sitters == 0 {
                return broods.remove(own);
            } else if let Some(deeper) = broods.iter().position(is_deeper) {
                broods = self.sit(broods, deeper);
            } else {
                self.idle_parents.fetch_add(1, Relaxed);
                broods = self.changed.wait(broods, None);
                self.idle_parents.fetch_sub(1, Relaxed);
            }
        }
    }
}

impl Brood {
    fn note(&mut self, ending: Ending<'static, 'static>) {
        match ending {
            Ending::Committed => self.finished += 1,
            Ending::Aborted(reason) => self.aborts.push(reason),
            Ending::Stopped(doom, child) => {
                self.stopped = true;
                self.delegated.extend(child);
                match doom {
                    Doom::Failed(_) if self.failure.is_none() => self.failure = Some(doom),
                    other => self.effects.discard(other),
                }
            }
        }
    }

    fn take_over(&mut self, mut sitter: Tx<'static>, parent: Identity) {
        sitter.collect_calls();
        self.log.append(&mut sitter.log);
        self.hooks.append(&mut sitter.hooks);
        self.effects.append(&mut sitter.assembly.effects);
        self.seats.append(&mut sitter.assembly.members);
        sitter.assembly.seat.merge_into(parent);
        self.seats.push(sitter.assembly.seat);
        self.sitters -= 1;
    }
}

/// How far a brood got.
pub(crate) struct Shared {
    pub(crate) finished: usize,
    /// How many children at the front of the queue the parent must now run itself.
    pub(crate) delegated: usize,
}

impl<'scope> Tx<'scope> {
    /// Whether another thread could take a child now.
    pub(crate) fn can_share(&self) -> bool {
        let wanted = match (&self.nesting.family, &self.nesting.crew) {
            (Some(family), _) => {
                family.idle_parents.load(Relaxed) + family.crew.idle() > 0
                    && family.desks_used.load(Relaxed) < SITTERS_MAX
            }
            (None, Some(crew)) => crew.idle() > 0 && self.assembly.members.len() < SITTERS_MAX,
            (None, None) => false,
        };
        // Observers have to see every access, so they keep the children to themselves.
        wanted && !self.is_observed() && has_spare_desks()
    }

    /// Runs children in parallel until all are done or one is blocked. Call `can_share` first.
    pub(crate) fn share_out<'child>(
        &mut self,
        children: &mut Children<'child, 'scope>,
        aborts: &mut Vec<Reason>,
    ) -> Result<Shared, Doom> {
        self.collect_calls();
        let family = self.nesting.family.clone().unwrap_or_else(|| {
            Arc::new(Family {
                crew: self.nesting.crew.clone().expect("`can_share` found a crew"),
                broods: Mutex::default(),
                changed: Condvar::default(),
                idle_parents: AtomicUsize::new(0),
                desks_used: AtomicUsize::new(self.assembly.members.len()),
            })
        });
        type Queue<'child, 'scope> = VecDeque<Child<'child, 'scope>>;
        let waiting = mem::take(&mut children.queue);
        let brood = Brood {
            depth: self.nesting.depth,
            ancestors: [&self.ancestors[..], &[self.assembly.seat.identity]].concat(),
            // SAFETY: only lifetimes change. `raise` does not unwind, and
            // returns when no sitter is left, with all children and hooks that still exist.
            waiting: unsafe { mem::transmute::<Queue<'child, 'scope>, Queue<'_, '_>>(waiting) },
            ..Brood::default()
        };
        let mut brood = without_unwinding(|| family.raise(brood));

        let delegated = brood.delegated.len();
        brood
            .delegated
            .drain(..)
            .for_each(|child| brood.waiting.push_front(child));
        // SAFETY: these were made for `'child` and `'scope`, and get those lifetimes back.
        unsafe {
            children.queue = mem::transmute::<Queue<'_, '_>, Queue<'child, 'scope>>(brood.waiting);
            self.hooks
                .extend(mem::transmute::<Vec<Hook<'_>>, Vec<Hook<'scope>>>(
                    brood.hooks,
                ));
        }
        self.log.append(&mut brood.log);
        self.assembly.effects.append(&mut brood.effects);
        self.assembly.enrol(brood.seats);
        (self.eventful, self.awaited) = (true, true);
        aborts.append(&mut brood.aborts);
        brood.failure.map_or(
            Ok(Shared {
                finished: brood.finished,
                delegated,
            }),
            Err,
        )
    }
}
