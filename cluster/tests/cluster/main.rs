//! Clusters on loopback, compared with a serial run.

mod checkpoints;
mod commands;
mod common;
mod encodings;
mod equal_keys;
mod joining;
mod leaving;
mod order;
mod processes;
