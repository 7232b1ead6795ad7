//! Finds the separator with no names to go by, and judges the first row.

use std::cmp::Reverse;

use super::{Layout, Split, has_number, heads_numbers, log};
use crate::table::options::listed;
use crate::table::record::Record;
use crate::table::source::Source;
use crate::table::warnings::{Concern, Warnings};
use crate::{Column, Separator, TableOptions};

fn fields_needed(columns: &[Column]) -> usize {
    let numbers = columns.iter().map(|column| match column {
        Column::Number(number) => number.get(),
        _ => 1,
    });
    numbers.max().unwrap_or(1)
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
        2 * split.rows_with(2) >= split.rows.len().max(1)
            && !log::is_usual(source, options, is_enclosed)
    };
    let is_tab_padding = |(_, line): &(u64, String)| {
        let pairs = line.matches(",\t").count() + line.matches(";\t").count();
        pairs == line.matches('\t').count()
    };
    let tab = Some(tab).filter(|_| !source.sample.iter().all(is_tab_padding));
    let exact = tab.into_iter().chain([comma, semicolon]).filter(divides);
    let score = |split: &Split| {
        (
            2 * split.rows_with(needed) >= split.rows.len(),
            split.regular_rows(),
        )
    };
    if let Some(best) = exact.min_by_key(|split| Reverse(score(split))) {
        if best.separator() == Separator::Comma
            && divides(&semicolon)
            && score(semicolon) == score(best)
        {
            return Err("both commas and semicolons divide every row; \
                        pass --separator comma or --separator semicolon"
                .to_owned());
        }
        // Columns lined up with several tabs are really separated by space.
        let lined_up = best.separator() == Separator::Tab
            && best.regular_rows() < space.regular_rows()
            && space.regular_rows() == space.rows.len();
        if !lined_up && (score(best).0 || !score(space).0) {
            return Ok(best);
        }
        return Ok(space);
    }
    if needed > 1 {
        let best = splits.iter().min_by_key(|s| Reverse(s.rows_with(needed)));
        return Ok(best.filter(|s| s.rows_with(needed) > 0).unwrap_or(space));
    }

    // Spaces may divide columns, or the words of one. Allow for a title.
    let rows = space.rows.len();
    let odd_first = rows > 3 && space.rows[0].len() != space.usual_width().0;
    if 10 * (space.regular_rows() + usize::from(odd_first)) >= 9 * rows {
        Ok(space)
    } else if columns.contains(&Column::Only) || !divides(&space) {
        Ok(whole)
    } else if space.rows_with(2) == rows {
        Ok(space)
    } else {
        Err(
            "some rows have spaces and some do not; pass --separator space \
             if they divide columns, or --separator none if a line is one value"
                .to_owned(),
        )
    }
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
    if !options.header {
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
