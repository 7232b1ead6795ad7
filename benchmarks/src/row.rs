//! One workload's results, and the ratios that are judged.

use std::{fmt, io};

use serde::{Deserialize, Serialize};

use crate::options::Options;
use crate::record;
use crate::sheet::verdict;

/// How many separate runs of a program are stored for each row.
const RUNS_KEPT: usize = 3;

/// What a contender is compared as.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    /// keylane.
    Ours,
    /// A peer that is usually among the fastest, and so runs under `--ours`.
    Favourite,
    /// Another way to share the data among threads.
    Peer,
    /// Shown for scale, and not counted as a peer.
    Beside,
}

/// One contender's operations a second.
#[derive(Debug, Serialize, Deserialize)]
pub struct Speed {
    /// The contender's name.
    pub name: String,
    /// What it is compared as.
    pub role: Role,
    /// How many operations were in a run.
    pub operations: usize,
    /// The median of `runs`.
    pub median: f64,
    /// The speed of each run, in order.
    pub runs: Vec<f64>,
}

impl Speed {
    /// Takes the median of `runs`. Fractions of an operation would only lengthen the stored file.
    pub fn new(name: &str, role: Role, operations: usize, runs: Vec<f64>) -> Self {
        let runs = Vec::from_iter(runs.into_iter().map(f64::round));
        Self {
            name: name.into(),
            role,
            operations,
            median: quantile(&runs, 0.5),
            runs,
        }
    }

    /// The median of the rounds' ratios, in which a slow spell of the machine mostly cancels.
    pub fn over(&self, other: &Self) -> f64 {
        let ratios = self
            .runs
            .iter()
            .zip(&other.runs)
            .map(|(ours, theirs)| ours / theirs);
        quantile(&Vec::from_iter(ratios), 0.5)
    }
}

/// The value that `share` of the samples lie below. Between two samples it is their midpoint.
pub fn quantile(samples: &[f64], share: f64) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    let place = share * (sorted.len() - 1) as f64;
    sorted[place.floor() as usize].midpoint(sorted[place.ceil() as usize])
}

/// One contender's speed [over](Speed::over) another's.
#[derive(Debug, Serialize, Deserialize)]
pub struct Ratio {
    /// The contender in the numerator.
    pub of: String,
    /// The contender in the denominator.
    pub over: String,
    /// Above 1, `of` is the faster.
    pub ratio: f64,
    /// The least ratio that is aimed for.
    pub target: Option<f64>,
}

impl Ratio {
    /// Whether the target is met, or nothing if there is none.
    pub fn verdict(&self) -> String {
        let judge = |target| verdict(self.ratio >= target, &format!("{target}×"));
        self.target.map(judge).unwrap_or_default()
    }
}

/// The speeds of all contenders on one kind of work.
#[derive(Debug, Serialize, Deserialize)]
pub struct Row {
    /// What filters match, and its key in the stored file.
    pub name: String,
    /// The work, in words.
    pub work: String,
    /// One for each contender that ran.
    pub speeds: Vec<Speed>,
    /// The comparisons that are reported.
    pub ratios: Vec<Ratio>,
}

impl Row {
    /// A row with no ratios yet.
    pub fn new(name: &str, work: &str, speeds: Vec<Speed>) -> Self {
        Self {
            name: name.into(),
            work: work.into(),
            speeds,
            ratios: Vec::new(),
        }
    }

    /// Prints it, and if asked to, stores it beside the two runs before it.
    pub fn publish(self, options: &Options) -> io::Result<()> {
        println!("{self}");
        record::save_among_latest(RUNS_KEPT, self, |row| row.name.clone(), options)
    }

    /// The speed of the contender `name`, if it ran.
    pub fn speed(&self, name: &str) -> Option<&Speed> {
        self.speeds.iter().find(|speed| speed.name == name)
    }

    /// The fastest peer of those that `admit` lets in.
    pub fn fastest_peer(&self, admit: impl Fn(&str) -> bool) -> Option<&Speed> {
        let counts = |speed: &&Speed| matches!(speed.role, Role::Favourite | Role::Peer);
        let peers = self.speeds.iter().filter(counts);
        let peers = peers.filter(|speed| admit(&speed.name));
        peers.max_by(|a, b| a.median.total_cmp(&b.median))
    }

    /// Adds a ratio, if both ran.
    pub fn compare(&mut self, of: &str, over: &str, target: Option<f64>) {
        if let (Some(ours), Some(theirs)) = (self.speed(of), self.speed(over)) {
            self.ratios.push(Ratio {
                of: of.into(),
                over: over.into(),
                ratio: ours.over(theirs),
                target,
            });
        }
    }

    /// Adds the ratio to the fastest of `rivals`, if any ran.
    pub fn compare_with_fastest(&mut self, of: &str, rivals: &[&str], target: Option<f64>) {
        if let Some(rival) = self.fastest_peer(|name| rivals.contains(&name)) {
            self.compare(of, &rival.name.clone(), target);
        }
    }

    /// Adds the ratio to the fastest peer. If that is a pool, which is not a structure that
    /// threads share, the ratio to the fastest that is follows it.
    pub fn compare_with_peers(&mut self, of: &str, target: Option<f64>) {
        let name = |speed: &Speed| speed.name.clone();
        let fastest = self.fastest_peer(|_| true).map(name);
        let shared = self.fastest_peer(|name| !name.contains("pool")).map(name);
        let shared = shared.filter(|shared| Some(shared) != fastest.as_ref());
        for peer in [fastest, shared].into_iter().flatten() {
            self.compare(of, &peer, target);
        }
    }
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}: {}", self.name, self.work)?;
        for speed in &self.speeds {
            let [low, median, high] = [0.0, 0.5, 1.0].map(|at| quantile(&speed.runs, at) / 1e6);
            let name = &speed.name;
            writeln!(f, "  {name:<32}{median:>8.2} M/s  ({low:.2} to {high:.2})")?;
        }
        for ratio in &self.ratios {
            let pair = format!("{} / {}", ratio.of, ratio.over);
            writeln!(
                f,
                "  = {pair:<54}{:>6.2}×  {}",
                ratio.ratio,
                ratio.verdict()
            )?;
        }
        Ok(())
    }
}
