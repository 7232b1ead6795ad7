//! The irregular programs, each against its sequential version.
//!
//! `KEYLANE_DATA=FOLDER cargo bench -p keylane-benchmarks -F rivals --bench workloads -- [FILTER...] [--runs
//! N] [--save]`
//!
//! `vacation` and `intruder` generate their inputs, and need no `KEYLANE_DATA`.

mod contest;
mod programs;
mod stamp;

use std::env;
use std::error::Error;

use keylane_benchmarks::options::Options;

use crate::programs::Bench;

fn main() -> Result<(), Box<dyn Error>> {
    let options = Options::read(env!("CARGO_CRATE_NAME"));
    let selected = Vec::from_iter(
        programs::ALL
            .iter()
            .filter(|(name, _)| options.select(name)),
    );
    if !selected.is_empty() {
        let data = env::var_os("KEYLANE_DATA").ok_or("set KEYLANE_DATA to the folder of inputs")?;
        let bench = Bench::new(data.into(), &options);
        for comparison in selected.iter().flat_map(|(_, measure)| measure(&bench)) {
            comparison.publish(&options)?;
        }
    }
    for (_, measure) in stamp::ALL.iter().filter(|(name, _)| options.select(name)) {
        measure(&options).publish(&options)?;
    }
    Ok(())
}
