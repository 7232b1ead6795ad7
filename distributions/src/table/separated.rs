//! Rows of comma, semicolon, tab or space separated text.

use super::layout::{self, Layout, is_bare_separators};
use super::options::listed;
use super::record::{Record, UNCLOSED_QUOTE};
use super::source::Source;
use super::warnings::{Concern, Warnings};
use super::{Column, Separator, TableOptions};
use crate::InputError;
use crate::error::quoted;

#[derive(Debug)]
pub(super) struct Separated {
    layout: Layout,
    /// Each chosen column, and its place in a row.
    places: Vec<(Column, usize)>,
    /// Rows wider than this are refused, since their fields may have shifted.
    width_max: Option<usize>,
    record: Record,
}

impl Separated {
    pub(super) fn new(
        source: &mut Source,
        columns: &[Column],
        options: &TableOptions,
        warnings: &mut Warnings,
    ) -> Result<Self, String> {
        let layout = layout::detect(source, columns, options, warnings)?;
        source.sample.drain(..layout.lines_above);
        let names = layout.header.as_ref().map(Record::fields);
        let mut places = Vec::new();
        for column in columns {
            let place = column.place_in(names.as_deref().unwrap_or_default())?;
            let place = place.ok_or_else(|| format!("the header has no {column}"))?;
            places.push((column.clone(), place));
        }
        let named = columns.iter().any(|c| matches!(c, Column::Name(_)));
        // Nothing after the last column can account for an extra field.
        let reads_last = names.is_some() && places.iter().any(|(_, at)| at + 1 == layout.width);
        let is_exact = layout.separator != Separator::Space;
        let width_max = match columns {
            [Column::Only] => Some(1),
            _ => ((named || reads_last) && is_exact).then_some(layout.width),
        };
        let mut separated = Self {
            layout,
            places,
            width_max,
            record: Record::default(),
        };
        if separated.layout.header.is_none() {
            for comment in source.leading_comments.iter().rev() {
                separated.check_comment(comment, None, warnings);
            }
        }
        Ok(separated)
    }

    /// Warns of a line such as `#42,get`, which may be a row whose key starts with `#`.
    pub(super) fn check_comment(&mut self, text: &str, line: Option<u64>, warnings: &mut Warnings) {
        let mut after_mark = text.trim_start().chars().skip(1);
        if warnings.has(Concern::RowAsComment)
            || !after_mark.next().is_some_and(char::is_alphanumeric)
        {
            return;
        }
        self.record.clear();
        let complete = self.record.feed(text, self.layout.separator) == Ok(true);
        if complete && self.record.len() == self.layout.width {
            warnings.note(Concern::RowAsComment, line, || quoted(text));
        }
    }

    /// Reads the row that starts with `text` into `chosen`. False if it is blank.
    pub(super) fn read(
        &mut self,
        (line, text): (u64, &mut String),
        source: &mut Source,
        chosen: &mut Record,
        warnings: &mut Warnings,
    ) -> Result<bool, InputError> {
        let (record, layout) = (&mut self.record, &self.layout);
        let fault = |source: &Source, cause: &str| source.lines.error(cause).at_line(line);
        record.clear();
        while !(record.feed(text, layout.separator)).map_err(|cause| fault(source, cause))? {
            if source.next(text)?.is_none() {
                return Err(fault(source, UNCLOSED_QUOTE));
            }
        }
        let filled = record.filled();
        if filled == 0 {
            return Ok(false);
        }
        if !layout.declared && is_bare_separators(text) {
            warnings.note(Concern::SeparatorsAsBlank, Some(line), || quoted(text));
            return Ok(false);
        }
        self.choose(filled, chosen)
            .map_err(|cause| fault(source, &cause))?;

        let (record, layout) = (&self.record, &self.layout);
        let named_width = layout.header.as_ref().map_or(layout.width, Record::filled);
        if record.len() < named_width || filled > layout.width {
            warnings.note(Concern::OtherWidth, Some(line), || listed(&record.fields()));
        }
        let repeats = |header: &Record| (0..filled).all(|at| header.field(at) == record.field(at));
        if layout.header.as_ref().is_some_and(repeats) {
            warnings.note(Concern::RepeatedHeader, Some(line), String::new);
        }
        Ok(true)
    }

    fn choose(&self, filled: usize, chosen: &mut Record) -> Result<(), String> {
        let record = &self.record;
        if let Some(width) = self.width_max.filter(|&width| filled > width) {
            return Err(format!(
                "the row has {filled} fields and the table has {width}: {}. Put quotes around \
                 a field that holds the separator. If only columns after the chosen ones \
                 hold it, give those by number",
                listed(&record.fields())
            ));
        }
        for (column, place) in &self.places {
            match record.field(*place) {
                "" if *place >= record.len() => {
                    return Err(format!(
                        "the row is too short to have {column}: {}. Complete or remove it",
                        listed(&record.fields())
                    ));
                }
                "" => return Err(format!("{column} is empty; fill it in or remove the row")),
                field => chosen.push(field),
            }
        }
        Ok(())
    }
}
