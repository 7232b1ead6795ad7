//! Files that were joined, each with its own header. Their columns may differ.

use super::{Split, has_number};
use crate::table::record::Record;

/// Comparing all the fields of two very wide rows would take quadratic time.
const COMPARED_MAX: usize = 100;

/// Whether `header` has no number and most `rows` have one. Only then can a row with its names be
/// told from data, as in a list of words it cannot.
pub(super) fn stands_out(header: &Record, rows: &[Record]) -> bool {
    !has_number(header) && 2 * rows.iter().filter(|row| has_number(row)).count() > rows.len()
}

/// Whether `row` has no number, and shares several names with `header`: at least half of those that
/// the shorter of them has.
pub(super) fn is_like(header: &Record, row: &Record) -> bool {
    fn names(row: &Record) -> impl Iterator<Item = &str> {
        let fields = row.iter().take(COMPARED_MAX);
        fields.filter(|field| !field.is_empty())
    }
    !has_number(row) && {
        let is_in_row = |name: &&str| names(row).any(|field| field == *name);
        let shared = names(header).filter(is_in_row).count();
        shared > 1 && 2 * shared >= names(header).count().min(names(row).count())
    }
}

/// The place of the first file's header, where that lacks a name which a later `header` has. The rows
/// between the two are data, and no title.
pub(super) fn first_header(split: &Split, header: &Record, first_row: usize) -> Option<usize> {
    let above = &split.rows[..first_row.checked_sub(1)?];
    above
        .array_windows()
        .position(|[row, next]| is_like(header, row) && next.len() == row.len() && has_number(next))
}
