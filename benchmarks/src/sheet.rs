//! A table of results that are not contests of speed.

use std::{fmt, io};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::options::Options;
use crate::record;

/// A table, with a description of how it was measured.
#[derive(Debug, Serialize, Deserialize)]
pub struct Sheet {
    /// Its heading, and its key in the stored file.
    pub name: String,
    /// The paragraph above the table.
    pub method: String,
    columns: Vec<String>,
    rows: Vec<Vec<Value>>,
}

impl Sheet {
    /// A sheet with no rows yet.
    pub fn new(method: &str, columns: &[&str]) -> Self {
        Self {
            name: String::new(),
            method: method.into(),
            columns: columns.iter().map(ToString::to_string).collect(),
            rows: Vec::new(),
        }
    }

    /// Adds a JSON array of texts and numbers.
    pub fn row(&mut self, cells: Value) {
        let cells: Vec<Value> = serde_json::from_value(cells).expect("a row is an array");
        assert_eq!(cells.len(), self.columns.len());
        self.rows.push(cells);
    }

    /// Without the column `target`, which is for whoever runs the program and not for users.
    pub fn without_targets(mut self) -> Self {
        if let Some(place) = self.columns.iter().position(|name| name == "target") {
            self.columns.remove(place);
            self.rows.iter_mut().for_each(|row| _ = row.remove(place));
        }
        self
    }

    /// Prints it under `name`, and stores it if asked to.
    pub fn publish(mut self, name: &str, options: &Options) -> io::Result<()> {
        self.name = name.into();
        println!("{name}\n\n{self}");
        record::save(self, |sheet| sheet.name.clone(), options)
    }
}

/// A name for the filter, and the measurement.
pub type Part = (&'static str, fn(&Options) -> Sheet);

/// The `main` of a program made of sheets.
pub fn run_parts(program: &'static str, parts: &[Part]) -> io::Result<()> {
    publish_parts(parts, &Options::read(program))
}

/// Measures and publishes the selected parts.
pub fn publish_parts(parts: &[Part], options: &Options) -> io::Result<()> {
    let mut selected = parts.iter().filter(|part| options.select(part.0));
    selected.try_for_each(|(name, measure)| measure(options).publish(name, options))
}

/// Says whether a target is met, so that a miss stands out.
pub fn verdict(is_met: bool, target: &str) -> String {
    format!("{} {target}", if is_met { "meets" } else { "MISSES" })
}

/// Three significant digits.
pub fn figure(value: f64) -> String {
    let decimals = match value.abs() {
        0.0 => 0.0,
        size => (2.0 - size.log10().floor()).clamp(0.0, 4.0),
    };
    format!("{value:.*}", decimals as usize)
}

/// As Markdown.
impl fmt::Display for Sheet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = |cell: &Value| match cell {
            Value::String(text) => text.clone(),
            Value::Number(number) if number.is_f64() => {
                number.as_f64().map(figure).unwrap_or_default()
            }
            Value::Null => String::new(),
            other => other.to_string(),
        };
        let rule = |column: usize| match self.rows.iter().any(|row| row[column].is_number()) {
            true => " ---: |",
            false => " --- |",
        };
        writeln!(f, "{}\n\n| {} |", self.method, self.columns.join(" | "))?;
        writeln!(
            f,
            "|{}",
            String::from_iter((0..self.columns.len()).map(rule))
        )?;
        for row in &self.rows {
            writeln!(
                f,
                "| {} |",
                Vec::from_iter(row.iter().map(text)).join(" | ")
            )?;
        }
        Ok(())
    }
}
