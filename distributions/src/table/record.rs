//! Splits lines into trimmed fields, with the quoting rules of RFC 4180 or of logs.
//!
//! The `csv` crate has no runs of spaces as a separator, misses a quote that
//! follows a space, and lets an unclosed quote swallow the rest of the file.

use super::{Quoting, Separator, escaped};
use crate::LINE_BYTES_MAX;

pub(super) const UNCLOSED_QUOTE: &str =
    "a quote opens in this row and is never closed; close it, or pass --quotes none if it is text";

pub(super) fn is_padding(character: char) -> bool {
    character.is_whitespace() || character == '\0'
}

/// How a file's lines divide into fields.
#[derive(Debug, Clone, Copy)]
pub(super) struct Dialect {
    pub(super) separator: Separator,
    /// If it is not known, a line is read by RFC 4180 unless only backslashes explain its quotes.
    pub(super) quoting: Option<Quoting>,
    /// Each line is a row, even if it leaves a quote open.
    pub(super) is_log: bool,
}

/// The fields of one row, in one reused buffer.
#[derive(Debug, Default, Clone)]
pub(super) struct Record {
    text: String,
    ends: Vec<usize>,
    /// The places of the fields that were in quotes.
    quoted: Vec<usize>,
    /// A quoted field goes on in the next line.
    open: bool,
    /// The line ended inside quotes. The unfinished field is left out.
    pub(super) is_cut_off: bool,
    /// The first field with a quote that neither encloses it nor is escaped.
    pub(super) stray_quote: Option<usize>,
}

impl Record {
    pub(super) fn clear(&mut self) {
        self.text.clear();
        self.ends.clear();
        self.quoted.clear();
        (self.open, self.is_cut_off, self.stray_quote) = (false, false, None);
    }

    pub(super) fn push(&mut self, field: &str) {
        self.text.push_str(field);
        self.ends.push(self.text.len());
    }

    pub(super) fn len(&self) -> usize {
        self.ends.len()
    }

    /// The number of fields up to the last that is not empty.
    pub(super) fn filled(&self) -> usize {
        let last = (0..self.len()).rfind(|&place| !self.field(place).is_empty());
        last.map_or(0, |place| place + 1)
    }

    /// A field, or nothing if the row is too short.
    pub(super) fn field(&self, place: usize) -> &str {
        self.untrimmed(place).trim_matches(is_padding)
    }

    /// Like `field`, but with any padding that stands inside quotes.
    pub(super) fn field_of_log(&self, place: usize) -> &str {
        match self.quoted.contains(&place) {
            true => self.untrimmed(place),
            false => self.field(place),
        }
    }

    fn untrimmed(&self, place: usize) -> &str {
        let Some(&end) = self.ends.get(place) else {
            return "";
        };
        let start = place.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.text[start..end]
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &str> {
        (0..self.len()).map(|place| self.field(place))
    }

    pub(super) fn fields(&self) -> Vec<&str> {
        self.iter().collect()
    }

    /// Adds a line, and says whether the row is complete.
    pub(super) fn feed(&mut self, line: &str, dialect: Dialect) -> Result<bool, &'static str> {
        let separator = dialect.separator;
        if dialect.quoting.is_none() && !self.open && (dialect.is_log || line.contains("\\\"")) {
            // A log that has tabs has no need of quotes, and does not escape them.
            let has_plain_quotes = dialect.is_log && separator == Separator::Tab;
            let other = if has_plain_quotes {
                Quoting::None
            } else {
                Quoting::Backslash
            };
            for quoting in [Quoting::Doubled, other] {
                let is_whole = self.split(line, separator, quoting)? && !self.is_cut_off;
                let is_last_resort = dialect.is_log && quoting == other;
                if is_whole && self.stray_quote.is_none() || is_last_resort {
                    return Ok(true);
                }
                self.clear();
            }
        }
        self.split(line, separator, dialect.quoting.unwrap_or(Quoting::Doubled))
    }

    fn split(
        &mut self,
        line: &str,
        separator: Separator,
        quoting: Quoting,
    ) -> Result<bool, &'static str> {
        let mut rest = Some(line);
        while let Some(text) = rest {
            rest = self.take_field(text, separator, quoting)?;
            if separator == Separator::Space {
                rest = rest.filter(|text| !text.chars().all(is_padding));
            }
        }
        if self.open && self.text.len() + self.ends.len() > LINE_BYTES_MAX {
            return Err(
                "a quote opens here and is not closed within the limit of 1 MiB; \
                        close it, or pass --quotes none if it is text",
            );
        }
        Ok(!self.open)
    }

    /// Takes one field, and returns what follows its separator.
    fn take_field<'a>(
        &mut self,
        text: &'a str,
        separator: Separator,
        quoting: Quoting,
    ) -> Result<Option<&'a str>, &'static str> {
        let is_separator = |character| separator.matches(character);
        let is_filler = |character| is_padding(character) && !is_separator(character);
        let continued = std::mem::take(&mut self.open);
        let text = match separator {
            _ if continued => text,
            Separator::Space => text.trim_start_matches(is_padding),
            _ => text.trim_start_matches(is_filler),
        };
        let inside = if continued {
            Some(text)
        } else {
            text.strip_prefix('"').filter(|_| quoting != Quoting::None)
        };
        if let Some(inside) = inside {
            if quoting == Quoting::Backslash {
                return Ok(self.take_escaped("", inside, separator));
            }
            let start = self.text.len();
            let Some(after) = self.take_quoted(inside) else {
                return Ok(None);
            };
            let after = after.trim_start_matches(is_filler);
            if after.is_empty() || after.starts_with(is_separator) {
                self.quoted.push(self.len());
                self.push("");
                return Ok(after.get(1..));
            }
            if continued {
                return Err(UNCLOSED_QUOTE);
            }
            // As in `"Big" Joe`, the quotes belong to the text.
            self.text.truncate(start);
        }
        let (field, rest) = text.split_once(is_separator).unzip();
        let field = field.unwrap_or(text);
        if let Some(quote) = field.find('"').filter(|_| quoting != Quoting::None) {
            // As in `agent="a b"`.
            if quoting == Quoting::Backslash && field[..quote].ends_with('=') {
                return Ok(self.take_escaped(&text[..=quote], &text[quote + 1..], separator));
            }
            self.stray_quote.get_or_insert(self.ends.len());
        }
        self.push(field);
        Ok(rest)
    }

    /// Takes a quoted field of a log. One that has a `label` up to its opening quote keeps both
    /// quotes.
    fn take_escaped<'a>(
        &mut self,
        label: &str,
        inside: &'a str,
        separator: Separator,
    ) -> Option<&'a str> {
        self.text.push_str(label);
        let closed = escaped::unquote(inside, separator, &mut self.text);
        self.is_cut_off = closed.is_none();
        let closed = closed?;
        if closed.has_stray_quote {
            self.stray_quote.get_or_insert(self.ends.len());
        }
        self.quoted.push(self.len());
        self.push(if label.is_empty() { "" } else { "\"" });
        closed.rest
    }

    /// Copies up to the closing quote and returns what follows, if it is on this line.
    fn take_quoted<'a>(&mut self, mut text: &'a str) -> Option<&'a str> {
        while let Some((part, after)) = text.split_once('"') {
            self.text.push_str(part);
            let Some(after_doubled) = after.strip_prefix('"') else {
                return Some(after);
            };
            self.text.push('"');
            text = after_doubled;
        }
        self.text.push_str(text);
        self.text.push('\n');
        self.open = true;
        None
    }
}
