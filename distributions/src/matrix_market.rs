//! What a Matrix Market file says of itself.

use crate::error::quoted;
use crate::{InputError, Lines};

/// The banner and the size line of a Matrix Market file, which promise a number of entries.
///
/// ```
/// use keylane_distributions::MatrixMarket;
///
/// let banner = "%%MatrixMarket matrix coordinate pattern general";
/// let mut matrix = MatrixMarket::from_banner(banner).expect("it is one");
/// assert_eq!(matrix.read_size("9 9 2", 2), Ok([9, 9, 2]));
/// assert!(matrix.check_entry(2).is_ok() && matrix.check_entry(3).is_err());
/// ```
#[derive(Debug, Clone)]
pub struct MatrixMarket {
    words: Vec<String>,
    /// How many entries there are, and the line that says so.
    promise: Option<(u64, u64)>,
}

impl MatrixMarket {
    /// `None` unless `line` is `%%MatrixMarket` and more words. Letter case does not count, and one
    /// `%` is enough, since `printf` makes one of two.
    pub fn from_banner(line: &str) -> Option<Self> {
        let text = line.trim_start().strip_prefix('%')?.trim_start_matches('%');
        let mut words = text.split_whitespace().map(str::to_ascii_lowercase);
        (words.next()? == "matrixmarket").then(|| Self {
            words: words.collect(),
            promise: None,
        })
    }

    /// The banner's words after the first, in lower case.
    pub fn words(&self) -> Vec<&str> {
        self.words.iter().map(String::as_str).collect()
    }

    /// Whether the size line has been read.
    pub fn has_size(&self) -> bool {
        self.promise.is_some()
    }

    /// Reads the first line that is no comment. Returns the rows, columns and stored entries.
    pub fn read_size(&mut self, text: &str, line: u64) -> Result<[u64; 3], String> {
        let fields = text.split(|c: char| c.is_whitespace() || matches!(c, ',' | ';' | '"'));
        let numbers: Result<Vec<u64>, _> =
            fields.filter(|it| !it.is_empty()).map(str::parse).collect();
        let size = match (&self.words()[..], numbers.as_deref()) {
            // A dense matrix stores every entry, or one triangle.
            (["matrix", "array", kind @ ..], Ok(&[rows, columns])) => {
                let all = rows.saturating_mul(columns);
                let entries = match kind.get(1) {
                    Some(&("symmetric" | "hermitian")) => all.saturating_add(rows) / 2,
                    Some(&"skew-symmetric") => all.saturating_sub(rows) / 2,
                    _ => all,
                };
                [rows, columns, entries]
            }
            (["vector", "array", ..], Ok(&[rows])) => [rows, 1, rows],
            (["vector", ..], Ok(&[rows, entries])) => [rows, 1, entries],
            (_, Ok(&[rows, columns, entries])) => [rows, columns, entries],
            _ => {
                let found = quoted(text.trim());
                return Err(format!(
                    "expected the numbers of rows, columns and entries, found {found}"
                ));
            }
        };
        self.promise = Some((size[2], line));
        Ok(size)
    }

    /// Fails if the entry with this `number`, from 1, is more than were promised.
    pub fn check_entry(&self, number: u64) -> Result<(), String> {
        match self.promise {
            Some((entries, line)) if number > entries => {
                Err(format!("line {line} promises only {entries} entries"))
            }
            _ => Ok(()),
        }
    }

    /// Fails unless the file, which has ended after `found` entries, has kept its promise.
    pub fn check_end(&self, found: u64, lines: &Lines) -> Result<(), InputError> {
        match self.promise {
            None => Err(lines.error("it ends before the matrix's size")),
            Some((entries, line)) if found < entries => {
                let cause = format!(
                    "{entries} entries are promised, but the file ends after {found}. \
                     It was cut short, so copy or export it again"
                );
                Err(lines.error(cause).at_line(line))
            }
            Some(_) => self.check_entry(found).map_err(|cause| lines.error(cause)),
        }
    }
}
