//! The paper's timed runs, and a simulation that extends them to more workers than there are cores.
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

mod costs;
mod run;
mod simulation;
mod study;
mod workload;

pub use costs::Costs;
pub use run::{ExecutorModel, Run, Setup};
pub use simulation::{Prediction, Simulation};
pub use study::{Figure, Findings, Overhead, Point, Study};
pub use workload::{Structure, Workload};
