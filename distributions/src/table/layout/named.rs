//! Finds the header that holds the names of the chosen columns.

use std::cmp::Reverse;

use super::{Layout, Split, has_number, heads_numbers, is_numeric, joined, log};
use crate::table::options::listed;
use crate::table::record::Record;
use crate::table::source::{SAMPLE_ROWS, Source};
use crate::table::warnings::{Concern, Warnings};
use crate::{Column, Separator};

/// A row that may be the header.
struct Candidate<'a> {
    split: &'a Split,
    header: Record,
    first_row: usize,
    agreement: usize,
}

impl<'a> Candidate<'a> {
    fn new(
        split: &'a Split,
        header: &Record,
        first_row: usize,
        columns: &[Column],
    ) -> Option<Self> {
        let names = header.fields();
        let holds_names = columns.iter().all(|c| c.place_in(&names) != Ok(None));
        holds_names.then(|| Self {
            split,
            header: header.clone(),
            first_row,
            agreement: split.agreement(header, first_row),
        })
    }

    /// The first row that holds the names and has at least `width_min` fields.
    fn among_rows(split: &'a Split, columns: &[Column], width_min: usize) -> Option<Self> {
        let rows = (1..)
            .zip(&split.rows)
            .filter(|(_, row)| row.len() >= width_min);
        let timed = log::timed_rows(split);
        let mut found = rows
            .filter_map(|(below, row)| Self::new(split, row, below, columns))
            .filter(|found| !found.is_message(&timed));
        let first = found.next()?;
        // Split at spaces, a title such as "Accesses by key" holds the name too.
        let is_below_title = |second: &Self| {
            let (above, below) = split.rows.split_at(second.first_row - 1);
            let is_first_with_numbers = !above[first.first_row..].iter().any(has_number);
            first.agreement == 0 || is_first_with_numbers && heads_numbers(below)
        };
        let second = found
            .next()
            .filter(|_| split.separator() == Separator::Space);
        second.filter(is_below_title).or(Some(first))
    }

    /// Whether this is a log's line that has the names among its words. It is if it is one of the
    /// `timed` rows, or goes on from one. A header may follow a title with a time too, but then most
    /// rows below it have its width.
    fn is_message(&self, timed: &[usize]) -> bool {
        let (place, below) = (self.first_row - 1, self.split.rows.len() - self.first_row);
        match timed.binary_search(&place) {
            Ok(_) => true,
            Err(0) => false,
            Err(timed_above) => self.agreement < timed_above.max(below.div_ceil(2)),
        }
    }

    /// A header behind a `#`, or one whose first name starts with it.
    fn in_comment(split: &'a Split, line: &str, columns: &[Column]) -> Option<Self> {
        let uncommented = line.trim_start().strip_prefix('#')?;
        [uncommented, line].into_iter().find_map(|text| {
            let mut header = Record::default();
            header.feed(text, split.dialect).ok()?;
            let found = Self::new(split, &header, 0, columns)?;
            (found.agreement > 0).then_some(found)
        })
    }

    /// Whether this is the header, and `lower` a data row that happens to hold the names.
    fn heads(&self, lower: &Self, columns: &[Column]) -> bool {
        let (names, values) = (self.header.fields(), lower.header.fields());
        let lines_up = columns
            .iter()
            .all(|c| c.place_in(&names) == c.place_in(&values));
        // `lower` itself is one of the rows that agree with this.
        let has_rows_above = self.agreement > lower.agreement + 1;
        lines_up && names.len() == values.len() && (has_rows_above || has_number(&lower.header))
    }

    /// Whether a real separator divides this header and most of the file alike.
    fn is_convincing(&self) -> bool {
        self.split.is_exact() && 2 * (self.agreement + 1) > self.split.rows.len()
    }

