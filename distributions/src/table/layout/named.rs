//! Finds the header that holds the names of the chosen columns.

use std::cmp::Reverse;

use super::{Layout, Split};
use crate::table::options::listed;
use crate::table::record::Record;
use crate::table::source::{SAMPLE_ROWS, Source};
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
        let mut found = rows.filter_map(|(below, row)| Self::new(split, row, below, columns));
        let first = found.next()?;
        // Split at spaces, a title such as "Accesses by key" holds the name too.
        let may_be_title = split.separator == Separator::Space && first.agreement == 0;
        found.next().filter(|_| may_be_title).or(Some(first))
    }

    /// A header behind a `#`, or one whose first name starts with it.
    fn in_comment(split: &'a Split, line: &str, columns: &[Column]) -> Option<Self> {
        let uncommented = line.trim_start().strip_prefix('#')?;
        [uncommented, line].into_iter().find_map(|text| {
            let mut header = Record::default();
            header.feed(text, split.separator).ok()?;
            let found = Self::new(split, &header, 0, columns)?;
            (found.agreement > 0).then_some(found)
        })
    }
}

pub(super) fn layout(
    splits: &[Split],
    source: &Source,
    columns: &[Column],
) -> Result<Layout, String> {
    let among_rows = |split| {
        let must_divide = splits.len() > 1 && !Split::is_whole(split);
        Candidate::among_rows(split, columns, 1 + usize::from(must_divide))
    };
    let in_comments = |split| {
        let mut comments = source.leading_comments.iter();
        comments.find_map(|line| Candidate::in_comment(split, line, columns))
    };
    let mut candidates: Vec<_> = splits.iter().filter_map(among_rows).collect();
    if candidates.is_empty() {
        candidates.extend(splits.iter().filter_map(in_comments));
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
    Ok(chosen.split.layout(Some(chosen.header), chosen.first_row))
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
