//! The paper's Figures 3 to 9 under delegation and under Polka, and the verdicts on its claims.
//!
//! `cargo bench -p keylane-benchmarks -F rivals --bench paper -- [--runs N] [--save]`
//!
//! A point on 2 workers is the mean of twice N runs, since the verdicts need narrow intervals.
//! With the default N, the runs add up to a little over three minutes.

mod claims;
mod points;

use std::io;
use std::time::Duration;

use keylane::{Contention, Scheduler};
use keylane_benchmarks::options::Options;
use keylane_benchmarks::sheet::Sheet;
use keylane_dictionary_benches::experiment::{Findings, Study};

const WORKERS: usize = 2;
const SIMULATED_WORKERS: usize = 16;
const RUN_LENGTH: Duration = Duration::from_millis(250);

/// A study, and what it found.
struct Measured {
    study: Study,
    findings: Findings,
}

fn measure(runs: usize, adjust: impl FnOnce(&mut Study)) -> io::Result<Measured> {
    let mut study = Study::default();
    (study.workers_min, study.workers_max) = (WORKERS, WORKERS);
    (study.runs, study.length) = (runs, RUN_LENGTH);
    adjust(&mut study);
    let findings = study.run(|_| ()).map_err(io::Error::other)?;
    Ok(Measured { study, findings })
}

fn sheets(runs: usize) -> io::Result<Vec<(&'static str, Sheet)>> {
    let delegation = measure(2 * runs, |study| {
        study.simulated_max = Some(SIMULATED_WORKERS);
        study.simulated_structures.retain(|one| one.is_modelled());
    })?;
    let polka = measure(2 * runs, |study| {
        study.contention = Contention::Polka;
        // The paper has no scheduler that keeps adapting, so no claim needs one.
        study.schedulers.retain(|&one| one != Scheduler::Adaptive);
    })?;
    // No claim needs these. They show what the second worker gains or loses.
    let alone = measure(runs, |study| {
        (study.workers_max, study.schedulers) = (1, vec![Scheduler::Fixed]);
    })?;
    let claims = [&delegation, &polka].map(|measured| measured.findings.claims());
    Ok(vec![
        ("paper-claims", claims::verdicts(&claims)),
        ("paper-comparisons", claims::comparisons(&claims)),
        ("paper-throughput", points::throughput(&delegation)),
        ("paper-conflicts", points::contention(&delegation)),
        ("paper-polka-throughput", points::throughput(&polka)),
        ("paper-polka-backoffs", points::contention(&polka)),
        ("paper-one-worker", points::throughput(&alone)),
        (
            "paper-overhead",
            points::overhead(&[&alone, &delegation, &polka]),
        ),
        ("paper-simulated", points::simulated(&delegation)),
        (
            "paper-simulation-error",
            points::simulation_error(&delegation.findings),
        ),
    ])
}

fn main() -> io::Result<()> {
    let options = Options::read(env!("CARGO_CRATE_NAME"));
    if !options.select("paper") {
        return Ok(());
    }
    let mut sheets = sheets(options.runs.into())?.into_iter();
    sheets.try_for_each(|(name, sheet)| sheet.publish(name, &options))
}
