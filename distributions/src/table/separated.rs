//! Rows of comma, semicolon, tab or space separated text.

use super::chosen::{Chosen, Outcome};
use super::layout::{self, Layout, directive, is_bare_separators, log};
use super::options::{listed, same_name};
use super::plain::PlainRows;
use super::record::{Dialect, Record, UNCLOSED_QUOTE};
use super::source::Source;
use super::warnings::{Concern, Warnings};
use super::{Column, Quoting, Separator, TableOptions};
use crate::InputError;
use crate::error::quoted;

#[derive(Debug)]
pub(super) struct Separated {
    layout: Layout,
    /// Each chosen column, and its place in a row.
    places: Vec<(Column, usize)>,
    /// Why no row can be read, if the header lacks a chosen column.
    missing: Option<String>,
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
        let mut separated = Self {
            layout,
            places: columns.iter().map(|column| (column.clone(), 0)).collect(),
            missing: None,
            width_max: None,
            record: Record::default(),
        };
        separated.find_columns()?;
        if separated.layout.header.is_none() {
            for comment in source.leading_comments.iter().rev() {
                separated.check_comment(comment, None, warnings);
            }
        }
        Ok(separated)
    }

    /// Finds the chosen columns in the header that now holds.
    fn find_columns(&mut self) -> Result<(), String> {
        let layout = &self.layout;
        let names = layout.header.as_ref().map(Record::fields);
        self.missing = None;
        for (column, place) in &mut self.places {
            match column.place_in(names.as_deref().unwrap_or_default())? {
                Some(found) => *place = found,
                None => self.missing = Some(format!("the header above it has no {column}")),
            }
        }
        let named = self.is_named();
        // Nothing after the last column can account for an extra field.
        let reads_last =
            names.is_some() && self.places.iter().any(|(_, at)| at + 1 == layout.width);
        let is_exact = layout.dialect.separator != Separator::Space;
        self.width_max = match self.places[..] {
            [(Column::Only, _)] => Some(1),
            _ if layout.has_directives => named.then_some(layout.width),
            _ => ((named || reads_last) && is_exact).then_some(layout.width),
        };
        Ok(())
    }

    fn is_named(&self) -> bool {
        self.places
            .iter()
            .any(|(column, _)| matches!(column, Column::Name(_)))
    }

    /// Whether each line is a row, whatever its quotes.
    pub(super) fn is_log(&self) -> bool {
        let Dialect {
            is_log, quoting, ..
        } = self.layout.dialect;
        is_log && quoting != Some(Quoting::Doubled)
    }

    /// The fast path for this table, if its rows can take one.
    pub(super) fn plain_rows(&self) -> Option<PlainRows> {
        let layout = &self.layout;
        let may_be_full = self.width_max.is_none_or(|width| width >= layout.width);
        let is_simple = self.missing.is_none() && (layout.has_directives || !layout.dialect.is_log);
        let places = self.places.iter().map(|(_, place)| *place);
        PlainRows::new(layout, places.collect()).filter(|_| may_be_full && is_simple)
    }

    /// Takes a comment among the rows.
    pub(super) fn read_comment(
        &mut self,
        text: &str,
        line: u64,
        warnings: &mut Warnings,
    ) -> Result<Outcome, String> {
        if !self.layout.has_directives {
            self.check_comment(text, Some(line), warnings);
        } else if let Some(names) = directive::names(text) {
            return self.replace_header(names, line, warnings);
        }
        Ok(Outcome::Blank)
    }

    fn replace_header(
        &mut self,
        names: Record,
        line: u64,
        warnings: &mut Warnings,
    ) -> Result<Outcome, String> {
        self.check_numbered_columns(&names, line, warnings);
        (self.layout.width, self.layout.header) = (names.len(), Some(names));
        self.find_columns().map(|()| Outcome::Header)
    }

    /// Warns if a column that was chosen by its number has another name from here on.
    fn check_numbered_columns(&self, names: &Record, line: u64, warnings: &mut Warnings) {
        let Some(before) = &self.layout.header else {
            return;
        };
        for (column, place) in &self.places {
            let (old, new) = (before.field(*place), names.field(*place));
            if matches!(column, Column::Number(_)) && !same_name(old, new) {
                let change = || format!("{}, then {}", quoted(old), quoted(new));
                warnings.note(Concern::RenamedColumn, Some(line), change);
            }
        }
    }

    /// Warns of a line such as `#42,get`, which may be a row whose key starts with `#`.
    fn check_comment(&mut self, text: &str, line: Option<u64>, warnings: &mut Warnings) {
        let mut after_mark = text.trim_start().chars().skip(1);
        if warnings.has(Concern::RowAsComment)
            || !after_mark.next().is_some_and(char::is_alphanumeric)
        {
            return;
        }
        self.record.clear();
        let complete = self.record.feed(text, self.layout.dialect) == Ok(true);
        if complete && self.record.len() == self.layout.width {
            warnings.note(Concern::RowAsComment, line, || quoted(text));
        }
    }

    /// Reads the row that starts with `text` into `chosen`.
    pub(super) fn read(
        &mut self,
        (line, text): (u64, &str),
        source: &mut Source,
        chosen: &mut Chosen,
        warnings: &mut Warnings,
    ) -> Result<Outcome, InputError> {
        self.record.clear();
        if self.record.feed(text, self.layout.dialect) != Ok(true) {
            self.finish_quoted_row((line, text), source, warnings)?;
        }
        let (record, layout) = (&self.record, &self.layout);
        let filled = record.filled();
        if filled == 0 && !record.is_cut_off {
            return Ok(Outcome::Blank);
        }
        if !layout.declared && is_bare_separators(text) {
            warnings.note(Concern::SeparatorsAsBlank, Some(line), || quoted(text));
            return Ok(Outcome::Blank);
        }
        // A log of this form starts each of its files with the header, and they are read joined.
        let is_spaced = layout.dialect.separator == Separator::Space;
        if is_spaced && self.is_named() && layout.is_later_header(record) {
            return (self.replace_header(record.clone(), line, warnings))
                .map_err(|cause| source.lines.error(cause).at_line(line));
        }
        if let Some(width) = self.width_max.filter(|&width| filled > width) {
            let cause = format!(
                "the row has {filled} fields and the table has {width}: {}. Put quotes around \
                 a field that holds the separator. If only columns after the chosen ones \
                 hold it, give those by number",
                listed(&record.fields())
            );
            return Err(source.lines.error(cause).at_line(line));
        }
        if let Err(cause) = self.choose(chosen) {
            return Ok(Outcome::Lacking(cause));
        }
        self.check_row(line, filled, warnings);
        Ok(Outcome::Row)
    }

    /// Reads on from a line that leaves a quote open.
    ///
    /// Many programs write tab-separated text with no quoting at all, so there a quote that is
    /// never closed is text. One that closes after lines which look like rows can be either.
    fn finish_quoted_row(
        &mut self,
        (line, first): (u64, &str),
        source: &mut Source,
        warnings: &mut Warnings,
    ) -> Result<(), InputError> {
        let Layout { dialect, width, .. } = self.layout;
        let (mut further, mut complete) = (Vec::new(), Ok(false));
        while complete == Ok(false) {
            let mut text = String::new();
            let Some(number) = source.next(&mut text)? else {
                complete = Err(UNCLOSED_QUOTE);
                break;
            };
            complete = self.record.feed(&text, dialect);
            further.push((number, text));
        }
        let as_row = |text: &str| {
            let (mut row, quoting) = (Record::default(), Some(Quoting::None));
            let fed = row.feed(text, Dialect { quoting, ..dialect });
            (fed.is_ok() && dialect.quoting.is_none() && row.len() >= width).then_some(row)
        };
        let has_tabs = dialect.separator == Separator::Tab;
        let hides_rows = further.iter().any(|(_, text)| as_row(text).is_some());
        let fault = |cause: &str| Err(source.lines.error(cause).at_line(line));
        match (complete, as_row(first)) {
            (Err(_), Some(row)) if has_tabs => {
                self.record = row;
                (further.into_iter().rev()).for_each(|line| source.sample.push_front(line));
            }
            (Err(cause), _) => return fault(cause),
            (Ok(_), Some(_)) if hides_rows && has_tabs => {
                return fault(
                    "a quote opens here and closes on a later line that looks like a row; pass \
                     --quotes none if quotes are text, or --quotes doubled if they enclose a field",
                );
            }
            (Ok(_), Some(_)) if hides_rows => {
                warnings.note(Concern::RowsInQuotes, Some(line), || quoted(first));
            }
            (Ok(_), _) => {}
        }
        Ok(())
    }

    /// Fills `chosen`, or says which field the row lacks.
    fn choose(&self, chosen: &mut Chosen) -> Result<(), String> {
        if let Some(cause) = &self.missing {
            return Err(cause.clone());
        }
        let record = &self.record;
        let fields = || listed(&record.fields());
        let is_elsewhere = |usual| log::bracket_place(record).is_some_and(|found| found != usual);
        let is_shifted = self.layout.bracket_place.is_some_and(is_elsewhere);
        for (column, place) in &self.places {
            let field = match self.layout.dialect.is_log {
                true => record.field_of_log(*place),
                false => record.field(*place),
            };
            match field {
                "" if *place >= record.len() && record.is_cut_off => {
                    return Err(format!(
                        "the line is cut off inside quotes, without {column}"
                    ));
                }
                "" if *place >= record.len() => {
                    return Err(format!(
                        "the row is too short to have {column}: {}",
                        fields()
                    ));
                }
                "" => return Err(format!("{column} is empty")),
                // As when a user's name has a space. Only the first field is then certain.
                _ if is_shifted && *place > 0 => {
                    return Err(format!(
                        "the [ is not in the same column as in other rows, \
                         so {column} may have shifted: {}",
                        fields()
                    ));
                }
                field => chosen.push_untrimmed(field),
            }
        }
        Ok(())
    }

    /// Warns of what is odd about a row that was read.
    fn check_row(&self, line: u64, filled: usize, warnings: &mut Warnings) {
        let (record, layout, line) = (&self.record, &self.layout, Some(line));
        let fields = || listed(&record.fields());
        let named_width = layout.header.as_ref().map_or(layout.width, Record::filled);
        let is_odd = match layout.bracket_place {
            // Redis commands have any number of arguments.
            Some(usual) => log::bracket_place(record) != Some(usual),
            None => record.len() < named_width || filled > layout.width,
        };
        if record.is_cut_off {
            warnings.note(Concern::CutOffLine, line, String::new);
        } else if is_odd {
            warnings.note(Concern::OtherWidth, line, fields);
        }
        if let Some(stray) = record.stray_quote.filter(|_| layout.dialect.is_log)
            && (self.places.iter()).any(|(_, at)| *at + 1 >= stray)
        {
            warnings.note(Concern::StrayQuote, line, || quoted(record.field(stray)));
        }
        let repeats = |header: &Record| {
            (0..filled.max(header.filled())).all(|at| header.field(at) == record.field(at))
        };
        if layout.header.as_ref().is_some_and(repeats) {
            warnings.note(Concern::RepeatedHeader, line, String::new);
        } else if layout.is_later_header(record) {
            warnings.note(Concern::OtherHeader, line, fields);
        }
    }
}
