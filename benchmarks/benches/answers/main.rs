//! Work whose callers want results: `map`, `run` under tokio, own structures changed in place, and short loops.
//!
//! `cargo bench -p keylane-benchmarks -F rivals --bench answers -- [FILTER...] [--runs N] [--save]`

mod books;
mod lookups;
mod own_structure;
mod sessions;
mod short_loops;

use std::io;

use keylane_benchmarks::options::Options;
use keylane_benchmarks::row::Row;

type Case = (&'static str, fn(&str, &Options) -> Row);

const CASES: &[Case] = &[
    ("map-22", lookups::measure),
    ("run-64", |name, options| {
        sessions::measure(name, 64, options)
    }),
    ("run-1000", |name, options| {
        sessions::measure(name, 1_000, options)
    }),
    ("loops-of-10", |name, options| {
        short_loops::measure(name, 10, options)
    }),
    ("loops-of-100", |name, options| {
        short_loops::measure(name, 100, options)
    }),
    ("loops-of-1000", |name, options| {
        short_loops::measure(name, 1_000, options)
    }),
    ("loops-of-10000", |name, options| {
        short_loops::measure(name, 10_000, options)
    }),
    ("order-books", books::measure),
    ("own-16", |name, options| {
        own_structure::measure(name, 16, options)
    }),
    ("own-2", |name, options| {
        own_structure::measure(name, 2, options)
    }),
];

fn main() -> io::Result<()> {
    let options = &Options::read(env!("CARGO_CRATE_NAME"));
    let mut selected = CASES.iter().filter(|case| options.select(case.0));
    selected.try_for_each(|(name, measure)| measure(name, options).publish(options))
}
