//! `keylane workload`: an irregular program beside its sequential version.

mod form;
mod programs;
mod stamp;

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;
use keylane::Executor;
use keylane_distributions::Lines;
use keylane_workloads::{Edge, Error, Mesh, Nodes};
use keylane_workloads::{
    colour, kmeans, labyrinth, mst, queens, refine, spanning_tree, triangulate, word_count,
};
use programs::Program;
use serde_json::{Map, Value, json};

use crate::flags::ExecutorFlags;
use crate::output::{self, Output, Usage, count};
use crate::table::Table;

/// Run an irregular program beside its sequential version, and check the result
#[derive(Debug, clap::Args)]
#[command(
    subcommand_value_name = "NAME",
    subcommand_help_heading = "Programs",
    mut_args(|flag| flag.global(true)),
    after_help = "Examples:
  keylane workload queens --size 12
  keylane workload mst roads.gr --workers 4"
)]
pub(crate) struct Args {
    #[command(subcommand)]
    program: Program,

    #[command(flatten)]
    executor: ExecutorFlags,

    #[command(flatten)]
    output: Output,
}

/// What a program found, under its names in JSON.
type Findings = Vec<(&'static str, Value)>;

/// Runs both versions of one program, and keeps what it saw.
struct Trial<'a> {
    file: Option<&'a Path>,
    executor: Executor,
    spinner: ProgressBar,
    seconds: f64,
    sequential_seconds: f64,
    verdict: Result<()>,
}

impl Trial<'_> {
    fn warn(&self, message: String) {
        self.spinner.suspend(|| output::warn(message));
    }

    fn timed<T>(
        &self,
        step: &'static str,
        run: impl FnOnce() -> Result<T, Error>,
    ) -> Result<(T, f64)> {
        self.spinner.set_message(step);
        let start = Instant::now();
        match (run(), self.file) {
            (Err(error), Some(file)) => Err(error).context(file.display().to_string()),
            (outcome, _) => Ok((outcome?, start.elapsed().as_secs_f64())),
        }
    }

    /// Returns the parallel version's result.
    fn run<T>(
        &mut self,
        sequential: impl FnOnce() -> Result<T, Error>,
        parallel: impl FnOnce(&Executor) -> Result<T, Error>,
        check: impl Fn(&T) -> Result<(), Error>,
    ) -> Result<T> {
        let (baseline, result);
        (baseline, self.sequential_seconds) = self.timed("running on one thread", sequential)?;
        (result, self.seconds) =
            self.timed("running on the workers", || parallel(&self.executor))?;
        self.spinner.set_message("checking");
        self.verdict = (check(&baseline).context("on one thread"))
            .and_then(|()| check(&result).context("on the workers"));
        Ok(result)
    }
}

