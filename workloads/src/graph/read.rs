//! Finds a graph file's format from its first lines, and hands the rest to that format's reader.

use keylane_distributions::{InputError, Lines, MatrixMarket};

use super::Graph;
use super::dimacs::Dimacs;
use super::edge_list::EdgeList;
use super::edges::{Edges, Weights};
use super::header::Header;
use super::matrix_market::Matrix;
use crate::fields::{Fields, each_line};

/// After this many lines that belong to no format, the file is taken to be no graph.
const TITLE_LINES_MAX: usize = 20;

impl Graph {
    /// Reads a graph in one of three formats. Edges are taken as undirected, and have the weight 1
    /// unless the file gives one.
    ///
    /// - DIMACS: `a FROM TO WEIGHT` or `e FROM TO` lines, after an optional `p KIND NODES EDGES`.
    ///   Nodes count from 1, or from 0 if a node 0 appears.
    /// - An edge list: `FROM TO` or `FROM TO WEIGHT` lines, or columns under a header. Ids are
    ///   whole numbers that may have gaps. The nodes are numbered from 0 in the order of their ids.
    /// - A square Matrix Market matrix in coordinate form. Each stored entry is an edge.
    ///
    /// # Errors
    /// For a malformed line, a file that lacks edges that it promises, or a weight that is not a
    /// whole number of size up to 10^11. [`read_ranked`](Self::read_ranked) takes such weights.
    pub fn read(lines: Lines) -> Result<Self, InputError> {
        read(lines, Weights::Whole).map(|(graph, _)| graph)
    }

    /// Like [`read`](Self::read), but every weight is 1, whatever values the edges have.
    ///
    /// # Errors
    /// For a malformed line, or a file that lacks edges that it promises.
    pub fn read_unweighted(lines: Lines) -> Result<Self, InputError> {
        read(lines, Weights::Ignored).map(|(graph, _)| graph)
    }

    /// Like [`read`](Self::read), but an edge list or a matrix may have any real weights. If one
    /// does not fit an [`Edge`](super::Edge), the distinct weights are returned in rising order,
    /// and each edge has its weight's index there. That keeps the minimum spanning forests.
    ///
    /// # Errors
    /// For a malformed line, or a file that lacks edges that it promises.
    pub fn read_ranked(lines: Lines) -> Result<(Self, Option<Vec<f64>>), InputError> {
        read(lines, Weights::Ranked)
    }
}

fn read(mut lines: Lines, weights: Weights) -> Result<(Graph, Option<Vec<f64>>), InputError> {
    let (mut preamble, mut format) = (Preamble::default(), None);
    let mut edges = Edges::new(weights);
    each_line(&mut lines, |fields| {
        if format.is_none() {
            format = preamble.read(fields, weights)?;
        }
        match &mut format {
            _ if fields.rest().starts_with('%') => Ok(()),
            None => Ok(()),
            Some(Format::Dimacs(reader)) => reader.read(fields, &mut edges),
            Some(Format::EdgeList(reader)) => reader.read(fields, &mut edges),
            Some(Format::MatrixMarket(reader)) => reader.read(fields, &mut edges),
        }
    })?;
    let nodes = match format {
        None if preamble.header.as_ref().is_some_and(Header::names_ends) => {
            return Err(lines.error("it has a header and no edges"));
        }
        None => {
            let empty = || lines.error("it has no `p` line and no edges");
            return Err(preamble.not_dimacs.unwrap_or_else(empty));
        }
        Some(Format::Dimacs(reader)) => reader.finish(&lines, &mut edges)?,
        Some(Format::EdgeList(reader)) => reader.finish(&lines, &mut edges)?,
        Some(Format::MatrixMarket(reader)) => reader.finish(&lines, &edges)?,
    };
    Ok(edges.into_graph(nodes))
}

enum Format {
    Dimacs(Dimacs),
    EdgeList(EdgeList),
    MatrixMarket(Matrix),
}

/// The lines before the first that shows the format: comments, titles and a header.
#[derive(Default)]
struct Preamble {
    /// The latest line, which is the header if an edge list follows.
    header: Option<Header>,
    /// The first line that may be a title or a header, as an error, and how many there are.
    first_title: Option<InputError>,
    titles: usize,
    /// The first of those that is no DIMACS comment, which is any line that starts with `c`.
    not_dimacs: Option<InputError>,
    is_konect: bool,
}

impl Preamble {
    /// Returns the format, if this line shows it.
    fn read(&mut self, line: &Fields<'_>, weights: Weights) -> Result<Option<Format>, InputError> {
        if line.rest().starts_with('%') {
            return self.read_comment(line, weights);
        }
        let first = line.clone().text();
        let is_dimacs = matches!(first, "p" | "P" | "a" | "A" | "e" | "E" | "n" | "N");
        if is_dimacs && line.rest().contains(|c: char| c.is_ascii_digit()) {
            let dimacs = Format::Dimacs(Dimacs::default());
            return self.not_dimacs.take().map_or(Ok(Some(dimacs)), Err);
        }
        if first.eq_ignore_ascii_case("c") || line.rest().starts_with("sep=") {
            return Ok(None);
        }
        let header = Header::of(line);
        let may_be_dimacs = self.not_dimacs.is_none() && first.starts_with(['c', 'C']);
        let is_named = |header: &Option<Header>| header.as_ref().is_some_and(Header::names_ends);
        let is_under_names = is_named(&self.header) && !is_named(&header) && !may_be_dimacs;
        if is_under_names || first.parse::<f64>().is_ok() {
            // Without the usual names there is no telling a title from an edge between words.
            if !is_under_names && self.titles > usize::from(self.header.is_some()) {
                return self.first_title.take().map_or(Ok(None), Err);
            }
            let list = EdgeList::new(self.header.take(), line, self.is_konect, weights)?;
            return Ok(Some(Format::EdgeList(list)));
        }
        let wanted = "a DIMACS line (c, p, a or e) or an edge between two whole numbers";
        let error = line.expected(wanted, first);
        self.first_title.get_or_insert_with(|| error.clone());
        (self.header, self.titles) = (header, self.titles + 1);
        if !may_be_dimacs {
            let error = self.not_dimacs.get_or_insert(error);
            if self.titles > TITLE_LINES_MAX {
                return Err(error.clone());
            }
        }
        Ok(None)
    }

    fn read_comment(
        &mut self,
        line: &Fields<'_>,
        weights: Weights,
    ) -> Result<Option<Format>, InputError> {
        if let Some(opening) = MatrixMarket::from_banner(line.rest()) {
            let matrix = Matrix::new(opening, weights).map_err(|why| line.error(why))?;
            return Ok(Some(Format::MatrixMarket(matrix)));
        }
        let text = line.rest().trim_start_matches('%').to_ascii_lowercase();
        match Vec::from_iter(text.split_whitespace())[..] {
            // The first line of a file from the KONECT collection.
            ["sym" | "asym", _] => self.is_konect = true,
            ["bip", _] => {
                return Err(line.error(
                    "the two sides of this bipartite graph share their ids; \
                     give each node an id of its own, and remove this line",
                ));
            }
            _ => {}
        }
        Ok(None)
    }
}
