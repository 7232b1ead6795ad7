//! Rows of JSON: its lines, or the items of its one array. Numbers keep their text, so none passes through a float.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::chosen::{Chosen, Outcome};
use super::options::listed;
use super::record::is_padding;
use super::source::Source;
use super::{Column, TableOptions};
use crate::error::quoted;

/// The members of an object in file order, or the items of an array.
#[derive(Default)]
struct Members<'a> {
    names: Vec<Cow<'a, str>>,
    values: Vec<&'a RawValue>,
}

/// A string that is only copied if it has escapes.
#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object or an array")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((Text(name), value)) = map.next_entry()? {
            self.names.push(name);
            self.values.push(value);
        }
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<Self, A::Error> {
        while let Some(value) = items.next_element()? {
            self.values.push(value);
        }
        Ok(self)
    }
}

fn members(line: &str) -> serde_json::Result<Members<'_>> {
    let mut parser = serde_json::Deserializer::from_str(line);
    let members = parser.deserialize_any(Members::default())?;
    parser.end().map(|()| members)
}

pub(super) fn is_comment(line: &str) -> bool {
    line.trim_start().starts_with("//")
}

impl<'a> Members<'a> {
    /// The value of `column`. A member whose own name has the dots beats a nested one.
    fn find(&self, column: &Column) -> Result<Option<&'a RawValue>, String> {
        if let Some(place) = column.place_in(&self.names)? {
            return Ok(self.values.get(place).copied());
        }
        let Column::Name(path) = column else {
            return Ok(None);
        };
        for (dot, _) in path.match_indices('.') {
            let [outer, inner] = [&path[..dot], &path[dot + 1..]].map(|p| Column::Name(p.into()));
            if let Some(place) = outer.place_in(&self.names)?
                && let Ok(nested) = members(self.values[place].get())
                && let found @ Some(_) = nested.find(&inner)?
            {
                return Ok(found);
            }
        }
        Ok(None)
    }

    /// The names, with those one level down as `a.b`.
    fn paths(&self) -> Vec<String> {
        let mut paths = Vec::new();
        for (name, value) in self.names.iter().zip(&self.values) {
            match &members(value.get()).unwrap_or_default().names[..] {
                [] => paths.push(name.to_string()),
                nested => paths.extend(nested.iter().take(4).map(|n| format!("{name}.{n}"))),
            }
        }
        paths
    }
}

/// Whether the sample is JSON Lines. A key such as `{3F2504E0}` is not.
pub(super) fn is_json_lines(source: &Source) -> Result<bool, &'static str> {
    let lines = source.sample.iter().map(|(_, line)| line.trim());
    let is_blank = |line: &str| matches!(line, "" | "{}" | "[]");
    let mut lines =
        lines.filter(|line| !is_blank(line) && !line.starts_with('#') && !is_comment(line));
    let first = lines.next().unwrap_or_default();
    let start = first.chars().filter(|c| !c.is_whitespace()).take(3);
    let start: String = start.collect();
    if matches!(&start[..], "[" | "{" | "[{" | "[{\"") {
        return Err("this is neither one JSON array nor one object a line; \
                    take out its rows with `jq -c '.NAME[]'`, or `jq -c .` if each object is one");
    }
    Ok(members(first).is_ok() || start.starts_with("{\""))
}

/// `line` from where an object starts in it.
fn after_prefix(line: &str) -> Option<&str> {
    let mut objects = line.match_indices('{').map(|(at, _)| &line[at..]);
    objects.find(|object| object[1..].trim_start().starts_with('"'))
}

/// Whether most lines end in an object, as where Docker, Kubernetes or syslog has put its own words in
/// front. A table with a column of JSON does too, but it starts with a header and lacks the names.
pub(super) fn is_behind_prefix(
    source: &Source,
    columns: &[Column],
    options: &TableOptions,
) -> bool {
    fn object(line: &str) -> Option<Members<'_>> {
        members(after_prefix(line)?).ok()
    }
    let mut objects = source.rows(options).map(object);
    let has_columns = |row: Members<'_>| columns.iter().all(|c| matches!(row.find(c), Ok(Some(_))));
    source.is_usual(options, |line| object(line).is_some())
        && (objects.next().flatten().is_some() || objects.flatten().any(has_columns))
}

