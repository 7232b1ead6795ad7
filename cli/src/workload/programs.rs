//! The programs' names and flags.

use std::path::{Path, PathBuf};

use anyhow::Result;
use keylane_distributions::Encoding;
use keylane_workloads::refine::Angle;
use keylane_workloads::{Graph, queens};

use super::form;
use super::stamp::{IntruderFlags, VacationFlags};
use crate::flags::{up_to, whole};
use crate::output::Usage;

#[derive(Debug, clap::Subcommand)]
pub(super) enum Program {
    /// Boruvka's minimum spanning forest
    #[command(after_help = "Example:\n  keylane workload mst roads.gr")]
    Mst(GraphFlags),

    /// Delaunay refinement of a triangle mesh
    #[command(after_help = "Example:\n  keylane workload refine lake.1 --angle 25")]
    Refine {
        /// The path of Triangle's .node, .ele and .poly files, without that ending
        file: PathBuf,

        /// The smallest angle to allow, from 0 to 30
        #[arg(long, value_name = "DEGREES", default_value = "20", value_parser = angle, allow_negative_numbers = true)]
        angle: Angle,

        /// Work in waves, each on the bad triangles that the one before has gathered
        #[arg(long)]
        waves: bool,
    },

    /// Delaunay triangulation of points
    #[command(after_help = "Example:\n  keylane workload triangulate --points 100000")]
    Triangulate {
        /// A .node file; - is standard input
        #[arg(required_unless_present = "points", conflicts_with_all = ["points", "seed"])]
        file: Option<PathBuf>,

        /// Use this many random points instead
        #[arg(long, value_name = "N")]
        #[arg(value_parser = whole::<usize>, allow_negative_numbers = true)]
        points: Option<usize>,

        /// Chooses the random points
        #[arg(long, value_name = "N", default_value_t = 1)]
        #[arg(value_parser = whole::<u64>, allow_negative_numbers = true)]
        seed: u64,
    },

    /// A spanning forest, by a search in nested transactions
    #[command(
        after_help = "Example:\n  keylane workload spanning-tree --nodes 100000 --degree 100"
    )]
    SpanningTree(GraphFlags),

    /// Count the ways to place N queens, in nested transactions
    #[command(after_help = "Example:\n  keylane workload queens --size 13")]
    Queens {
        /// The side of the board, up to 18
        #[arg(long, value_name = "N", default_value_t = 12)]
        #[arg(value_parser = up_to::<{ queens::SIZE_MAX }>, allow_negative_numbers = true)]
        size: usize,

        /// For how many rows to nest transactions
        #[arg(long, value_name = "ROWS", default_value_t = 3)]
        #[arg(value_parser = whole::<usize>, allow_negative_numbers = true)]
        cut_off: usize,
    },

    /// Route paths through a grid so that none cross
    #[command(after_help = "Example:\n  keylane workload labyrinth maze.txt")]
    Labyrinth {
        /// A STAMP maze: `d X Y Z`, then `p` and two points on each line
        file: PathBuf,
    },

    /// Cluster points, starting from the first K of them
    #[command(after_help = "Example:\n  keylane workload kmeans points.txt --clusters 16")]
    Kmeans {
        /// STAMP points: an id and coordinates on each line
        file: PathBuf,

        /// How many clusters to make
        #[arg(long, value_name = "K", default_value_t = 15)]
        #[arg(value_parser = up_to::<1_000_000>, allow_negative_numbers = true)]
        clusters: usize,

        /// Keep the totals in an array, to see the conflicts that an aggregator avoids
        #[arg(long)]
        no_aggregators: bool,
    },

    /// Count the lower-cased runs of letters in a text
    #[command(after_help = "Example:\n  keylane workload word-count novel.txt")]
    WordCount {
        /// Text, plain or compressed; - is standard input
        file: PathBuf,

        /// The text's encoding, such as gb18030 or windows-1251 [default: UTF-8, UTF-16 or Windows-1252]
        #[arg(long, value_name = "NAME")]
        encoding: Option<Encoding>,

        /// Count in a hash map, to see the conflicts that an aggregator avoids
        #[arg(long)]
        no_aggregators: bool,
    },

    /// Colour a graph greedily, with the result of going through its nodes in order
    #[command(
        alias = "color",
        after_help = "Example:\n  keylane workload colour map.col"
    )]
    Colour(GraphFlags),

    /// Reserve cars, flights and rooms in a travel agency's database
    #[command(after_help = "Examples, with STAMP's low and high contention:
  keylane workload vacation -n2 -q90 -u98
  keylane workload vacation -n4 -q60 -u90 -r65536 -t262144")]
    Vacation(VacationFlags),

    /// Reassemble flows from shuffled packets, and search them for attacks
    #[command(after_help = "Example:\n  keylane workload intruder -a10 -l128 -n32768 -s1")]
    Intruder(IntruderFlags),
}

impl Program {
    pub(super) fn file(&self) -> Option<&Path> {
        match self {
            Self::Mst(graph) | Self::SpanningTree(graph) | Self::Colour(graph) => {
                graph.file.as_deref()
            }
            Self::Triangulate { file, .. } => file.as_deref(),
            Self::Queens { .. } | Self::Vacation(_) | Self::Intruder(_) => None,
            Self::Refine { file, .. }
            | Self::Labyrinth { file }
            | Self::Kmeans { file, .. }
            | Self::WordCount { file, .. } => Some(file),
        }
    }
}

fn angle(text: &str) -> Result<Angle, String> {
    Angle::new(text.parse().unwrap_or(f64::NAN)).map_err(|error| error.to_string())
}

/// A graph from a file, or a random one.
#[derive(Debug, clap::Args)]
pub(super) struct GraphFlags {
    /// A DIMACS graph, an edge list or a Matrix Market file, plain or compressed; - is standard input
    #[arg(required_unless_present = "nodes", conflicts_with_all = ["nodes", "degree", "seed"])]
    file: Option<PathBuf>,

    /// Use a random graph with this many nodes instead
    #[arg(long, value_name = "N", requires = "degree")]
    #[arg(value_parser = whole::<usize>, allow_negative_numbers = true)]
    nodes: Option<usize>,

    /// How many neighbours each of those nodes has
    #[arg(long, value_name = "D", requires = "nodes")]
    #[arg(value_parser = whole::<usize>, allow_negative_numbers = true)]
    degree: Option<usize>,

    /// Chooses the random graph
    #[arg(long, value_name = "N", default_value_t = 1)]
    #[arg(value_parser = whole::<u64>, allow_negative_numbers = true)]
    seed: u64,
}

impl GraphFlags {
    /// For a program that has no use for weights.
    pub(super) fn load(&self) -> Result<Graph> {
        match &self.file {
            Some(file) => form::read(file, Graph::read_unweighted, form::GRAPH),
            None => self.random(),
        }
    }

    /// With the weights that the edges' ranks stand for, if some are not whole.
    pub(super) fn load_weighted(&self) -> Result<(Graph, Option<Vec<f64>>)> {
        match &self.file {
            Some(file) => form::read(file, Graph::read_ranked, form::GRAPH),
            None => Ok((self.random()?, None)),
        }
    }

    fn random(&self) -> Result<Graph> {
        let (nodes, degree) = self.nodes.zip(self.degree).unwrap_or_default();
        Ok(Graph::random(nodes, degree, self.seed).map_err(|error| Usage(error.to_string()))?)
    }
}
