//! All the runs behind the paper's Figures 3 to 9.

use std::iter::successors;
use std::thread;
use std::time::Duration;

use keylane::{Contention, Error, Key, Partition, Scheduler};
use keylane_distributions::Distribution;

use super::{Costs, ExecutorModel, Prediction, Run, Setup, Simulation, Structure, Workload};

const OVERHEAD_PRODUCERS: usize = 6;
const KEYS_SAMPLED: usize = 100_000;
/// What [`Study::quick`] spends in timed runs.
const QUICK_TIME: Duration = Duration::from_secs(15);

/// Which runs to make. The default has every structure, the paper's distributions and every
/// scheduler, from one worker to one for each core, in three runs of half a second.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Study {
    /// The dictionaries.
    pub structures: Vec<Structure>,
    /// How keys are drawn.
    pub distributions: Vec<Distribution>,
    /// The schedulers, which take turns.
    pub schedulers: Vec<Scheduler>,
    /// How conflicts are settled.
    pub contention: Contention,
    /// Real runs have 1, 2, 4 and so on workers, and this many.
    pub workers_max: usize,
    /// Real runs with fewer workers are left out, except those with `workers_max`.
    pub workers_min: usize,
    /// Simulated points go on from there in the same way, up to this many.
    pub simulated_max: Option<usize>,
    /// Only these dictionaries get simulated points.
    pub simulated_structures: Vec<Structure>,
    /// `None` for the paper's numbers.
    pub producers: Option<usize>,
    /// Runs for each point.
    pub runs: usize,
    /// How long each lasts.
    pub length: Duration,
}

/// One scheduler at one number of workers.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Point {
    /// The scheduler.
    pub scheduler: Scheduler,
    /// The number of workers.
    pub workers: usize,
    /// The real runs. A simulated point has none.
    pub runs: Vec<Run>,
    /// What the simulation says, if one was asked for.
    pub prediction: Option<Prediction>,
}

/// One structure under one distribution: a panel of Figures 3 to 8.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Figure {
    /// The dictionary.
    pub structure: Structure,
    /// How its keys were drawn.
    pub distribution: Distribution,
    /// A sample of the transaction keys.
    pub keys: Vec<u64>,
    /// By rising number of workers.
    pub points: Vec<Point>,
}

/// Empty transactions under one executor model: a point of Figure 9.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Overhead {
    /// Who routes.
    pub model: ExecutorModel,
    /// The number of workers.
    pub workers: usize,
    /// Each run's commits a second.
    pub throughputs: Vec<f64>,
}

/// The results of a [`Study`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Findings {
    /// Figures 3 to 8.
    pub figures: Vec<Figure>,
    /// Figure 9.
    pub overhead: Vec<Overhead>,
    /// What the simulation charged, if there was one.
    pub costs: Option<Costs>,
    /// How conflicts were settled, which decides what [`Run::conflicts`] counts.
    pub contention: Contention,
}

fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

fn doubling_to(last: usize) -> impl Iterator<Item = usize> {
    successors(Some(1), move |&count| {
        (count < last).then(|| last.min(2 * count))
    })
}

impl Point {
    /// Whether it rests on the simulation alone.
    pub fn is_simulated(&self) -> bool {
        self.runs.is_empty()
    }

    /// Commits a second: the mean of the runs, or else simulated.
    pub fn throughput(&self) -> f64 {
        match &self.prediction {
            Some(prediction) if self.is_simulated() => prediction.throughput,
            _ => self.runs.iter().map(Run::throughput).sum::<f64>() / self.runs.len() as f64,
        }
    }

    /// Conflicts for each commit, counted or else [simulated](Prediction::conflict_rate).
    pub fn conflict_rate(&self) -> f64 {
        match &self.prediction {
            Some(prediction) if self.is_simulated() => prediction.conflict_rate,
            _ => {
                let conflicts: u64 = self.runs.iter().map(|run| run.conflicts).sum();
                conflicts as f64 / self.worker_loads().iter().sum::<u64>().max(1) as f64
            }
        }
    }

    /// Each worker's transactions, in all runs or else in the simulation.
    pub fn worker_loads(&self) -> Vec<u64> {
        let total_of = |n| self.runs.iter().map(|run| run.worker_committed[n]).sum();
        match &self.prediction {
            Some(prediction) if self.is_simulated() => prediction.worker_loads.clone(),
            _ => (0..self.workers).map(total_of).collect(),
        }
    }

    /// The partition at the end of the last run, or else of the simulation.
    pub fn partition(&self) -> Option<&Partition> {
        match self.runs.last() {
            Some(run) => run.partition.as_ref(),
            None => self.prediction.as_ref().map(|it| &it.partition),
        }
    }

    /// For a real point, how far off the simulation is on this machine's cores: 0.1 is 10% high.
    pub fn simulation_error(&self) -> Option<f64> {
        let prediction = self.prediction.as_ref().filter(|_| self.throughput() > 0.0);
        let prediction = prediction.filter(|_| !self.is_simulated())?;
        Some(prediction.throughput_on(cores()) / self.throughput() - 1.0)
    }
}

impl Findings {
    /// For each number of workers with real runs: it, and the median and the greatest size of the
    /// [simulation's error](Point::simulation_error).
    pub fn simulation_errors(&self) -> Vec<(usize, f64, f64)> {
        simulation_errors(self.figures.iter().flat_map(|figure| &figure.points))
    }
}

