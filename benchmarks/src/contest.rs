//! Contenders take turns on the same operations, and each one's final state is checked.

use std::fmt;
use std::time::Instant;

use crate::options::Options;
use crate::row::{Role, Speed};
use crate::turns::take_turns;

const RUN_SECONDS: f64 = 0.1;
const TRIAL_OPERATIONS: usize = 2_000;

/// Pre-generated operations. A slow contender runs only the first few.
pub trait Work {
    /// How many operations there are.
    fn operation_count(&self) -> usize;

    /// How many operations make one transaction. A run never ends inside one.
    fn operations_per_transaction(&self) -> usize {
        1
    }

    /// Readies the first `count` operations for another run.
    fn refresh(&mut self, _count: usize) {}

    /// Whether every run takes a new state and all of the operations.
    fn starts_afresh(&self) -> bool {
        false
    }
}

/// One implementation, with the state that its runs build up.
pub trait Contender<W> {
    /// Runs the first `count` operations. This is what is timed.
    fn run(&mut self, work: &W, count: usize);

    /// Panics unless the state is a right one after runs of these sizes, which never fall.
    fn check(&self, work: &W, counts: &[usize]);
}

type Build<W> = Box<dyn Fn(&W) -> Box<dyn Contender<W>>>;

/// A contender that is not built yet.
pub struct Entry<W> {
    /// What its speed is listed under.
    pub name: &'static str,
    role: Role,
    build: Build<W>,
}

impl<W> Entry<W> {
    /// `build` makes the starting state, and is not timed.
    pub fn new<C: Contender<W> + 'static>(
        name: &'static str,
        role: Role,
        build: impl Fn(&W) -> C + 'static,
    ) -> Self {
        let build: Build<W> = Box::new(move |work| Box::new(build(work)));
        Self { name, role, build }
    }

    /// The contender, in its starting state.
    pub fn start(&self, work: &W) -> Box<dyn Contender<W>> {
        (self.build)(work)
    }
}

impl<W> fmt::Debug for Entry<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Entry")
            .field("name", &self.name)
            .finish_non_exhaustive()
    }
}

struct Runner<W> {
    entry: Entry<W>,
    contender: Box<dyn Contender<W>>,
    count: usize,
    counts: Vec<usize>,
}

impl<W: Work> Runner<W> {
    fn warmed_up(entry: Entry<W>, work: &mut W) -> Self {
        let mut runner = Self {
            contender: entry.start(work),
            entry,
            count: work.operation_count(),
            counts: Vec::new(),
        };
        if !work.starts_afresh() {
            runner.find_count(work);
        }
        runner
    }

    fn find_count(&mut self, work: &mut W) {
        let group = work.operations_per_transaction();
        self.count = TRIAL_OPERATIONS.next_multiple_of(group);
        loop {
            // One pause of the machine would end the search, and leave runs too short to show a speed.
            let [first, second] = [(); 2].map(|()| {
                work.refresh(self.count);
                self.rate(work)
            });
            let enough = (first.max(second) * RUN_SECONDS) as usize;
            let next = (enough.min(work.operation_count()) / group * group).max(self.count);
            if next <= 4 * self.count {
                self.count = next;
                return;
            }
            self.count *= 4;
        }
    }

    fn rate(&mut self, work: &W) -> f64 {
        if work.starts_afresh() {
            self.contender = self.entry.start(work);
            self.counts.clear();
        }
        self.counts.push(self.count);
        let start = Instant::now();
        self.contender.run(work, self.count);
        self.count as f64 / start.elapsed().as_secs_f64()
    }
}

/// Each contender's operations a second.
pub fn hold<W: Work>(mut work: W, entries: Vec<Entry<W>>, options: &Options) -> Vec<Speed> {
    let mut runners: Vec<_> = entries
        .into_iter()
        .filter(|entry| !options.ours || matches!(entry.role, Role::Ours | Role::Favourite))
        .map(|entry| Runner::warmed_up(entry, &mut work))
        .collect();
    let longest = runners.iter().map(|runner| runner.count).max();
    let rates = take_turns(runners.len(), options, |index| {
        // All contenders in a round get the same operations.
        if index == 0 {
            work.refresh(longest.unwrap_or(0));
        }
        runners[index].rate(&work)
    });
    let finish = |(runner, rates): (Runner<W>, Vec<f64>)| {
        let Entry { name, role, .. } = runner.entry;
        let check = || runner.contender.check(&work, &runner.counts);
        let checked = std::panic::catch_unwind(std::panic::AssertUnwindSafe(check));
        assert!(checked.is_ok(), "{name} ended in a wrong state");
        Speed::new(name, role, runner.count, rates)
    };
    runners.into_iter().zip(rates).map(finish).collect()
}
