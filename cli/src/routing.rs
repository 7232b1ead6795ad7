//! From the keys in a file to the keys that transactions are routed by.

use std::ops::RangeInclusive;
use std::path::Path;

use anyhow::Result;
use keylane::{Executor, Key};
use keylane_distributions::{Column, Row, TraceKey};

use crate::flags::{ExecutorFlags, SchedulerName};
use crate::input::FileFlags;

/// The point of the number 0, under [`ordered`].
pub(crate) const ZERO: u64 = 1 << 63;

/// Whole numbers in numeric order, and other text with its neighbours.
pub(crate) fn ordered(key: &TraceKey) -> u64 {
    let of_text = || Key::ordered(key.word().unwrap_or_default()).point();
    key.point().unwrap_or_else(of_text)
}

/// From the least point to the greatest, or the whole line if there is none.
pub(crate) fn span(points: impl IntoIterator<Item = u64>) -> RangeInclusive<u64> {
    let points = points.into_iter().map(|point| (point, point));
    let ends = points.reduce(|(low, high), (point, _)| (low.min(point), high.max(point)));
    ends.map_or(0..=u64::MAX, |(low, high)| low..=high)
}

/// Starts an executor for a file whose first chosen column routes its rows.
///
/// Ranges start by dividing the keys of `first_chunk`. Under `fixed` they never
/// move, so a file that can be read twice is searched for its least and greatest key.
pub(crate) fn executor_for(
    flags: &ExecutorFlags,
    (form, path, columns): (&FileFlags, &Path, &[Column]),
    first_chunk: impl IntoIterator<Item = Key>,
) -> Result<Executor> {
    let mut range = span(first_chunk.into_iter().map(Key::point));
    if flags.scheduler == SchedulerName::Fixed && path != Path::new("-") && path.is_file() {
        let point_of = |row: Row<'_>| Ok(ordered(&TraceKey::new(row.field(0))));
        form.open(path, columns)?.stream(point_of, |points| {
            range = span(points.into_iter().chain([*range.start(), *range.end()]));
            Ok(())
        })?;
    }
    flags.build(range)
}