/// [`Findings::simulation_errors`], for some of the points.
pub(super) fn simulation_errors<'a>(
    points: impl Iterator<Item = &'a Point>,
) -> Vec<(usize, f64, f64)> {
    let error_of = |point: &Point| Some((point.workers, point.simulation_error()?.abs()));
    let mut errors: Vec<_> = points.filter_map(error_of).collect();
    errors.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    let groups = errors.chunk_by(|a, b| a.0 == b.0);
    let summary = |all: &[(usize, f64)]| (all[0].0, all[all.len() / 2].1, all[all.len() - 1].1);
    groups.map(summary).collect()
}

impl Default for Study {
    fn default() -> Self {
        Self {
            structures: Structure::ALL.to_vec(),
            distributions: Distribution::PAPER.to_vec(),
            schedulers: Scheduler::ALL.to_vec(),
            contention: Contention::default(),
            workers_max: cores(),
            workers_min: 1,
            simulated_max: None,
            simulated_structures: Structure::ALL.to_vec(),
            producers: None,
            runs: 3,
            length: Duration::from_millis(500),
        }
    }
}

impl Study {
    /// Shortens the runs, so that their lengths add up to at most 15 seconds.
    #[must_use]
    pub fn quick(self) -> Self {
        let length = QUICK_TIME.div_f64(self.run_count().max(1) as f64);
        Self {
            length: length.min(Duration::from_millis(100)),
            ..self
        }
    }

    /// How many timed runs there will be.
    pub fn run_count(&self) -> usize {
        let curves = self.structures.len() * self.distributions.len() * self.schedulers.len();
        (curves + ExecutorModel::ALL.len()) * self.real_workers().count() * self.runs
    }

    fn real_workers(&self) -> impl Iterator<Item = usize> {
        let least = self.workers_min.min(self.workers_max);
        doubling_to(self.workers_max).filter(move |&workers| workers >= least)
    }

    /// Makes the runs, and tells `progress` what each one was of.
    ///
    /// # Errors
    /// [`Error::Invalid`] if `runs` is 0, and the errors of [`Workload::run`] and
    /// [`Simulation::predict`].
    pub fn run(&self, mut progress: impl FnMut(&str)) -> Result<Findings, Error> {
        if self.runs == 0 {
            return Err(Error::Invalid("a study needs a run".into()));
        }
        let costs = self.simulated_max.map(|_| Costs::measure(self.contention));
        let costs = costs.transpose()?;
        let mut figures = Vec::new();
        for &structure in &self.structures {
            for &distribution in &self.distributions {
                let name = format!("{}, {distribution}", structure.name());
                figures.push(self.figure(structure, distribution, costs, &mut || progress(&name))?);
            }
        }
        let overhead = self.overhead(&mut || progress("empty transactions"))?;
        Ok(Findings {
            figures,
            overhead,
            costs,
            contention: self.contention,
        })
    }

    /// Each setup's runs. All have one turn in every round, so that they share the machine's moods.
    fn in_turns(
        &self,
        workload: &Workload,
        setups: &[Setup],
        progress: &mut dyn FnMut(),
    ) -> Result<Vec<Vec<Run>>, Error> {
        let mut runs = vec![Vec::new(); setups.len()];
        for _ in 0..self.runs {
            for (setup, runs) in setups.iter().zip(&mut runs) {
                runs.push(workload.run(setup)?);
                progress();
            }
        }
        Ok(runs)
    }

    fn figure(
        &self,
        structure: Structure,
        distribution: Distribution,
        costs: Option<Costs>,
        progress: &mut dyn FnMut(),
    ) -> Result<Figure, Error> {
        let producers = self.producers.unwrap_or(structure.producers());
        let setups_for = |workers| {
            self.schedulers.iter().map(move |&scheduler| Setup {
                scheduler,
                contention: self.contention,
                ..Setup::new(workers, producers, self.length)
            })
        };
        let workload = Workload::new(structure, distribution)?;
        let mut setups: Vec<_> = self.real_workers().flat_map(setups_for).collect();
        let mut runs = self.in_turns(&workload, &setups, progress)?.into_iter();

        let costs = costs.filter(|_| self.simulated_structures.contains(&structure));
        let beyond = costs
            .and(self.simulated_max)
            .into_iter()
            .flat_map(doubling_to);
        let beyond = beyond.filter(|&workers| workers > self.workers_max);
        setups.extend(beyond.flat_map(setups_for));
        let simulation = costs.map(|costs| Simulation::new(&workload, costs));
        let simulation = simulation.transpose()?;
        let points = setups.iter().map(|setup| {
            Ok(Point {
                scheduler: setup.scheduler,
                workers: setup.workers,
                runs: runs.next().unwrap_or_default(),
                prediction: (simulation.as_ref().map(|it| it.predict(setup))).transpose()?,
            })
        });
        Ok(Figure {
            structure,
            distribution,
            keys: workload.keys().take(KEYS_SAMPLED).map(Key::point).collect(),
            points: points.collect::<Result<_, Error>>()?,
        })
    }

    fn overhead(&self, progress: &mut dyn FnMut()) -> Result<Vec<Overhead>, Error> {
        let producers = self.producers.unwrap_or(OVERHEAD_PRODUCERS);
        let setups_for = |workers| {
            ExecutorModel::ALL.iter().map(move |&model| Setup {
                model,
                contention: self.contention,
                ..Setup::new(workers, producers, self.length)
            })
        };
        let setups: Vec<_> = self.real_workers().flat_map(setups_for).collect();
        let runs = self.in_turns(&Workload::empty(), &setups, progress)?;
        let points = setups.iter().zip(runs).map(|(setup, runs)| Overhead {
            model: setup.model,
            workers: setup.workers,
            throughputs: runs.iter().map(Run::throughput).collect(),
        });
        Ok(points.collect())
    }
}
