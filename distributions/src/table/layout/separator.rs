//! Finds the separator with no names to go by, from all the rows of the sample.
//!
//! A tab, comma or semicolon is a candidate if it divides most rows outside their quotes and
//! brackets. The candidate that gives the most rows one width is then held against spaces, since
//! logs have commas and semicolons in their values just as tables have spaces in theirs. If both
//! readings stay possible, the file is refused.

use std::cmp::Reverse;

use super::log::{self, Outline};
use super::numbered::fields_needed;
use super::{Split, is_numeric};
use crate::table::source::Source;
use crate::{Column, Separator, TableOptions};

/// A field with this many words may be several columns of a log. A date and its time have fewer.
const WORDS_MIN: usize = 4;
/// This many numbers among them are more than prose usually has.
const NUMBERS_MIN: usize = 3;

/// What the fields of a row look like, if commas or semicolons divide it.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Fields {
    /// The separator comes before any space, or no field has many words.
    Values,
    Prose,
    /// One has a row of numbers, or the separator cuts a number between words, as a log's time.
    Columns,
}

impl Fields {
    fn of(line: &str, separator: Separator) -> Self {
        let outline = Outline::of(line).text;
        let fields = Vec::from_iter(outline.split(|c| separator.matches(c)).map(str::trim));
        let is_long = |field: &&str| field.split_whitespace().count() >= WORDS_MIN;
        let has_numbers = |field: &str| {
            field
                .split_whitespace()
                .filter(|word| is_numeric(word))
                .count()
                >= NUMBERS_MIN
        };
        let is_digit = |c: char| c.is_ascii_digit();
        match fields[..] {
            _ if !fields[0].contains(' ') || !fields.iter().any(is_long) => Self::Values,
            [first, second, ..]
                if first.ends_with(is_digit)
                    && second.starts_with(is_digit)
                    && is_long(&second) =>
            {
                Self::Columns
            }
            _ if fields
                .iter()
                .any(|field| is_long(field) && has_numbers(field)) =>
            {
                Self::Columns
            }
            _ => Self::Prose,
        }
    }
}

/// Chooses between the best of the other separators and spaces.
fn against_spaces<'a>(
    [exact, space]: [&'a Split; 2],
    needed: usize,
    source: &Source,
    options: &TableOptions,
) -> Result<&'a Split, String> {
    if !space.usually_has(needed) {
        return Ok(exact);
    }
    if !exact.usually_has(needed) {
        return Ok(space);
    }
    let name = match exact.separator() {
        Separator::Comma => "comma",
        Separator::Semicolon => "semicolon",
        // Columns lined up with several tabs are really separated by space.
        _ if exact.regular_rows() < space.regular_rows()
            && space.regular_rows() == space.rows.len() =>
        {
            return Ok(space);
        }
        _ => return Ok(exact),
    };
    let has_usually = |least: Fields| {
        source.is_usual(options, |line| Fields::of(line, exact.separator()) >= least)
    };
    match (exact.is_regular(), has_usually(Fields::Columns)) {
        (true, false) => Ok(exact),
        (false, false) if !has_usually(Fields::Prose) => Ok(exact),
        (false, hides_columns) if hides_columns || space.is_regular() => Ok(space),
        _ => Err(format!(
            "both spaces and {name}s could divide the rows; \
             pass --separator space or --separator {name}"
        )),
    }
}

pub(super) fn most_regular<'a>(
    splits: &'a [Split],
    source: &Source,
    columns: &[Column],
    options: &TableOptions,
) -> Result<&'a Split, String> {
    let [tab, comma, semicolon, space, whole] = splits else {
        unreachable!("there is one split for each of SEPARATORS");
    };
    let needed = fields_needed(columns);
    let divides = |split: &&Split| {
        let is_enclosed = |line: &str| log::encloses(line, split.separator());
        split.usually_has(2) && !source.is_usual(options, is_enclosed)
    };
    let is_tab_padding = |(_, line): &(u64, String)| {
        let pairs = line.matches(",\t").count() + line.matches(";\t").count();
        pairs == line.matches('\t').count()
    };
    let tab = Some(tab).filter(|_| !source.sample.iter().all(is_tab_padding));
    let exact = tab.into_iter().chain([comma, semicolon]).filter(divides);
    let score = |split: &Split| (split.usually_has(needed), split.regular_rows());
    if let Some(best) = exact.min_by_key(|split| Reverse(score(split))) {
        if best.separator() == Separator::Comma
            && divides(&semicolon)
            && score(semicolon) == score(best)
        {
            return Err("both commas and semicolons divide every row; \
                        pass --separator comma or --separator semicolon"
                .to_owned());
        }
        return against_spaces([best, space], needed, source, options);
    }
    if needed > 1 {
        let best = splits.iter().min_by_key(|s| Reverse(s.rows_with(needed)));
        return Ok(best.filter(|s| s.rows_with(needed) > 0).unwrap_or(space));
    }

    // Spaces may divide columns, or the words of one.
    if space.is_regular() {
        Ok(space)
    } else if columns.contains(&Column::Only) || !divides(&space) {
        Ok(whole)
    } else if space.rows_with(2) == space.rows.len() {
        Ok(space)
    } else {
        Err(
            "some rows have spaces and some do not; pass --separator space \
             if they divide columns, or --separator none if a line is one value"
                .to_owned(),
        )
    }
}
