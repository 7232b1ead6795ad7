//! What each kind of input looks like, to show below a message about one that does not.

use std::path::Path;

use anyhow::{Error, Result, anyhow};
use keylane_distributions::{InputError, Lines};

pub(super) const GRAPH: &str = "a DIMACS graph (`p sp NODES EDGES`, then `a FROM TO WEIGHT` or \
    `e FROM TO` on each line), an edge list (`FROM TO` or `FROM TO WEIGHT` on each line) or a \
    Matrix Market file. Or pass --nodes and --degree for a random graph";
pub(super) const NODES: &str = "a .node file: `COUNT 2 0 0`, then `NUMBER X Y` on each line. \
    Or pass --points for random ones";
pub(super) const MESH: &str = "the NAME of Triangle's files. NAME.node, or else NAME.poly, has \
    `COUNT 2 0 0`, then `NUMBER X Y` on each line. NAME.ele has `COUNT 3 0`, then \
    `NUMBER NODE NODE NODE`";
pub(super) const MAZE: &str = "a STAMP maze: `d X Y Z` for its size, then `p X Y Z X Y Z` for \
    each path and `w X Y Z` for each wall";
pub(super) const POINTS: &str = "STAMP points: an id and then the coordinates on each line, \
    such as `1 0.5 -12.5`";

pub(super) fn explain(error: &InputError, form: &str) -> Error {
    anyhow!("{error}\nGive {form}.")
}

pub(super) fn read<T>(
    file: &Path,
    reader: impl FnOnce(Lines) -> Result<T, InputError>,
    form: &str,
) -> Result<T> {
    reader(Lines::open(file)?).map_err(|error| explain(&error, form))
}
