//! Judges the first row of a table whose columns are chosen by number.

use super::{Layout, Split, has_number, heads_numbers};
use crate::table::options::listed;
use crate::table::record::Record;
use crate::table::source::Source;
use crate::table::warnings::{Concern, Warnings};
use crate::{Column, TableOptions};

pub(super) fn fields_needed(columns: &[Column]) -> usize {
    let numbers = columns.iter().map(|column| match column {
        Column::Number(number) => number.get(),
        _ => 1,
    });
    numbers.max().unwrap_or(1)
}

pub(super) fn layout(
    split: &Split,
    source: &Source,
    columns: &[Column],
    options: &TableOptions,
    warnings: &mut Warnings,
) -> Result<Layout, String> {
    let Some(first) = split.rows.first() else {
        return Ok(split.layout(None, 0));
    };
    let width = split.usual_width().0;
    let usual = split.rows.iter().position(|row| row.len() == width);
    let usual = usual.unwrap_or(0);
    let start = listed(&split.rows[usual].fields());
    if columns.contains(&Column::Only) && split.rows[usual..].iter().any(|r| r.filled() > 1) {
        return Err(format!(
            "it has several columns, and starts with {start}. Choose one with --key, \
             by name or by number, or pass --separator none if a line is one value"
        ));
    }
    let needed = fields_needed(columns);
    if split.rows_with(needed) == 0 {
        return Err(format!(
            "there is no column {needed}: the table starts with {start}. \
             Digits choose a column by its place, whatever its header, \
             so give a number from 1 to {width}, or pass --separator"
        ));
    }
    // The size line of a Matrix Market file is its header.
    if !options.header || source.matrix_market.is_some() {
        if matches!(first.field(0).as_bytes(), [b'%'] | [b'%', b' ' | b'%', ..]) {
            warnings.note(Concern::PercentAsData, None, || listed(&first.fields()));
        } else if first.len() >= needed && looks_like_header(&split.rows) {
            warnings.note(Concern::HeaderAsData, None, || listed(&first.fields()));
        }
        return Ok(split.layout(None, 0));
    }
    if let header @ Some(_) = header_in_comment(split, source) {
        return Ok(split.layout(header, 0));
    }
    let is_title = |row: &Record| row.filled() == 1 && width > 1;
    let titled = split.rows.iter().position(|row| !is_title(row));
    let place = [titled.unwrap_or(0), usual]
        .into_iter()
        .filter(|&place| looks_like_header(&split.rows[place..]))
        .max();
    // Below the `OK` that starts Redis `MONITOR` output comes data, and not a header.
    let place = place
        .or(titled.filter(|_| first.len() < width && !split.dialect.is_log))
        .unwrap_or(0);
    let header = &split.rows[place];
    if has_number(header) {
        warnings.note(Concern::DataAsHeader, None, || listed(&header.fields()));
    }
    if let below @ [next, ..] = &split.rows[place + 1..]
        && looks_like_header(below)
    {
        warnings.note(Concern::SecondHeader, None, || listed(&next.fields()));
    }
    Ok(split.layout(Some(header.clone()), place + 1))
}

/// The last comment above the rows, if it is the header that the user says there is.
fn header_in_comment(split: &Split, source: &Source) -> Option<Record> {
    let text = source
        .leading_comments
        .front()?
        .trim_start()
        .strip_prefix('#')?;
    let (mut header, first) = (Record::default(), split.rows.first()?);
    header.feed(text, split.dialect).ok()?;
    // Prose leaves a space after the mark, and `#,name` or `#id,name` does not.
    let is_attached = header.len() > 1 && !text.starts_with(' ');
    let fits = header.len() == first.len() && header.filled() > 0 && !has_number(&header);
    let is_header = fits && (is_attached || has_number(first)) && !looks_like_header(&split.rows);
    is_header.then_some(header)
}

/// Whether the first row has no number, and either a usual name or a word above numbers.
fn looks_like_header(rows: &[Record]) -> bool {
    const USUAL_NAMES: [&str; 9] = [
        "key", "keys", "id", "name", "op", "from", "to", "amount", "value",
    ];
    let is_usual = |name: &&str| USUAL_NAMES.iter().any(|n| n.eq_ignore_ascii_case(name));
    let has_usual_name = |row: &Record| !has_number(row) && row.fields().iter().any(is_usual);
    rows.first().is_some_and(has_usual_name) || heads_numbers(rows)
}
