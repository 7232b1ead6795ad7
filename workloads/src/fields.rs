//! The fields of one line, as every input format here has them.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use keylane_distributions::{InputError, Line, Lines};

/// Keeps a product of four coordinates well within a float's range.
const MAGNITUDES: RangeInclusive<f64> = 1e-50..=1e50;
/// What a spreadsheet puts in a cell that it cannot compute.
const CELL_ERRORS: [&str; 7] = [
    "#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!",
];

/// Calls `read` for each line that has more than blanks, a `#` comment or a Markdown code fence.
pub(crate) fn each_line(
    lines: &mut Lines,
    mut read: impl FnMut(&mut Fields<'_>) -> Result<(), InputError>,
) -> Result<(), InputError> {
    let mut is_blank = true;
    while let Some(line) = lines.next_line()? {
        is_blank &= line.text.trim().is_empty();
        // It would pass for a comment, and take the rest of its row with it.
        if let Some(start) = line.text.find('#')
            && let Some(cell) = CELL_ERRORS
                .iter()
                .find(|&cell| line.text[start..].starts_with(cell))
            && !line.text[..start].contains(char::is_alphabetic)
        {
            return Err(line.error(format!("a cell holds the spreadsheet error {cell}")));
        }
        let mut fields = Fields::of(line);
        if !fields.is_empty() && !fields.rest.starts_with("```") {
            read(&mut fields)?;
        }
    }
    if is_blank {
        return Err(lines.error("it is empty; check the export or the command that made it"));
    }
    Ok(())
}

/// What is left of a line.
#[derive(Clone)]
pub(crate) struct Fields<'a> {
    line: Line<'a>,
    rest: &'a str,
    /// A comma or semicolon, if one follows the first field. Otherwise blanks divide the fields,
    /// so that a decimal comma is an error and never two numbers.
    separator: Option<char>,
}

fn is_separator(character: char) -> bool {
    matches!(character, ',' | ';')
}

impl<'a> Fields<'a> {
    fn of(line: Line<'a>) -> Self {
        let divides = |c: char| c.is_whitespace() || is_separator(c);
        let text = line.text.split('#').next().unwrap_or_default();
        let rest = text.trim_start().trim_end_matches(divides);
        let after_first = rest.trim_start_matches(|c| !divides(c)).trim_start();
        let separator = after_first.chars().next().filter(|&c| is_separator(c));
        Self {
            line,
            rest,
            separator,
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    pub(crate) fn rest(&self) -> &'a str {
        self.rest
    }

    /// Whether a comma or a semicolon divides the fields, so that one can be empty.
    pub(crate) fn has_separator(&self) -> bool {
        self.separator.is_some()
    }

    /// The fields that are left, without using them up.
    pub(crate) fn all(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let mut fields = self.clone();
        std::iter::from_fn(move || (!fields.is_empty()).then(|| fields.text()))
    }

    /// The fields before a `{...}` that ends the line, and that part without its first brace.
    pub(crate) fn split_braces(&self) -> (Self, &'a str) {
        let split = self.rest.ends_with('}').then(|| self.rest.split_once('{'));
        let (rest, braces) = split.flatten().unwrap_or((self.rest, ""));
        (Self { rest, ..*self }, braces)
    }

    pub(crate) fn line(&self) -> u64 {
        self.line.number
    }

    pub(crate) fn error(&self, cause: impl Display) -> InputError {
        self.line.error(cause)
    }

    /// The next field, which is empty at the end of the line.
    pub(crate) fn text(&mut self) -> &'a str {
        let split = match self.separator {
            Some(separator) => self.rest.split_once(separator),
            None => self.rest.split_once(char::is_whitespace),
        };
        let (field, rest) = split.unwrap_or((self.rest, ""));
        self.rest = rest.trim_start();
        field.trim_end().trim_matches('"')
    }

    /// The error for finding the field `found` where `wanted` belongs.
    pub(crate) fn expected(&self, wanted: impl Display, found: &str) -> InputError {
        let shown: String = found.chars().take(40).collect();
        match found {
            "" => self.error(format!("expected {wanted}, but it is missing")),
            _ => self.error(format!("expected {wanted}, found {shown:?}")),
        }
    }

    pub(crate) fn whole<T>(&mut self, what: &str, range: RangeInclusive<T>) -> Result<T, InputError>
    where
        T: FromStr + PartialOrd + Display,
    {
        let text = self.text();
        let number = text.parse().ok().filter(|number| range.contains(number));
        number.ok_or_else(|| {
            let (low, high) = range.into_inner();
            self.expected(
                format!("{what} (a whole number from {low} to {high})"),
                text,
            )
        })
    }

    pub(crate) fn coordinate(&mut self) -> Result<f64, InputError> {
        let text = self.text();
        match text.parse::<f64>() {
            // Negative zero too, so that equal coordinates have equal bits.
            Ok(0.0) => Ok(0.0),
            Ok(number) if MAGNITUDES.contains(&number.abs()) => Ok(number),
            Ok(_) => Err(self.expected("0 or a coordinate of size 1e-50 to 1e50", text)),
            Err(_) => Err(self.expected("a coordinate such as -12.5", text)),
        }
    }

    pub(crate) fn end(&mut self) -> Result<(), InputError> {
        if self.is_empty() {
            return Ok(());
        }
        Err(self.expected("the end of the line", self.rest))
    }
}
