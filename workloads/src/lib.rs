//! Irregular parallel programs, written on keylane's public API.
//!
//! Each module is one program with three functions: `parallel` runs it on an executor,
//! `sequential` is the same algorithm on plain data, and `check` judges a result by other means.
//!
//! ```
//! use keylane::Executor;
//! use keylane_workloads::{Graph, mst};
//!
//! let graph = Graph::random(1_000, 4, 7)?;
//! let forest = mst::parallel(&Executor::new()?, &graph)?;
//! mst::check(&graph, &forest)?;
//! assert_eq!(mst::weight(&forest), mst::weight(&mst::sequential(&graph)));
//! # Ok::<(), keylane_workloads::Error>(())
//! ```

#![forbid(unsafe_code)]

mod error;
mod fields;
mod graph;
mod mesh;
mod parameters;

pub mod colour;
pub mod intruder;
pub mod kmeans;
pub mod labyrinth;
pub mod mst;
pub mod queens;
pub mod refine;
pub mod spanning_tree;
pub mod triangulate;
pub mod vacation;
pub mod word_count;

pub use error::Error;
pub use graph::{Edge, Graph};
pub use mesh::{Mesh, Nodes};
