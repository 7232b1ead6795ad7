//! `vacation` and `intruder`, whose inputs are generated from STAMP's flags.

use anyhow::Result;
use keylane_workloads::intruder::{self, Stream};
use keylane_workloads::vacation::{self, Input};

use super::{Findings, Trial};
use crate::flags::whole;
use crate::output::Usage;

const VACATION: vacation::Parameters = vacation::Parameters::LOW_CONTENTION;
const INTRUDER: intruder::Parameters = intruder::Parameters::SMALL;

#[derive(Debug, clap::Args)]
pub(super) struct VacationFlags {
    /// The most items that one task queries or updates
    #[arg(short = 'n', long, value_name = "N", default_value_t = VACATION.queries)]
    #[arg(value_parser = whole::<usize>, allow_negative_numbers = true)]
    queries: usize,

    /// How much of each table the tasks touch
    #[arg(short = 'q', long, value_name = "PERCENT", default_value_t = VACATION.queried_percent)]
    #[arg(value_parser = whole::<usize>, allow_negative_numbers = true)]
    queried: usize,

    /// How many of the tasks reserve. The others delete customers and update the tables
    #[arg(short = 'u', long, value_name = "PERCENT", default_value_t = VACATION.user_percent)]
    #[arg(value_parser = whole::<usize>, allow_negative_numbers = true)]
    user: usize,

    /// Rows in each table
    #[arg(short = 'r', long, value_name = "N", default_value_t = VACATION.relations)]
    #[arg(value_parser = whole::<usize>, allow_negative_numbers = true)]
    relations: usize,

    /// How many tasks to run, each as one transaction
    #[arg(short = 't', long, value_name = "N", default_value_t = VACATION.tasks)]
    #[arg(value_parser = whole::<usize>, allow_negative_numbers = true)]
    tasks: usize,

    /// Chooses the rows and the tasks
    #[arg(short = 's', long, value_name = "N", default_value_t = VACATION.seed)]
    #[arg(value_parser = whole::<u64>, allow_negative_numbers = true)]
    seed: u64,
}

impl VacationFlags {
    pub(super) fn run(&self, trial: &mut Trial<'_>) -> Result<Findings> {
        let mut parameters = VACATION;
        parameters.queries = self.queries;
        parameters.queried_percent = self.queried;
        parameters.user_percent = self.user;
        parameters.relations = self.relations;
        parameters.tasks = self.tasks;
        parameters.seed = self.seed;
        let input = &Input::generate(parameters).map_err(|error| Usage(error.to_string()))?;
        let database = trial.run(
            || Ok(vacation::sequential(input)),
            |on| vacation::parallel(on, input),
            |database| vacation::check(input, database),
        )?;
        Ok(vec![
            ("tasks", input.tasks().len().into()),
            ("customers", database.customers.len().into()),
            ("reservations", database.reservations().into()),
        ])
    }
}

#[derive(Debug, clap::Args)]
pub(super) struct IntruderFlags {
    /// How many of the flows carry an attack
    #[arg(short = 'a', long, value_name = "PERCENT", default_value_t = INTRUDER.attack_percent)]
    #[arg(value_parser = whole::<usize>, allow_negative_numbers = true)]
    attacks: usize,

    /// The most packets in one flow
    #[arg(short = 'l', long, value_name = "N", default_value_t = INTRUDER.packets_max)]
    #[arg(value_parser = whole::<usize>, allow_negative_numbers = true)]
    length: usize,

    /// How many flows to send
    #[arg(short = 'n', long, value_name = "N", default_value_t = INTRUDER.flows)]
    #[arg(value_parser = whole::<usize>, allow_negative_numbers = true)]
    flows: usize,

    /// Chooses the flows and the order of their packets
    #[arg(short = 's', long, value_name = "N", default_value_t = INTRUDER.seed)]
    #[arg(value_parser = whole::<u64>, allow_negative_numbers = true)]
    seed: u64,
}

impl IntruderFlags {
    pub(super) fn run(&self, trial: &mut Trial<'_>) -> Result<Findings> {
        let mut parameters = INTRUDER;
        parameters.attack_percent = self.attacks;
        parameters.packets_max = self.length;
        parameters.flows = self.flows;
        parameters.seed = self.seed;
        let stream = &Stream::generate(parameters).map_err(|error| Usage(error.to_string()))?;
        let flows = trial.run(
            || Ok(intruder::sequential(stream)),
            |on| intruder::parallel(on, stream),
            |flows| intruder::check(stream, flows),
        )?;
        let attacks = flows.iter().filter(|flow| flow.is_attack).count();
        Ok(vec![
            ("flows", flows.len().into()),
            ("packets", stream.packets().len().into()),
            ("attacks", attacks.into()),
        ])
    }
}