    /// A row above the header that looks like data, and not like a title.
    fn data_above(&self) -> Option<&'a Record> {
        let (above, below) = self.split.rows.split_at(self.first_row);
        if let [.., before, _] = above
            && before.filled() == self.header.filled()
            && (has_number(&self.header)
                || below.first().is_some_and(|next| are_alike(before, next)))
        {
            return Some(before);
        }
        if self.split.separator() != Separator::Space {
            return None;
        }
        // They may be an earlier file's, whose header was not recognised.
        (above.array_windows()).find_map(|[row, next]| are_alike(row, next).then_some(row))
    }

    /// Warns if the rows beside the header suggest that it is the wrong one.
    fn check(&self, columns: &[Column], warnings: &mut Warnings) {
        if let Some(row) = self.data_above() {
            warnings.note(Concern::DataAsTitle, None, || listed(&row.fields()));
        }
        if let Some(next) = self.split.rows.get(self.first_row)
            && next.fields() != self.header.fields()
            && !has_number(next)
            && Self::new(self.split, next, self.first_row + 1, columns).is_some()
        {
            warnings.note(Concern::TitleAsHeader, None, || listed(&next.fields()));
        }
    }
}

/// Whether both rows have numbers in the same columns, and more fields than `Year 2024`, which may
/// be a title.
fn are_alike(one: &Record, other: &Record) -> bool {
    let has_same_numbers = || one.iter().map(is_numeric).eq(other.iter().map(is_numeric));
    one.len() > 2 && has_number(one) && has_same_numbers()
}

pub(super) fn layout(
    splits: &[Split],
    source: &Source,
    columns: &[Column],
    warnings: &mut Warnings,
) -> Result<Layout, String> {
    let in_comments = |split| {
        let mut comments = source.leading_comments.iter();
        comments.find_map(|line| Candidate::in_comment(split, line, columns))
    };
    let among_rows = |split| {
        let must_divide = splits.len() > 1 && !Split::is_whole(split);
        let row = Candidate::among_rows(split, columns, 1 + usize::from(must_divide))?;
        let comment = in_comments(split).filter(|comment| comment.heads(&row, columns));
        comment.or(Some(row))
    };
    let mut candidates: Vec<_> = splits.iter().filter_map(among_rows).collect();
    if candidates.is_empty() {
        candidates.extend(splits.iter().filter_map(in_comments));
    }
    // What only spaces divide, above such a header, is a title.
    if let Some(first_row) = candidates
        .iter()
        .find(|c| c.is_convincing())
        .map(|c| c.first_row)
    {
        candidates.retain(|c| c.split.separator() != Separator::Space || c.first_row >= first_row);
    }

    let (whole, divided): (Vec<_>, Vec<_>) =
        (candidates.into_iter()).partition(|found| found.split.is_whole());
    let divided = divided.into_iter().min_by_key(|c| Reverse(c.agreement));
    let chosen = match (whole.into_iter().next(), divided) {
        (Some(_), Some(divided))
            if divided.split.is_exact() && 2 * divided.agreement >= divided.split.rows.len() =>
        {
            Some(divided)
        }
        (whole, divided) => whole.or(divided),
    };
    let chosen = chosen.ok_or_else(|| no_header(splits, columns))?;
    let split = chosen.split;
    if split.separator() == Separator::Space
        && let Some(place) = joined::first_header(split, &chosen.header, chosen.first_row)
    {
        return Ok(split.layout(Some(split.rows[place].clone()), place + 1));
    }
    chosen.check(columns, warnings);
    Ok(split.layout(Some(chosen.header), chosen.first_row))
}

fn no_header(splits: &[Split], columns: &[Column]) -> String {
    let split = splits.iter().min_by_key(|s| Reverse(s.regular_rows()));
    let likely = split.and_then(|split| {
        let width = split.usual_width().0;
        split.rows.iter().find(|row| row.len() == width)
    });
    let names = likely.map(Record::fields).unwrap_or_default();
    let is_missing = |column: &&Column| column.place_in(&names) == Ok(None);
    let missing: Vec<_> = (columns.iter().filter(is_missing))
        .map(Column::to_string)
        .collect();
    format!(
        "no header in the first {SAMPLE_ROWS} rows has {}; the table starts with {}. \
         Name one of those, or give a column's number from 1",
        missing.join(" and "),
        listed(&names)
    )
}
