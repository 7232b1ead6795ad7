//! The paper's timed runs, a simulation that extends them to more workers than there are cores,
//! and the [verdicts](Findings::claims) that they give on the paper's claims.
//!
//! ```
//! use std::time::Duration;
//! use keylane_dictionary_benches::experiment::{Setup, Structure, Workload};
//! use keylane_distributions::Distribution;
//!
//! let workload = Workload::new(Structure::SortedList, Distribution::Gaussian)?;
//! let run = workload.run(&Setup::new(2, 4, Duration::from_millis(10)))?;
//! println!("{:.0} transactions a second", run.throughput());
//! # Ok::<(), keylane::Error>(())
//! ```

mod claims;
mod costs;
mod interval;
mod ratios;
mod run;
mod simulation;
mod study;
mod workload;

pub use claims::{Claim, Comparison, Evidence, Expected, Verdict};
pub use costs::Costs;
pub use interval::Interval;
pub use run::{ExecutorModel, Run, Setup};
pub use simulation::{Prediction, Simulation};
pub use study::{Figure, Findings, Overhead, Point, Study};
pub use workload::{Structure, Workload};
