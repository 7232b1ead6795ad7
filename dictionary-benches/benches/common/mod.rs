//! What the benchmark programs share.
#![allow(dead_code, reason = "each program uses a part")]

pub(crate) mod contest;
pub(crate) mod fields;
pub(crate) mod maps;
pub(crate) mod options;
mod provenance;
pub(crate) mod record;
pub(crate) mod row;
pub(crate) mod sheet;
pub(crate) mod threads;
pub(crate) mod transfers;
