//! Counts the words of a text, from Aggro.
//!
//! Nearly every line has a "the", so transactions on one dictionary would meet all the time. The
//! counts commute, and in a histogram aggregator they never conflict.

use std::collections::HashMap;

use keylane::aggregate::Histogram;
use keylane::{Executor, Key, Tx, TxAggregator, TxHashMap, TxResult, atomically};
use keylane_distributions::{InputError, Lines};
use unicode_normalization::UnicodeNormalization;

use crate::Error;
use crate::error::require;

const PASSAGE_BYTES: usize = 1024;

/// How often each word occurs.
pub type Counts = HashMap<String, u64>;

/// A text, in passages of whole lines. Its words are the lower-cased runs of letters.
#[derive(Clone, Debug)]
pub struct Text {
    passages: Vec<String>,
    first_windows_1252_line: Option<u64>,
}

impl Text {
    /// Reads a text. A letter and its accent become one character, however they were saved.
    ///
    /// # Errors
    /// If the file cannot be read.
    pub fn read(mut lines: Lines) -> Result<Self, InputError> {
        let (mut passages, mut passage) = (Vec::new(), String::new());
        while let Some(line) = lines.next_line()? {
            passage.extend(line.text.nfc().chain(['\n']));
            if passage.len() >= PASSAGE_BYTES {
                passages.push(std::mem::take(&mut passage));
            }
        }
        passages.push(passage);
        Ok(Self {
            passages,
            first_windows_1252_line: lines.first_windows_1252_line(),
        })
    }

    /// The first line that was not Unicode. In another code page, its words are misread.
    pub fn first_windows_1252_line(&self) -> Option<u64> {
        self.first_windows_1252_line
    }
}

fn words(passage: &str) -> impl Iterator<Item = &str> {
    passage
        .split(|c: char| !c.is_alphabetic())
        .filter(|word| !word.is_empty())
}

/// Runs a transaction for each passage, which calls `count` for each of its words.
fn each_word(
    executor: &Executor,
    text: &Text,
    count: impl Fn(&mut Tx<'_>, String) -> TxResult<()> + Sync,
) -> Result<(), keylane::Error> {
    executor.for_each(
        &text.passages,
        |passage| Key::hashed(passage.as_ptr()),
        |passage, tx| words(passage).try_for_each(|word| count(tx, word.to_lowercase())),
    )
}

/// Counts in a histogram aggregator.
///
/// # Errors
/// If the executor fails.
pub fn parallel(executor: &Executor, text: &Text) -> Result<Counts, Error> {
    let counts = TxAggregator::new(Histogram::new());
    each_word(executor, text, |tx, word| counts.update(tx, (word, 1)))?;
    Ok(atomically(|tx| counts.get(tx))?)
}

/// Counts in a transactional dictionary, to show the conflicts that the aggregator avoids.
///
/// # Errors
/// If the executor fails.
pub fn parallel_without_aggregators(executor: &Executor, text: &Text) -> Result<Counts, Error> {
    let counts = TxHashMap::new();
    each_word(executor, text, |tx, word| {
        counts.upsert(tx, word, || 0, |count| *count += 1)
    })?;
    Ok(atomically(|tx| counts.iter(tx)?.collect())?)
}

/// The same on one thread.
pub fn sequential(text: &Text) -> Counts {
    let mut counts = Counts::new();
    for word in text.passages.iter().flat_map(|passage| words(passage)) {
        *counts.entry(word.to_lowercase()).or_default() += 1;
    }
    counts
}

/// Checks `counts` by sorting the words and measuring the runs.
///
/// # Errors
/// [`Error::Wrong`] with the first fault.
pub fn check(text: &Text, counts: &Counts) -> Result<(), Error> {
    let blank = |c: char| if c.is_alphabetic() { c } else { ' ' };
    let letters: String = text
        .passages
        .iter()
        .flat_map(|passage| passage.chars())
        .map(blank)
        .collect();
    let letters = letters.to_lowercase();
    let mut sorted: Vec<&str> = letters.split_whitespace().collect();
    sorted.sort_unstable();
    let mut distinct = 0;
    for run in sorted.chunk_by(|left, right| left == right) {
        let (word, times) = (run[0], run.len() as u64);
        let counted = counts.get(word).copied().unwrap_or(0);
        require!(
            counted == times,
            "{word:?} occurs {times} times, not {counted}"
        );
        distinct += 1;
    }
    require!(
        counts.len() == distinct,
        "there are {distinct} distinct words, not {}",
        counts.len()
    );
    Ok(())
}
