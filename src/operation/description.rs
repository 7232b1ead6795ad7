//! What operations did to one value, listed by place.

use std::fmt;
use std::hash::Hash;

use foldhash::HashMap;

use super::sequence::Step;
use super::{Sequence, Term};

/// What an [`Operation`](super::Operation) did, in the terms of a relation.
///
/// Each *place* holds one value or none, and is independent of the others. Places and values may
/// be of any type that can be compared, and those of different types are different.
#[derive(Default)]
pub struct Description {
    places: HashMap<Term, Sequence>,
    /// What has happened to all the places that are not listed.
    others: Sequence,
    /// Whether repeats are left as they are, and not folded away.
    is_concrete: bool,
}

impl Description {
    pub(crate) fn new(folds: bool) -> Self {
        Self {
            is_concrete: !folds,
            ..Self::default()
        }
    }

    /// The operation read `place`, and found `seen` there.
    pub fn select<P, V>(&mut self, place: P, seen: Option<V>)
    where
        P: Hash + Eq + Send + Sync + 'static,
        V: Hash + Eq + Send + Sync + 'static,
    {
        self.push(Term::new(place), Step::Select(seen.map(Term::new)));
    }

    /// The operation stored `value` in `place`, whatever was there.
    pub fn insert<P, V>(&mut self, place: P, value: V)
    where
        P: Hash + Eq + Send + Sync + 'static,
        V: Hash + Eq + Send + Sync + 'static,
    {
        self.push(Term::new(place), Step::Insert(Some(Term::new(value))));
    }

    /// The operation emptied `place`.
    pub fn remove(&mut self, place: impl Hash + Eq + Send + Sync + 'static) {
        self.push(Term::new(place), Step::Insert(None));
    }

    /// The operation emptied every place.
    pub fn clear(&mut self) {
        for sequence in self.places.values_mut().chain([&mut self.others]) {
            sequence.push(Step::Insert(None), !self.is_concrete);
        }
    }

    /// The operation added `amount` to `place`. Amounts whose wrapping sum is 0 must cancel.
    pub fn add(&mut self, place: impl Hash + Eq + Send + Sync + 'static, amount: i64) {
        self.push(Term::new(place), Step::Add(Some(amount)));
    }

    /// The operation changed `place` in some other way, which depends only on what was there.
    pub fn update(&mut self, place: impl Hash + Eq + Send + Sync + 'static) {
        self.push(Term::new(place), Step::Add(None));
    }

    fn push(&mut self, place: Term, step: Step) {
        let folds = !self.is_concrete;
        self.at(place).push(step, folds);
    }

    fn at(&mut self, place: Term) -> &mut Sequence {
        self.places
            .entry(place)
            .or_insert_with(|| self.others.clone())
    }

    pub(crate) fn places(&self) -> impl Iterator<Item = (&Term, &Sequence)> {
        self.places.iter()
    }

    pub(crate) fn sequence(&self, place: &Term) -> &Sequence {
        self.places.get(place).unwrap_or(&self.others)
    }

    /// Appends the writes of `later`.
    pub(crate) fn add_writes(&mut self, later: &Self) {
        for (place, sequence) in &later.places {
            self.at(place.clone()).add_writes(sequence);
        }
        if !later.others.is_empty() {
            self.places
                .iter_mut()
                .filter(|(place, _)| !later.places.contains_key(place))
                .map(|(_, sequence)| sequence)
                .chain([&mut self.others])
                .for_each(|sequence| sequence.add_writes(&later.others));
        }
    }
}

impl fmt::Debug for Description {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shapes = self.places.values().map(Sequence::shape);
        f.debug_list().entries(shapes).finish()
    }
}
