//! The operations to run, made before any timing starts.

use std::collections::{BTreeSet, HashSet};

use anyhow::Result;
use keylane_distributions::{Distribution, Generator, Row, TraceKey};

use crate::input::Input;
use crate::output::count;
use crate::routing;

/// Runs that need more start again from the first.
const OPERATIONS_MAX: usize = 1 << 21;
const GENERATED_KEYS: u64 = 1 << 16;

#[derive(Debug, Clone, Copy)]
pub(super) struct Operation {
    pub(super) key: u64,
    pub(super) insert: bool,
    /// For a transfer: the account that is paid.
    pub(super) payee: u32,
}

#[derive(Debug)]
pub(super) struct Work {
    /// Where the keys came from, in words.
    pub(super) source: String,
    pub(super) operations: Vec<Operation>,
    /// Every key that may be used, in order.
    pub(super) keys: Vec<u64>,
    /// The key that stands for the number 0, unless keys stand for ranks.
    pub(super) zero: Option<u64>,
}

impl Work {
    pub(super) fn generated(distribution: Distribution, seed: u64) -> Self {
        let drawn = Generator::new(distribution, seed).keys(GENERATED_KEYS);
        let payees = Generator::new(distribution, !seed).keys(GENERATED_KEYS);
        let operations = drawn
            .zip(payees)
            .take(OPERATIONS_MAX)
            .map(|(drawn, payee)| Operation {
                key: drawn.key,
                insert: drawn.insert,
                payee: payee.key as u32,
            });
        Self {
            source: format!("{} {distribution} keys", count(GENERATED_KEYS)),
            operations: operations.collect(),
            keys: (0..GENERATED_KEYS).collect(),
            zero: Some(0),
        }
    }

    /// The keys of a trace's first rows. A seeded coin chooses insert or delete.
    pub(super) fn from_trace(mut input: Input, seed: u64) -> Result<Self> {
        let (mut rows, mut distinct) = (Vec::new(), HashSet::new());
        let mut parse = |row: Row<'_>| {
            // Rows with the same text share one copy of it.
            let key = TraceKey::new(row.field(0));
            Ok(distinct.get(&key).cloned().unwrap_or_else(|| {
                distinct.insert(key.clone());
                key
            }))
        };
        let mut is_whole = false;
        while !is_whole && rows.len() < OPERATIONS_MAX {
            let chunk = input.chunk(&mut parse)?;
            is_whole = chunk.is_empty();
            rows.extend(chunk);
        }
        let name = input.name().to_owned();
        input.finish_with_rows()?;

        // The dictionaries hold numbers. Text, and numbers with several spellings, go by rank.
        let points: BTreeSet<_> = distinct.iter().filter_map(TraceKey::point).collect();
        let by_rank = points.len() < distinct.len();
        let mut sorted = Vec::from_iter(distinct);
        sorted.sort_unstable();
        let has_negatives = points.first().is_some_and(|&least| least < routing::ZERO);
        let shift = if has_negatives { 0 } else { routing::ZERO };
        let number = |key: &TraceKey| match key.point() {
            Some(point) if !by_rank => point - shift,
            _ => sorted.partition_point(|other| other < key) as u64,
        };
        let coins = Generator::new(Distribution::Uniform, seed);
        // A short trace is repeated here, with new coins, so that slices stay long.
        let numbers: Vec<_> = rows.iter().map(number).collect();
        let repeated = numbers.repeat((OPERATIONS_MAX / rows.len()).max(1));
        let operations = repeated
            .into_iter()
            .zip(coins)
            .map(|(key, coin)| Operation {
                key,
                insert: coin.insert,
                payee: 0,
            });
        let part = if is_whole { "the" } else { "the first" };
        Ok(Self {
            source: format!("the keys of {part} {} rows of {name}", count(rows.len())),
            operations: operations.collect(),
            keys: sorted.iter().map(number).collect(),
            zero: (!by_rank).then_some(routing::ZERO - shift),
        })
    }
}