fn findings(program: &Program, trial: &mut Trial<'_>) -> Result<Findings> {
    Ok(match *program {
        Program::Mst(ref graph) => {
            let (graph, ranked) = &graph.load_weighted()?;
            let edges = trial.run(
                || Ok(mst::sequential(graph)),
                |on| mst::parallel(on, graph),
                |edges| mst::check(graph, edges),
            )?;
            vec![
                ("weight", forest_weight(&edges, ranked.as_deref())?),
                ("edges", edges.len().into()),
            ]
        }
        Program::Refine {
            ref file,
            angle,
            waves,
        } => {
            let parallel = if waves {
                refine::in_waves
            } else {
                refine::parallel
            };
            let mesh = &Mesh::open(file).map_err(|error| form::explain(&error, form::MESH))?;
            let refined = trial.run(
                || refine::sequential(mesh, angle),
                |on| parallel(on, mesh, angle),
                |refined| refine::check(mesh, refined, angle),
            )?;
            vec![
                ("triangles_before", mesh.triangles().count().into()),
                ("triangles", refined.triangles().count().into()),
                ("bad_before", angle.count_bad(mesh).into()),
                ("bad_after", angle.count_bad(&refined).into()),
            ]
        }
        Program::Triangulate {
            ref file,
            points,
            seed,
        } => {
            let nodes = &match file {
                Some(file) => form::read(file, Nodes::read, form::NODES)?,
                None => Nodes::random(points.unwrap_or(0), seed)
                    .map_err(|error| Usage(error.to_string()))?,
            };
            let mesh = trial.run(
                || Ok(triangulate::sequential(nodes)),
                |on| triangulate::parallel(on, nodes),
                |mesh| triangulate::check(nodes, mesh),
            )?;
            vec![("triangles", mesh.triangles().count().into())]
        }
        Program::SpanningTree(ref graph) => {
            let graph = &graph.load()?;
            let parents = trial.run(
                || Ok(spanning_tree::sequential(graph)),
                |on| spanning_tree::parallel(on, graph),
                |parents| spanning_tree::check(graph, parents),
            )?;
            vec![("edges", spanning_tree::edges(&parents).count().into())]
        }
        Program::Colour(ref graph) => {
            let graph = &graph.load()?;
            let colours = trial.run(
                || Ok(colour::sequential(graph)),
                |on| colour::parallel(on, graph),
                |colours| colour::check(graph, colours),
            )?;
            vec![("colours", colour::count(&colours).into())]
        }
        Program::Queens { size, cut_off } => {
            let board = queens::Board::new(size)?;
            let solutions = trial.run(
                || Ok(queens::sequential(board)),
                |on| queens::parallel(on, board, cut_off),
                |&solutions| queens::check(size, solutions),
            )?;
            vec![("solutions", solutions.into())]
        }
        Program::Labyrinth { ref file } => {
            let maze = &form::read(file, labyrinth::Maze::read, form::MAZE)?;
            let routes = trial.run(
                || Ok(labyrinth::sequential(maze)),
                |on| labyrinth::parallel(on, maze),
                |routes| labyrinth::check(maze, routes),
            )?;
            vec![
                ("requests", maze.requests().into()),
                ("routed", routes.iter().flatten().count().into()),
            ]
        }
        Program::Kmeans {
            ref file,
            clusters,
            no_aggregators,
        } => {
            let points = &Arc::new(form::read(file, kmeans::Points::read, form::POINTS)?);
            let most = points.count();
            ensure!(
                clusters <= most,
                "{}: it has too few points for {clusters} clusters; pass --clusters {most} or fewer",
                file.display()
            );
            let result = trial.run(
                || kmeans::sequential(points, clusters),
                |on| match no_aggregators {
                    false => kmeans::parallel(on, points, clusters),
                    true => kmeans::parallel_without_aggregators(on, points, clusters),
                },
                |result| kmeans::check(points, result),
            )?;
            vec![
                ("iterations", result.iterations.into()),
                ("centres", result.centres.into()),
            ]
        }
        Program::WordCount {
            ref file,
            encoding,
            no_aggregators,
        } => {
            let lines = Lines::open_as(file, encoding)?;
            let name = lines.name().to_owned();
            let text = &word_count::Text::read(lines)?;
            if let Some(line) = text.first_windows_1252_line() {
                trial.warn(format!(
                    "{name}, line {line}: the text is not UTF-8 and was read as Windows-1252; \
                     if it is in another encoding, name that with --encoding"
                ));
            }
            let counts = trial.run(
                || Ok(word_count::sequential(text)),
                |on| match no_aggregators {
                    false => word_count::parallel(on, text),
                    true => word_count::parallel_without_aggregators(on, text),
                },
                |counts| word_count::check(text, counts),
            )?;
            if counts.is_empty() {
                trial.warn(format!(
                    "{name} has no words; check the export that made it"
                ));
            }
            vec![
                ("words", counts.values().sum::<u64>().into()),
                ("distinct", counts.len().into()),
            ]
        }
        Program::Vacation(ref flags) => flags.run(trial)?,
        Program::Intruder(ref flags) => flags.run(trial)?,
    })
}

fn forest_weight(forest: &[Edge], ranked: Option<&[f64]>) -> Result<Value> {
    let Some(ranked) = ranked else {
        return Ok(mst::weight(forest).into());
    };
    // Every minimum forest has the same weights, so in order they give the same sum in every run.
    let mut ranks = Vec::from_iter(forest.iter().map(|edge| edge.weight as usize));
    ranks.sort_unstable();
    let sum = ranks.into_iter().fold(0.0, |sum, rank| sum + ranked[rank]);
    // Twelve digits leave out the rounding that makes 0.1 + 0.2 more than 0.3.
    Ok(format!("{sum:.11e}").parse::<f64>()?.into())
}

fn shown(value: &Value) -> String {
    match (value.as_array(), value.as_i64()) {
        (Some(items), _) => format!("{} (--json lists them)", count(items.len())),
        (_, Some(number @ ..0)) => format!("-{}", count(number.unsigned_abs())),
        _ if value.is_f64() => value.to_string(),
        _ => count(value),
    }
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let mut trial = Trial {
        file: args.program.file(),
        // Every program spreads its keys over the whole line.
        executor: args.executor.build(0..=u64::MAX)?,
        spinner: output::progress(None).with_message("reading"),
        seconds: 0.0,
        sequential_seconds: 0.0,
        verdict: Ok(()),
    };
    output::keep_turning(&trial.spinner);
    let mut findings = findings(&args.program, &mut trial)?;
    let Trial {
        executor,
        spinner,
        seconds,
        sequential_seconds,
        verdict,
        ..
    } = trial;
    spinner.finish_and_clear();

    let stats = executor.stats();
    findings.extend([
        ("workers", executor.workers().into()),
        ("committed", stats.committed.into()),
        ("conflicts", stats.conflicts.into()),
        ("nested_committed", stats.nested_committed.into()),
    ]);
    let speed = sequential_seconds / seconds.max(1e-9);
    let rows = findings.iter().map(|(name, value)| (*name, shown(value)));
    let table = Table::of_pairs(rows.chain([
        ("sequential", format!("{sequential_seconds:.4} s")),
        (
            "parallel",
            format!("{seconds:.4} s ({speed:.2} times the speed, in one run)"),
        ),
        (
            "verified",
            if verdict.is_ok() { "yes" } else { "NO" }.into(),
        ),
    ]));
    findings.extend([
        ("verified", json!(verdict.is_ok())),
        ("seconds", json!(seconds)),
        ("sequential_seconds", json!(sequential_seconds)),
    ]);
    let fields: Map<_, _> = findings
        .into_iter()
        .map(|(name, value)| (name.to_owned(), value))
        .collect();
    verdict.and(args.output.print(&fields, table))
}
