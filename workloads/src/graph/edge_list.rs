//! An edge on each line, as SNAP, KONECT, NetworkX and spreadsheets write them.

use foldhash::HashMap;
use keylane_distributions::{InputError, Lines};

use super::NODES_MAX;
use super::edges::{Edges, Weights};
use super::header::{Columns, Header};
use super::numbers::{self, Points};
use crate::fields::Fields;

pub(super) struct EdgeList {
    columns: Columns,
    /// The line that fixed the columns.
    first_line: u64,
    has_header: bool,
    /// A number for each id, in the order in which they appear.
    numbers: HashMap<u64, u32>,
    /// The first row's ids, and the greatest id in the other rows.
    first_ids: Option<[u64; 2]>,
    later_id_max: u64,
    points: Points,
}

/// The fields before NetworkX's `{'weight': 3, 'colour': 'red'}`, and the weight in that.
fn split_attributes<'a>(line: &Fields<'a>) -> (Fields<'a>, Option<&'a str>) {
    let (fields, attributes) = line.split_braces();
    let weight = ["'weight':", "\"weight\":"].into_iter().find_map(|name| {
        let (_, after) = attributes.split_once(name)?;
        after.split([',', '}']).next()
    });
    (fields, weight.map(str::trim))
}

impl EdgeList {
    /// `row` is the first. KONECT's files have a time after the weight.
    pub(super) fn new(
        header: Option<Header>,
        row: &Fields<'_>,
        is_konect: bool,
        weights: Weights,
    ) -> Result<Self, InputError> {
        let count = split_attributes(row).0.all().count();
        let columns = match &header {
            Some(header) => header.columns(row, weights)?,
            None if count == 2 || count == 3 || count == 4 && is_konect => Columns::in_order(count),
            None => {
                return Err(row.error(format!(
                    "expected `FROM TO` or `FROM TO WEIGHT`, found {count} fields; \
                     a header such as `source,target,weight,time` can name more"
                )));
            }
        };
        Ok(Self {
            columns,
            first_line: row.line(),
            has_header: header.is_some(),
            numbers: HashMap::default(),
            first_ids: None,
            later_id_max: 0,
            points: Points::default(),
        })
    }

    pub(super) fn read(&mut self, line: &Fields<'_>, edges: &mut Edges) -> Result<(), InputError> {
        let (fields, attribute) = split_attributes(line);
        let (mut ends, mut weight, mut found) = ([""; 2], self.columns.weight.map(|_| ""), 0);
        for (place, field) in fields.all().enumerate() {
            if let Some(end) = self.columns.ends.iter().position(|&at| at == place) {
                ends[end] = field;
            } else if self.columns.weight == Some(place) {
                weight = Some(field);
            }
            found += 1;
        }
        // Empty fields at the end are not counted. Between blanks, one may be missing anywhere.
        let count = self.columns.count;
        if found > count || found < count && !fields.has_separator() {
            let model = match self.has_header {
                true => "the header".to_owned(),
                false => format!("line {}", self.first_line),
            };
            return Err(line.error(format!(
                "expected {count} fields as in {model}, found {found}; \
                 put `#` before any line that is not an edge"
            )));
        }
        let id = |text| {
            numbers::id(text).ok_or_else(|| line.expected("a node (a whole number from 0)", text))
        };
        let [from, to] = [id(ends[0])?, id(ends[1])?];
        match self.first_ids {
            None => self.first_ids = Some([from, to]),
            Some(_) => self.later_id_max = self.later_id_max.max(from).max(to),
        }
        let ends = [self.number(line, from)?, self.number(line, to)?];
        if let Some(weight) = weight.filter(|_| edges.weights != Weights::Ignored) {
            self.points.note(line, weight);
        }
        edges.push_real(line, ends, weight.or(attribute))
    }

    fn number(&mut self, line: &Fields<'_>, id: u64) -> Result<u32, InputError> {
        let next = self.numbers.len() as u32;
        match *self.numbers.entry(id).or_insert(next) {
            NODES_MAX => Err(line.error(format!("a graph has at most {NODES_MAX} nodes"))),
            number => Ok(number),
        }
    }

    /// Numbers the nodes in the order of their ids, and returns how many there are.
    pub(super) fn finish(self, lines: &Lines, edges: &mut Edges) -> Result<u32, InputError> {
        if let Some([nodes, count]) = self.first_ids
            && !self.has_header
            && self.columns.count == 2
            && count > 0
            && count == edges.list.len() as u64 - 1
            && nodes >= self.later_id_max
        {
            let cause = format!(
                "this may be an edge, or say that {nodes} nodes and {count} edges follow; \
                 put `#` before it if it does, or else the header `source target` above it"
            );
            return Err(lines.error(cause).at_line(self.first_line));
        }
        self.points.check()?;
        let mut ids = Vec::from_iter(self.numbers);
        ids.sort_unstable();
        let mut ranks = vec![0; ids.len()];
        for (rank, &(_, number)) in (0..).zip(&ids) {
            ranks[number as usize] = rank;
        }
        for edge in &mut edges.list {
            (edge.from, edge.to) = (ranks[edge.from as usize], ranks[edge.to as usize]);
        }
        Ok(ids.len() as u32)
    }
}
