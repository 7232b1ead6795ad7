//! What a caller can say about a table.

use std::fmt;
use std::num::NonZeroUsize;

use crate::error::quoted;

/// A column to read.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Column {
    /// The column under this header, in any letter case. In JSON, `a.b` is the field `b` of `a`.
    Name(String),
    /// The column at this place, from 1.
    Number(NonZeroUsize),
    /// The only column. A file with several is refused.
    Only,
}

impl Column {
    /// A column as a user names it: digits are a place, and anything else is a
    /// header. `None` for 0 and for blank text.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim();
        if text.bytes().all(|byte| byte.is_ascii_digit()) {
            text.parse().ok().map(Self::Number)
        } else {
            Some(Self::Name(text.to_owned()))
        }
    }

    /// Where this column is among `names`, from 0. An exact name beats one in
    /// another case, and two equally good ones are an error.
    pub(super) fn place_in(&self, names: &[impl AsRef<str>]) -> Result<Option<usize>, String> {
        let wanted = match self {
            Self::Name(name) => name,
            Self::Number(number) => return Ok(Some(number.get() - 1)),
            Self::Only => return Ok(Some(0)),
        };
        for same in [str::eq, same_name] {
            let mut places = (0..names.len()).filter(|&place| same(names[place].as_ref(), wanted));
            match (places.next(), places.next()) {
                (None, _) => {}
                (Some(place), None) => return Ok(Some(place)),
                (Some(first), Some(second)) => {
                    let (first, second) = (first + 1, second + 1);
                    return Err(format!(
                        "columns {first} and {second} are both named {}; \
                         rename one, or give its number and --header",
                        quoted(wanted)
                    ));
                }
            }
        }
        Ok(None)
    }
}

pub(super) fn same_name(left: &str, right: &str) -> bool {
    fn folded(name: &str) -> impl Iterator<Item = char> {
        name.trim().chars().flat_map(char::to_lowercase)
    }
    folded(left).eq(folded(right))
}

/// The first few names, for a message.
pub(super) fn listed(names: &[impl AsRef<str>]) -> String {
    const SHOWN: usize = 12;
    let shown = names.iter().take(SHOWN).map(|name| quoted(name.as_ref()));
    let more = (names.len() > SHOWN).then(|| "...".to_owned());
    shown.chain(more).collect::<Vec<_>>().join(", ")
}

impl fmt::Display for Column {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name(name) => write!(f, "column {}", quoted(name)),
            Self::Number(number) => write!(f, "column {number}"),
            Self::Only => f.write_str("column 1"),
        }
    }
}

/// What stands between the fields of a row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Separator {
    /// One comma.
    Comma,
    /// One semicolon.
    Semicolon,
    /// One tab.
    Tab,
    /// Any run of spaces and tabs.
    Space,
    /// Nothing: the whole line is one field.
    None,
}

impl Separator {
    pub(super) fn matches(self, character: char) -> bool {
        match self {
            Self::Comma => character == ',',
            Self::Semicolon => character == ';',
            Self::Tab => character == '\t',
            Self::Space => character == ' ' || character == '\t',
            Self::None => false,
        }
    }
}

/// How a field in double quotes is written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Quoting {
    /// As in RFC 4180: a quote inside is `""`, and the field may span lines.
    Doubled,
    /// As in logs: a quote inside is `\"`, and the field ends with its line.
    Backslash,
    /// Quotes are text like any other.
    None,
}

/// Settles what a file leaves open. The default finds everything out from the file.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct TableOptions {
    /// With numbered columns, the first row is a header.
    pub header: bool,
    /// The separator, which also rules out JSON.
    pub separator: Option<Separator>,
    /// Lines that start with `#` are data.
    pub no_comments: bool,
    /// How quotes are written.
    pub quotes: Option<Quoting>,
    /// A row that lacks a chosen field is skipped and counted, and is no error.
    pub skip_bad_rows: bool,
}

impl TableOptions {
    /// The text after the `#` of a comment line.
    pub(super) fn comment<'a>(&self, line: &'a str) -> Option<&'a str> {
        // A leading tab is an empty first field, so what follows it is data.
        let text = line.trim_start_matches(' ').strip_prefix('#');
        text.filter(|_| !self.no_comments)
    }
}
