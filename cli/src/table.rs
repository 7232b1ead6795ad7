//! A table of text, for the terminal and for reports.

use std::fmt;

/// Stands before a figure whose difference from its baseline is within the noise.
pub(crate) const NOISE_MARK: &str = "~";

/// Cells under headings. A column whose cells are all figures is set to the right.
#[derive(Debug, Default)]
pub(crate) struct Table {
    pub(crate) headings: Vec<String>,
    pub(crate) rows: Vec<Vec<String>>,
}

impl Table {
    pub(crate) fn new(headings: &[&str]) -> Self {
        Self {
            headings: headings.iter().map(ToString::to_string).collect(),
            rows: Vec::new(),
        }
    }

    /// A name and a value on each line, with no headings.
    pub(crate) fn of_pairs<'a>(pairs: impl IntoIterator<Item = (&'a str, String)>) -> Self {
        let rows = pairs
            .into_iter()
            .map(|(name, value)| vec![name.into(), value]);
        Self {
            headings: Vec::new(),
            rows: rows.collect(),
        }
    }

    pub(crate) fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        self.rows.push(cells.into_iter().collect());
    }

    pub(crate) fn is_figures(&self, column: usize) -> bool {
        let is_figure = |cell: &String| {
            let cell = cell.trim_start_matches(NOISE_MARK);
            cell.starts_with(|c: char| c.is_ascii_digit()) && !cell.contains(", ")
        };
        let mut cells = self.rows.iter().filter_map(|row| row.get(column));
        column > 0 && !self.headings.is_empty() && cells.all(|c| c.is_empty() || is_figure(c))
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let headings = Some(&self.headings).filter(|headings| !headings.is_empty());
        let lines = || headings.into_iter().chain(&self.rows);
        let width_of = |column: usize| {
            let cells = lines().filter_map(|line| line.get(column));
            cells.map(|cell| cell.chars().count()).max().unwrap_or(0)
        };
        for line in lines() {
            let mut text = String::new();
            for (column, cell) in line.iter().enumerate() {
                let width = width_of(column);
                text += &match self.is_figures(column) {
                    true => format!("{cell:>width$}  "),
                    false => format!("{cell:<width$}  "),
                };
            }
            writeln!(f, "{}", text.trim_end())?;
        }
        Ok(())
    }
}
