//! The storage behind the collections, with a safe interface.
//!
//! Every write here follows one pattern: take an outer lock, lock the object, change it, and log
//! the reverse. The outer lock *protects* the collection: it keeps the memory alive for the undo
//! log. Undo records hold positions, never keys to look up, so a rollback calls no `Hash`, `Eq` or
//! `Ord`. Records are undone newest first, so each finds the structure exactly as its write left
//! it. A structure is valid whenever a user's code runs.
//!
//! A record owns only the entries that have left the structure. An entry that stays can still
//! change through interior mutability, so a rollback must never write its old bytes back.
#![allow(unsafe_code)]

mod array;
mod btree;
mod coarse_lock;
mod hash;
mod lend;
mod length;

pub(crate) use array::{ArrayHistory, RawArray, RawCell};
pub(crate) use btree::history::{Leaf, Probe, TreeHistory};
pub(crate) use btree::range::Direction;
pub(crate) use btree::tree::Tree;
pub(crate) use coarse_lock::Recorder;
pub(crate) use hash::bulk::Expected;
pub(crate) use hash::history::{ByFirstHash, HashHistory, LiveBucket};
pub(crate) use hash::span::Slice;
pub(crate) use hash::table::HashTable;

pub(super) use lend::lend_value;

use crate::TxResult;
use crate::tx::Place;

/// The outcome of looking a key up for writing.
pub(crate) enum Found<'a, 'scope, V, Vacancy> {
    Value(Place<'a, 'scope, V>),
    Vacant(Vacancy),
}

/// How many items to make room for, when `loaded` have come and `claimed` are said to come in all.
/// The claim may be corrupt, so this is at most eight times what has come, and ends at the claim.
fn room_for(loaded: usize, claimed: Option<usize>) -> Option<usize> {
    let steps = std::iter::successors(claimed, |&room| (room > 64).then_some(room / 8));
    steps.take_while(|&room| room > loaded).last()
}

/// An iterator that ends for good at the first error or `None`.
fn until_error<T>(
    mut next: impl FnMut() -> TxResult<Option<T>>,
) -> impl Iterator<Item = TxResult<T>> {
    let mut goes_on = true;
    std::iter::from_fn(move || {
        let item = goes_on.then(&mut next)?.transpose();
        goes_on = matches!(item, Some(Ok(_)));
        item
    })
}