/// Where the rows are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Framing {
    Lines,
    BehindPrefix,
    /// Its items may be bare values.
    Array,
}

#[derive(Debug)]
pub(super) struct JsonRows {
    columns: Vec<Column>,
    has_seen_row: bool,
    framing: Framing,
}

impl JsonRows {
    pub(super) fn new(columns: &[Column], framing: Framing) -> Self {
        Self {
            columns: columns.to_vec(),
            has_seen_row: false,
            framing,
        }
    }

    /// A number means that member of the first object, wherever later ones put it.
    fn name_columns(&mut self, first: &Members<'_>) -> Result<(), String> {
        if self.columns.contains(&Column::Only) && first.values.len() > 1 {
            let names = listed(&first.paths());
            return Err(format!(
                "it has several fields; choose one with --key. {names}"
            ));
        }
        for column in &mut self.columns {
            if !matches!(column, Column::Name(_))
                && let Some(name) = column
                    .place_in(&first.names)?
                    .and_then(|at| first.names.get(at))
            {
                *column = Column::Name(name.to_string());
            }
        }
        Ok(())
    }

    /// Reads a line or an item into `chosen`.
    pub(super) fn read(&mut self, text: &str, chosen: &mut Chosen) -> Result<Outcome, String> {
        let in_array = self.framing == Framing::Array;
        if !in_array && is_comment(text) {
            return Ok(Outcome::Blank);
        }
        let mut text = text.trim_matches(is_padding);
        if self.framing == Framing::BehindPrefix {
            let Some(object) = after_prefix(text) else {
                let cause = format!("the line has no JSON object: {}", quoted(text));
                return Ok(Outcome::Lacking(cause));
            };
            text = object;
        }
        let row = match in_array && !text.starts_with(['{', '[']) {
            true => serde_json::from_str(text).map(|value| Members {
                names: Vec::new(),
                values: vec![value],
            }),
            false => members(text),
        };
        let row = match row {
            Ok(row) if row.values.is_empty() => return Ok(Outcome::Blank),
            Ok(row) => row,
            Err(error) => {
                let full = error.to_string();
                let cause = full.split(" at line ").next().unwrap_or_default();
                let cause = format!("bad JSON near character {}: {cause}", error.column());
                // A broken item may have run into the next ones, so it is not one row to skip.
                return match in_array {
                    true => Err(cause),
                    false => Ok(Outcome::Lacking(
                        cause + "; a line must be one whole object",
                    )),
                };
            }
        };
        if !std::mem::replace(&mut self.has_seen_row, true) {
            self.name_columns(&row)?;
        }
        for (index, column) in self.columns.iter().enumerate() {
            let Some(value) = row.find(column)? else {
                return Ok(Outcome::Lacking(match row.names.len() {
                    0 => format!(
                        "there is no {column}; the row has {} values",
                        row.values.len()
                    ),
                    _ => format!("there is no {column}; the row has {}", listed(&row.paths())),
                }));
            };
            let text = match value.get().as_bytes() {
                [b'"', ..] => serde_json::from_str(value.get())
                    .ok()
                    .map(|Text(text)| text),
                [b'{' | b'[' | b'n', ..] => None,
                [b't' | b'f', ..] => Some(Cow::Borrowed(value.get())),
                _ => {
                    chosen.json_numbers.push(index);
                    Some(Cow::Borrowed(value.get()))
                }
            };
            match text {
                Some(text) if !text.chars().all(is_padding) => chosen.push(&text),
                _ => {
                    let found = quoted(value.get());
                    let cause = format!("{column} holds {found}; it needs text or a number");
                    return Ok(Outcome::Lacking(cause));
                }
            }
        }
        Ok(Outcome::Row)
    }
}
