//! The cache of proved conditions, and its text form.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use super::proof::Condition;
use crate::Error;
use crate::operation::{Kind, Shape};

const FORMAT: &str = "keylane-rules";
const VERSION: &str = "1";
/// A longer sequence has no rule.
const STEPS_MAX: usize = 8;
/// Bounds the time that parsing takes, since each rule is proved again.
const RULES_MAX: usize = 4096;

const KINDS: [(Kind, &str); 3] = [
    (Kind::Select, "select"),
    (Kind::Insert, "insert"),
    (Kind::Add, "add"),
];

/// The shapes of what earlier tasks wrote to a place, and of what a later task did there.
pub(super) type Query = (Shape, Shape);

/// Proved conditions under which sequences of [named operations](crate::operation) do not
/// conflict. [`train`](Self::train) finds them, and [`Speculation::rules`] uses them.
///
/// Save them with `to_string` and read them with `parse`, which proves each again:
///
/// ```
/// use keylane::speculate::Rules;
///
/// let text = "keylane-rules 1\nadd / select: cancels\nend 1\n";
/// assert_eq!(text.parse::<Rules>()?.to_string(), text);
/// assert!(text.replace("cancels", "always").parse::<Rules>().is_err());
/// # Ok::<(), keylane::Error>(())
/// ```
///
/// [`Speculation::rules`]: super::Speculation::rules
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Rules(BTreeMap<Query, Condition>);

impl Rules {
    /// No rules.
    pub fn new() -> Self {
        Self::default()
    }

    pub(super) fn get(&self, query: &Query) -> Option<Condition> {
        self.0.get(query).copied()
    }

    /// Proves the rule for `query` if it is new, and within the limits.
    pub(super) fn learn(&mut self, query: &Query) -> Option<Condition> {
        let (earlier, later) = query;
        let fits = earlier.len().max(later.len()) <= STEPS_MAX && self.0.len() < RULES_MAX;
        if fits && !self.0.contains_key(query) {
            self.0
                .insert(query.clone(), Condition::between(earlier, later));
        }
        self.get(query)
    }

    fn read_rule(&mut self, line: &str) -> Result<(), &'static str> {
        let parts = line.split_once(':').and_then(|(shapes, condition)| {
            let (earlier, later) = shapes.split_once('/')?;
            Some(((read_shape(earlier)?, read_shape(later)?), condition.trim()))
        });
        let (query, condition) = parts.ok_or("this is not a rule")?;
        match self.learn(&query) {
            None => Err("the rule is too long, or there are too many"),
            Some(proved) if name_of(proved) != condition => Err("the rule is not true"),
            Some(_) => Ok(()),
        }
    }
}

fn name_of(condition: Condition) -> &'static str {
    match condition {
        Condition::Always => "always",
        Condition::Cancels => "cancels",
        Condition::Restores => "restores",
        Condition::Never => "never",
    }
}

fn read_shape(text: &str) -> Option<Shape> {
    let kind = |word: &str| KINDS.iter().find(|(_, name)| *name == word).map(|of| of.0);
    text.split_whitespace().map(kind).collect()
}

fn write_shape(shape: &[Kind]) -> String {
    let name = |kind: &Kind| KINDS.iter().find(|(of, _)| of == kind).map(|of| of.1);
    Vec::from_iter(shape.iter().filter_map(name)).join(" ")
}

impl fmt::Display for Rules {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{FORMAT} {VERSION}")?;
        for ((earlier, later), &condition) in &self.0 {
            let (earlier, later) = (write_shape(earlier), write_shape(later));
            writeln!(f, "{earlier} / {later}: {}", name_of(condition))?;
        }
        writeln!(f, "end {}", self.0.len())
    }
}

impl FromStr for Rules {
    type Err = Error;

    /// Gives [`Error::Invalid`] for text that is foreign, damaged or of a later version.
    fn from_str(text: &str) -> Result<Self, Error> {
        let refuse = |why: String| Error::Invalid(format!("cannot use these rules: {why}"));
        let lines = text.trim_start_matches('\u{feff}').lines().map(str::trim);
        let mut lines = (1_usize..).zip(lines).filter(|(_, line)| !line.is_empty());
        match lines.next().and_then(|(_, line)| line.split_once(' ')) {
            Some((FORMAT, VERSION)) => {}
            Some((FORMAT, other)) => {
                let why = format!("they have format {other:.20}, and this version reads {VERSION}");
                return Err(refuse(why));
            }
            _ => return Err(refuse(format!("they do not start with `{FORMAT}`"))),
        }
        let mut rules = Self::new();
        while let Some((number, line)) = lines.next() {
            let at_line = |why: &str| refuse(format!("line {number}: {why}"));
            match line.strip_prefix("end ") {
                None => rules.read_rule(line).map_err(at_line)?,
                Some(_) if lines.next().is_some() => return Err(at_line("text follows the end")),
                Some(count) if count.parse() == Ok(rules.0.len()) => return Ok(rules),
                Some(_) => return Err(at_line("the count is not that of the rules above")),
            }
        }
        Err(refuse("they are cut off before the `end` line".into()))
    }
}
