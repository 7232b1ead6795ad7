//! Rows of JSON Lines. Numbers keep their text, so none passes through a float.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::Column;
use super::options::listed;
use super::record::{Record, is_padding};
use super::source::Source;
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

fn is_comment(line: &str) -> bool {
    line.trim_start().starts_with("//")
}

#[derive(Debug)]
pub(super) struct JsonLines {
    columns: Vec<Column>,
}

impl JsonLines {
    /// A reader, if the sample is JSON Lines. A key such as `{3F2504E0}` is not.
    pub(super) fn detect(source: &Source, columns: &[Column]) -> Result<Option<Self>, String> {
        let lines = source.sample.iter().map(|(_, line)| line.trim());
        let is_blank = |line: &str| matches!(line, "" | "{}" | "[]");
        let mut lines =
            lines.filter(|line| !is_blank(line) && !line.starts_with('#') && !is_comment(line));
        let first = lines.next().unwrap_or_default();
        let start = first.chars().filter(|c| !c.is_whitespace()).take(3);
        let start: String = start.collect();
        if matches!(&start[..], "[" | "{" | "[{" | "[{\"") {
            return Err("this is one JSON document, not one object a line; \
                        convert it with `jq -c '.[]'`, or `jq -c .` if it is not an array"
                .to_owned());
        }
        let first = match members(first) {
            Ok(first) => first,
            Err(_) if start.starts_with("{\"") => Members::default(),
            Err(_) => return Ok(None),
        };
        if columns.contains(&Column::Only) && first.values.len() > 1 {
            let names = listed(&first.names);
            return Err(format!(
                "it has several fields; choose one with --key. {names}"
            ));
        }
        // A number means that member of the first object, wherever later ones put it.
        let by_name = |column: &Column| match (column, column.place_in(&first.names)) {
            (Column::Number(_) | Column::Only, Ok(Some(place))) if place < first.names.len() => {
                Column::Name(first.names[place].to_string())
            }
            _ => column.clone(),
        };
        let columns = columns.iter().map(by_name).collect();
        Ok(Some(Self { columns }))
    }

    /// Reads a line into `chosen`. False if it is a comment, or has no fields.
    pub(super) fn read(&self, line: &str, chosen: &mut Record) -> Result<bool, String> {
        if is_comment(line) {
            return Ok(false);
        }
        let row = members(line.trim_matches(is_padding)).map_err(|error| {
            let full = error.to_string();
            let cause = full.split(" at line ").next().unwrap_or_default();
            let place = error.column();
            format!("bad JSON near character {place}: {cause}. Each line must be one whole object")
        })?;
        if row.values.is_empty() {
            return Ok(false);
        }
        for column in &self.columns {
            let place = column.place_in(&row.names)?;
            let Some(value) = place.and_then(|place| row.values.get(place)) else {
                return Err(match &row.names[..] {
                    [] => format!(
                        "there is no {column}; give a number up to {}",
                        row.values.len()
                    ),
                    names => format!("there is no {column}; the row has {}", listed(names)),
                });
            };
            let text = match value.get().as_bytes() {
                [b'"', ..] => serde_json::from_str(value.get())
                    .ok()
                    .map(|Text(text)| text),
                [b'{' | b'[' | b'n', ..] => None,
                _ => Some(Cow::Borrowed(value.get())),
            };
            match text {
                Some(text) if !text.chars().all(is_padding) => chosen.push(&text),
                _ => {
                    let found = quoted(value.get());
                    return Err(format!("{column} holds {found}; it needs text or a number"));
                }
            }
        }
        Ok(true)
    }
}
