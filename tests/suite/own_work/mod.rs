//! Users' own structures and workloads: shards, savepoints, comparisons and the test mode.

mod comparison;
mod hot_objects;
mod reruns;
mod savepoints;
mod shards;
mod views;
