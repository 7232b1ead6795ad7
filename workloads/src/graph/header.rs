//! Which columns of an edge list hold an edge's ends and its weight.

use keylane_distributions::InputError;

use super::edges::Weights;
use crate::fields::Fields;

/// Names in lower case, with letters and digits only, and without a last `node` or `id`.
const FROM: [&str; 9] = [
    "source", "src", "from", "start", "origin", "u", "node1", "id1", "vertex1",
];
const TO: [&str; 10] = [
    "target",
    "dst",
    "dest",
    "destination",
    "to",
    "end",
    "v",
    "node2",
    "id2",
    "vertex2",
];
const WEIGHT: [&str; 6] = ["weight", "w", "cost", "length", "distance", "value"];
/// Columns that are known not to be weights. The empty name is that of a row's id.
const OTHER: [&str; 5] = ["", "index", "type", "label", "name"];

/// Where the fields of an edge are, from 0.
#[derive(Clone, Copy)]
pub(super) struct Columns {
    pub(super) ends: [usize; 2],
    pub(super) weight: Option<usize>,
    pub(super) count: usize,
}

impl Columns {
    /// The ends, and then the weight if there is a third field.
    pub(super) fn in_order(count: usize) -> Self {
        Self {
            ends: [0, 1],
            weight: (count > 2).then_some(2),
            count,
        }
    }
}

/// A line of names.
pub(super) struct Header {
    names: Vec<String>,
    line: u64,
}

fn plain(name: &str) -> String {
    let name = name
        .to_lowercase()
        .replace(|c: char| !c.is_alphanumeric(), "");
    let name = name.trim_end_matches("id").trim_end_matches("node");
    name.to_owned()
}

impl Header {
    /// `None` if a field is a number, since the line may then be a mistyped edge.
    pub(super) fn of(line: &Fields<'_>) -> Option<Self> {
        let text = line.rest();
        // A name may have blanks in it.
        let names = match [',', ';', '\t'].into_iter().find(|&c| text.contains(c)) {
            Some(separator) => Vec::from_iter(text.split(separator)),
            None => Vec::from_iter(text.split_whitespace()),
        };
        let is_number = |name: &&str| name.trim().trim_matches('"').parse::<f64>().is_ok();
        (!names.iter().any(is_number)).then(|| Self {
            names: names.into_iter().map(plain).collect(),
            line: line.line(),
        })
    }

    fn places<'a>(&'a self, known: &'a [&str]) -> impl Iterator<Item = usize> + 'a {
        (0..self.names.len()).filter(|&place| known.contains(&self.names[place].as_str()))
    }

    /// The column with one of these names, unless there are several.
    fn only(&self, known: &[&str]) -> Option<usize> {
        let mut places = self.places(known);
        places.next().filter(|_| places.next().is_none())
    }

    /// The first three names are the surest, as `start` and `end` may be times.
    fn ends(&self) -> Option<[usize; 2]> {
        let from = self.only(&FROM[..3]).or_else(|| self.only(&FROM))?;
        let to = self.only(&TO[..5]).or_else(|| self.only(&TO))?;
        Some([from, to])
    }

    pub(super) fn names_ends(&self) -> bool {
        self.ends().is_some()
    }

    /// `row` is the first under the header.
    pub(super) fn columns(
        &self,
        row: &Fields<'_>,
        weights: Weights,
    ) -> Result<Columns, InputError> {
        let error = |cause| row.error(cause).at_line(self.line);
        let count = self.names.len();
        let weight = self.only(&WEIGHT[..1]).or_else(|| self.only(&WEIGHT));
        let Some(ends) = self.ends() else {
            return match (count, weight) {
                (2, None) | (3, Some(2)) => Ok(Columns::in_order(count)),
                _ => Err(error(
                    "expected a header with the columns `source` and `target`; \
                     if this line is a title, put `#` before it",
                )),
            };
        };
        let is_weighted = weights != Weights::Ignored;
        if is_weighted && weight.is_none() && count > 2 + self.places(&OTHER).count() {
            return Err(error(
                "it is unclear which column has the weights; \
                 name it `weight`, or remove the columns other than the edge's ends",
            ));
        }
        Ok(Columns {
            ends,
            weight: weight.filter(|_| is_weighted),
            count,
        })
    }
}
