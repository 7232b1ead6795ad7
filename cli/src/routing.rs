//! From the keys in a file to the keys that transactions are routed by.

mod pool;

use std::ops::RangeInclusive;
use std::path::Path;

use anyhow::Result;
use keylane::Key;
use keylane_distributions::{Column, Row, TraceKey};

use crate::flags::{ExecutorFlags, SchedulerName};
use crate::input::FileFlags;
pub(crate) use pool::Pool;

/// The point of the number 0, under [`ordered`].
pub(crate) const ZERO: u64 = 1 << 63;

/// Whole numbers in numeric order, and other text with its neighbours.
#[inline]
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

/// Starts the workers for a file whose first chosen column routes its rows.
///
/// Ranges start by dividing the keys of `first_chunk`. Under `fixed` they never
/// move, so a file that can be read twice is searched for its least and greatest key.
pub(crate) fn pool_for<'a>(
    flags: &ExecutorFlags,
    (form, path, columns): (&FileFlags, &Path, &[Column]),
    first_chunk: impl IntoIterator<Item = &'a TraceKey>,
    route: impl Fn(&TraceKey) -> Key + Sync,
) -> Result<Pool> {
    let mut range = span(first_chunk.into_iter().map(|key| route(key).point()));
    if flags.scheduler == SchedulerName::Fixed && path != Path::new("-") && path.is_file() {
        let point_of = |row: Row<'_>| Ok(route(&TraceKey::new(row.field(0))).point());
        form.open(path, columns)?.stream(point_of, |points| {
            range = span(points.iter().copied().chain([*range.start(), *range.end()]));
            Ok(())
        })?;
    }
    Pool::new(*flags, range)
}
