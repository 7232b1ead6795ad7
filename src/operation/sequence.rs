//! The steps on one place, with repeats folded away (Janus, section 5.2).
//!
//! Folding keeps the two things that a conflict depends on: what the steps leave in the place,
//! and whether a select sees what was there before them. So a loop has the same short *shape*
//! however often it runs, and a rule that is learned on small input serves for large.

use super::Term;

/// What a place holds. `None` is an empty place.
type Value = Option<Term>;

#[derive(Clone)]
pub(super) enum Step {
    /// A read, with the value that it saw.
    Select(Value),
    Insert(Value),
    /// `None` stands for any change that depends only on the old value.
    Add(Option<i64>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Kind {
    Select,
    Insert,
    Add,
}

/// A sequence without its arguments.
pub(crate) type Shape = Vec<Kind>;

impl Step {
    fn kind(&self) -> Kind {
        match self {
            Self::Select(_) => Kind::Select,
            Self::Insert(_) => Kind::Insert,
            Self::Add(_) => Kind::Add,
        }
    }
}

#[derive(Clone, Default)]
pub(crate) struct Sequence(Vec<Step>);

impl Sequence {
    pub(super) fn push(&mut self, step: Step, folds: bool) {
        self.0.push(step);
        for period in (1..=3).filter(|_| folds) {
            let Some(start) = self.0.len().checked_sub(2 * period) else {
                return;
            };
            let (first, second) = self.0[start..].split_at(period);
            if first
                .iter()
                .map(Step::kind)
                .eq(second.iter().map(Step::kind))
            {
                return self.fold(start, period);
            }
        }
    }

    /// Folds into one the two runs of `period` steps, of equal shape, that begin at `start`.
    fn fold(&mut self, start: usize, period: usize) {
        let second = self.0.split_off(start + period);
        let first = &mut self.0[start..];
        let overwrites = first.iter().any(|step| step.kind() == Kind::Insert);
        let mut written = false;
        for (step, later) in first.iter_mut().zip(second) {
            written |= later.kind() != Kind::Select;
            match (step, later) {
                (Step::Add(sum), Step::Add(amount)) if !overwrites => {
                    *sum = sum.zip(amount).map(|(sum, more)| sum.wrapping_add(more));
                }
                (Step::Select(_), _) if !written => {}
                (step, later) => *step = later,
            }
        }
    }

    /// Appends the writes of `later`. Selects are skipped, since a history needs only writes.
    pub(crate) fn add_writes(&mut self, later: &Self) {
        let writes = later.0.iter().filter(|step| step.kind() != Kind::Select);
        writes.cloned().for_each(|step| self.push(step, true));
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn shape(&self) -> Shape {
        self.0.iter().map(Step::kind).collect()
    }

    pub(crate) fn selects(&self) -> bool {
        self.0.iter().any(|step| step.kind() == Kind::Select)
    }

    /// Whether the amounts of all `Add` steps are known, and sum to 0.
    pub(crate) fn cancels(&self) -> bool {
        let add = |sum: i64, step: &Step| match step {
            Step::Add(amount) => amount.map(|amount| sum.wrapping_add(amount)),
            _ => Some(sum),
        };
        self.0.iter().try_fold(0, add) == Some(0)
    }

    /// Whether this sequence ends by inserting the value that `later` begins by selecting.
    pub(crate) fn restores(&self, later: &Self) -> bool {
        let ends = (self.0.last(), later.0.first());
        matches!(ends, (Some(Step::Insert(left)), Some(Step::Select(seen))) if left == seen)
    }
}
