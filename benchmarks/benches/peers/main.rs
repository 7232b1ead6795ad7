//! The speed table: keylane against its rivals, with the target for each ratio.
//!
//! `cargo bench -p keylane-benchmarks -F rivals --bench peers -- [FILTER...] [--runs N] [--ours] [--save]`

mod one_key;
mod several_keys;

use std::io;

use keylane_benchmarks::contest::{Entry, Work, hold};
use keylane_benchmarks::options::Options;
use keylane_benchmarks::row::Row;
use keylane_distributions::Distribution;

const OPERATIONS: usize = 1 << 23;

/// How the keys are drawn, and the log2 of their number.
#[derive(Clone, Copy)]
struct Keys(Distribution, u32);

impl std::fmt::Display for Keys {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "2^{} {}", self.1, self.0)
    }
}

/// A row that is about to be measured.
#[derive(Clone, Copy)]
struct Contest<'a> {
    name: &'a str,
    options: &'a Options,
}

impl Contest<'_> {
    fn hold<W: Work>(self, description: &str, work: W, entries: Vec<Entry<W>>) -> Row {
        Row::new(self.name, description, hold(work, entries, self.options))
    }
}

/// A row's name, and its measurement.
type Case = (&'static str, fn(Contest<'_>) -> Row);

fn main() -> io::Result<()> {
    let options = &Options::read(env!("CARGO_CRATE_NAME"));
    let cases = several_keys::CASES.iter().chain(one_key::CASES);
    let mut selected = cases.filter(|case| options.select(case.0));
    selected.try_for_each(|(name, measure)| measure(Contest { name, options }).publish(options))
}
