//! The timed runs and the simulation. Nothing here depends on speed.

mod common;

use std::time::Duration;

use common::with_watchdog;
use keylane::{Error, Scheduler};
use keylane_dictionary_benches::experiment::{ExecutorModel, Setup, Structure, Study, Workload};
use keylane_distributions::Distribution;

const BRIEF: Duration = Duration::from_millis(5);

#[test]
fn every_model_commits_and_stops() {
    with_watchdog(|| {
        let workload = Workload::new(Structure::SortedList, Distribution::Uniform).unwrap();
        for &model in ExecutorModel::ALL {
            let mut setup = Setup::new(3, 2, BRIEF);
            setup.model = model;
            // On a busy machine a run can end before any worker has started.
            let mut runs = std::iter::repeat_with(|| workload.run(&setup).unwrap());
            let run = runs.find(|run| run.throughput() > 0.0).unwrap();
            assert_eq!(run.worker_committed.len(), 3);
            assert_eq!(run.partition.is_none(), model == ExecutorModel::NoExecutor);
        }
    });
}

#[test]
fn a_run_without_threads_is_refused() {
    for (workers, producers) in [(0, 1), (1, 0)] {
        let run = Workload::empty().run(&Setup::new(workers, producers, BRIEF));
        assert!(matches!(run, Err(Error::Invalid(_))));
    }
}

#[test]
fn the_simulation_goes_on_from_the_real_runs_and_shows_fixed_ranges_failing() {
    with_watchdog(|| {
        let mut study = Study::default();
        study.structures = vec![Structure::HashTable];
        study.distributions = vec![Distribution::Exponential];
        study.schedulers = vec![Scheduler::Fixed, Scheduler::AdaptiveOnce];
        (study.workers_max, study.simulated_max) = (2, Some(6));
        (study.runs, study.length) = (1, BRIEF);
        let mut runs = 0;

        let findings = study.run(|_| runs += 1).unwrap();

        assert_eq!(runs, study.run_count());
        let points = &findings.figures[0].points;
        let kinds = points.iter().step_by(2);
        let kinds: Vec<_> = kinds.map(|at| (at.workers, at.is_simulated())).collect();
        assert_eq!(kinds, [(1, false), (2, false), (4, true), (6, true)]);
        let [.., fixed, adaptive] = &points[..] else {
            panic!("too few points");
        };
        assert!(fixed.worker_loads()[0] > 9_950, "{fixed:?}");
        assert!(adaptive.worker_loads()[5] > 1_000, "{adaptive:?}");
        assert_eq!(fixed.simulation_error(), None);
    });
}

#[test]
fn runs_with_too_few_workers_are_left_out_but_never_the_last() {
    with_watchdog(|| {
        for (workers_min, right) in [(2, &[2, 3][..]), (9, &[3])] {
            let mut study = Study::default();
            study.structures.clear();
            (study.workers_min, study.workers_max) = (workers_min, 3);
            (study.runs, study.length) = (1, BRIEF);

            let points = study.run(|_| ()).unwrap().overhead;

            assert_eq!(points.len(), study.run_count());
            let points = points.iter().step_by(ExecutorModel::ALL.len());
            assert_eq!(Vec::from_iter(points.map(|at| at.workers)), right);
        }
    });
}

#[test]
fn a_structure_that_is_not_to_be_simulated_has_only_real_points() {
    with_watchdog(|| {
        let mut study = Study::default();
        study.structures = vec![Structure::SortedList];
        study.simulated_structures = vec![Structure::HashTable];
        study.distributions = vec![Distribution::Exponential];
        study.schedulers = vec![Scheduler::Fixed];
        (study.workers_max, study.simulated_max) = (1, Some(4));
        (study.runs, study.length) = (1, BRIEF);

        let findings = study.run(|_| ()).unwrap();

        let points = findings.figures[0].points.iter();
        let kinds = points.map(|at| (at.workers, at.prediction.is_some()));
        assert_eq!(Vec::from_iter(kinds), [(1, false)]);
    });
}
