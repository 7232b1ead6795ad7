//! What the contenders of every benchmark share: names, executors, and the way to enter.

use std::rc::Rc;

use keylane::{Error, Executor};

use crate::contest::{Contender, Entry};
use crate::row::Role;
use crate::threads::Workers;

/// keylane's `for_each`, with the default settings.
pub const FOR_EACH: &str = "for_each";
/// The same on one worker.
pub const ONE_WORKER: &str = "for_each, 1 worker";
/// keylane with no executor, on the threads that the peers get.
pub const ATOMICALLY: &str = "atomically";
/// surrealmx, at the cheapest isolation level that keeps the work serializable.
pub const SURREALMX: &str = "surrealmx";

/// The executors of one row. They outlive its contest, so that their statistics can be read.
#[derive(Debug)]
pub struct Executors {
    all_workers: Rc<Executor>,
    one_worker: Rc<Executor>,
}

impl Executors {
    /// Starts the workers.
    pub fn start() -> Result<Self, Error> {
        // TPC-C aborts on purpose, which the default hook would print.
        let report = |error: Error| {
            if !matches!(error, Error::Aborted(_)) {
                eprintln!("keylane: {error}");
            }
        };
        Ok(Self {
            all_workers: Rc::new(Workers::All.builder().on_failure(report).build()?),
            one_worker: Rc::new(Workers::One.builder().on_failure(report).build()?),
        })
    }

    /// The one that [`FOR_EACH`] runs on.
    pub fn all_workers(&self) -> &Executor {
        &self.all_workers
    }

    /// A contender on each executor.
    pub(super) fn entries<W: 'static, S: 'static>(
        &self,
        load: fn(&W) -> S,
        run: impl Fn(&Executor, &mut S, &W, usize) + Copy + 'static,
        check: fn(&S, &W, &[usize]),
    ) -> Vec<Entry<W>> {
        let on = |name: &'static str, executor: &Rc<Executor>| {
            let executor = Rc::clone(executor);
            let run = move |state: &mut S, work: &W, count| run(&executor, state, work, count);
            entry(name, Role::Ours, load, run, check)
        };
        vec![
            on(FOR_EACH, &self.all_workers),
            on(ONE_WORKER, &self.one_worker),
        ]
    }
}

struct Loaded<W, S, Run> {
    state: S,
    run: Run,
    check: fn(&S, &W, &[usize]),
}

impl<W, S, Run: Fn(&mut S, &W, usize)> Contender<W> for Loaded<W, S, Run> {
    fn run(&mut self, work: &W, count: usize) {
        (self.run)(&mut self.state, work, count);
    }

    fn check(&self, work: &W, counts: &[usize]) {
        (self.check)(&self.state, work, counts);
    }
}

/// A contender made of the steps of a [`Contender`], over the state that `load` returns.
pub fn entry<W: 'static, S: 'static>(
    name: &'static str,
    role: Role,
    load: fn(&W) -> S,
    run: impl Fn(&mut S, &W, usize) + Clone + 'static,
    check: fn(&S, &W, &[usize]),
) -> Entry<W> {
    Entry::new(name, role, move |work: &W| Loaded {
        state: load(work),
        run: run.clone(),
        check,
    })
}
