//! What the programs with generated inputs share.

use std::ops::RangeInclusive;

use keylane::Key;

use crate::Error;

/// Returns [`Error::Invalid`] unless the parameter called `name` is in `range`.
pub(crate) fn within(name: &str, value: usize, range: RangeInclusive<usize>) -> Result<(), Error> {
    if range.contains(&value) {
        return Ok(());
    }
    let (least, most) = range.into_inner();
    Err(Error::Invalid(format!(
        "{name} must be from {least} to {most}, not {value}"
    )))
}

/// Keys for the ids below `count`. They keep the ids' order, so that one worker gets a whole leaf
/// of an ordered map, and cover the whole line, so that fixed ranges share them evenly.
pub(crate) fn spread_keys(count: usize) -> impl Fn(u32) -> Key {
    let stride = u64::MAX / count as u64;
    move |id| Key::from(u64::from(id) * stride)
}
