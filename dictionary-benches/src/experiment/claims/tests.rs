//! Verdicts on made-up points, whose right answers can be worked out by hand.

use std::collections::HashSet;
use std::time::Duration;

use keylane::Scheduler::{AdaptiveOnce, Fixed, RoundRobin};
use keylane::{Contention, Partition, Scheduler};
use keylane_distributions::Distribution::{self, Exponential, Gaussian, Uniform};

use super::Verdict::{DoesNotHold, Holds, NotMeasured, WithinNoise};
use super::{Claim, Verdict};
use crate::experiment::Structure::{self, HashTable, RedBlackTree, SortedList};
use crate::experiment::{ExecutorModel, Figure, Findings, Overhead, Point, Prediction, Run};

const STEADY: &[u64] = &[1_000, 1_000, 1_000];

/// Runs of one second, with these commits and no conflicts.
fn real(scheduler: Scheduler, workers: usize, commits: &[u64]) -> Point {
    let run = |&committed: &u64| Run {
        elapsed: Duration::from_secs(1),
        worker_committed: vec![committed],
        conflicts: 0,
        partition: None,
    };
    let runs = commits.iter().map(run).collect();
    Point {
        scheduler,
        workers,
        runs,
        prediction: None,
    }
}

fn predicted(point: Point, throughput: f64) -> Point {
    let prediction = Some(Prediction {
        throughput,
        conflict_rate: 0.0,
        worker_loads: Vec::new(),
        partition: Partition::RoundRobin,
        core_seconds: f64::MIN_POSITIVE,
    });
    Point {
        prediction,
        ..point
    }
}

/// Runs of 1,000 commits on two workers, with these conflicts.
fn contended(scheduler: Scheduler, conflicts: [u64; 3]) -> Point {
    let mut point = real(scheduler, 2, STEADY);
    for (run, conflicts) in point.runs.iter_mut().zip(conflicts) {
        run.conflicts = conflicts;
    }
    point
}

/// A study under Polka, in which each of the panels has the same points.
fn study(structures: &[Structure], distributions: &[Distribution], points: &[Point]) -> Findings {
    let figures = structures.iter().flat_map(|&structure| {
        distributions.iter().map(move |&distribution| Figure {
            structure,
            distribution,
            keys: Vec::new(),
            points: points.to_vec(),
        })
    });
    Findings {
        figures: figures.collect(),
        overhead: Vec::new(),
        costs: None,
        contention: Contention::Polka,
    }
}

fn everywhere(points: &[Point]) -> Findings {
    study(Structure::ALL, Distribution::PAPER, points)
}

fn claim(findings: &Findings, name: &str) -> Claim {
    let mut claims = findings.claims().into_iter();
    claims.find(|claim| claim.name == name).unwrap()
}

fn verdict(points: &[Point], name: &str) -> Verdict {
    claim(&everywhere(points), name).verdict()
}

/// Round-robin at a steady 1,000 commits, beside these, on two workers.
fn against_round_robin(fixed: &[u64], adaptive: &[u64]) -> [Point; 3] {
    [
        real(RoundRobin, 2, STEADY),
        real(Fixed, 2, fixed),
        real(AdaptiveOnce, 2, adaptive),
    ]
}

#[test]
fn an_empty_study_measures_no_claim_and_each_has_its_own_name() {
    let claims = everywhere(&[]).claims();
    assert!(claims.iter().all(|claim| claim.verdict() == NotMeasured));
    let names: HashSet<_> = claims.iter().map(|claim| claim.name).collect();
    assert_eq!(names.len(), claims.len());
}

#[test]
fn the_interval_decides_and_not_the_mean() {
    for (fixed, right) in [
        (&[1_400, 1_410, 1_390][..], Holds),
        // Clearly ahead, but by less than the claim says.
        (&[1_100, 1_110, 1_090], DoesNotHold),
        (&[1_100, 1_400, 1_800], WithinNoise),
        (&[900, 1_100, 1_300], WithinNoise),
        // Neither a single run nor one that did nothing has an interval.
        (&[9_000], WithinNoise),
        (&[0, 9_000, 9_000], WithinNoise),
    ] {
        let points = against_round_robin(fixed, STEADY);
        assert_eq!(
            verdict(&points, "hash-table-fixed-lead"),
            right,
            "{fixed:?}"
        );
    }
}

#[test]
fn a_steady_lead_holds_while_the_machine_drifts() {
    let points = [
        real(Fixed, 2, &[1_000, 2_000, 4_000]),
        real(AdaptiveOnce, 2, &[1_100, 2_210, 4_390]),
    ];
    assert_eq!(verdict(&points, "hash-table-adaptive"), Holds);
}

#[test]
fn level_needs_a_narrow_interval_and_not_merely_one_that_includes_1() {
    for (adaptive, right) in [
        ([990, 1_000, 1_010], Holds),
        ([700, 1_000, 1_400], WithinNoise),
        ([1_290, 1_300, 1_310], DoesNotHold),
        ([690, 700, 710], DoesNotHold),
    ] {
        let points = against_round_robin(STEADY, &adaptive);
        assert_eq!(verdict(&points, "list-level"), right, "{adaptive:?}");
    }
}

#[test]
fn fixed_ranges_must_fall_behind_round_robin_as_well_as_adaptive() {
    let behind_both = against_round_robin(&[600, 610, 590], &[2_000; 3]);
    assert_eq!(verdict(&behind_both, "fixed-falls-behind"), Holds);
    let between = against_round_robin(&[1_400, 1_410, 1_390], &[2_000; 3]);
    let found = claim(&everywhere(&between), "fixed-falls-behind");
    assert_eq!(found.verdict(), DoesNotHold);
    assert_eq!(found.basis(), "2 workers: 6 for, 6 against");
}

#[test]
fn part_of_a_claim_can_refute_it_but_not_confirm_it() {
    let of_one_panel = |adaptive| {
        let points = against_round_robin(STEADY, &[adaptive; 3]);
        claim(
            &study(&[RedBlackTree], &[Uniform], &points),
            "tree-adaptive",
        )
    };
    assert_eq!(of_one_panel(500).verdict(), DoesNotHold);
    assert_eq!(of_one_panel(2_000).verdict(), NotMeasured);
    assert_eq!(
        of_one_panel(2_000).basis(),
        "2 workers: 2 for; needs red-black-tree with gaussian keys"
    );
}

#[test]
fn one_panel_where_contention_rises_refutes_that_it_falls() {
    let with = |adaptive| {
        [
            contended(RoundRobin, [20, 21, 22]),
            contended(AdaptiveOnce, adaptive),
        ]
    };
    let mut findings = everywhere(&with([0, 0, 0]));
    assert_eq!(claim(&findings, "contention-falls").verdict(), Holds);
    let mut figures = findings.figures.iter_mut();
    let tree = figures.find(|it| (it.structure, it.distribution) == (RedBlackTree, Exponential));
    tree.unwrap().points = with([30, 32, 33]).into();
    assert_eq!(claim(&findings, "contention-falls").verdict(), DoesNotHold);

    let none = [RoundRobin, AdaptiveOnce].map(|scheduler| contended(scheduler, [0; 3]));
    assert_eq!(verdict(&none, "contention-falls"), DoesNotHold);
}

#[test]
fn levels_of_contention_are_judged_only_by_what_backoffs_can_show() {
    for (backoffs, negligible, moderate) in [
        ([4, 5, 6], Holds, Holds),
        ([2, 8, 14], WithinNoise, Holds),
        ([50, 51, 52], DoesNotHold, Holds),
        // A few transactions may have backed off many times each.
        ([900, 901, 902], DoesNotHold, NotMeasured),
    ] {
        let points = [RoundRobin, Fixed, AdaptiveOnce].map(|one| contended(one, backoffs));
        let verdicts = |findings: &Findings| {
            ["contention-negligible", "contention-moderate"]
                .map(|name| claim(findings, name).verdict())
        };
        let mut findings = everywhere(&points);
        assert_eq!(verdicts(&findings), [negligible, moderate], "{backoffs:?}");
        findings.contention = Contention::Delegation;
        assert_eq!(verdicts(&findings), [NotMeasured; 2]);
    }
}

/// Two real workers, which the simulation overrates by `error`, and 16 simulated ones.
fn simulated(error: f64, [round_robin, fixed, adaptive]: [f64; 3]) -> Vec<Point> {
    let on_two = 1_000.0 * (1.0 + error);
    let speedups = [
        (RoundRobin, round_robin),
        (Fixed, fixed),
        (AdaptiveOnce, adaptive),
    ];
    let points = speedups.map(|(scheduler, speedup)| {
        [
            predicted(real(scheduler, 2, STEADY), on_two),
            predicted(real(scheduler, 16, &[]), on_two * speedup),
        ]
    });
    points.concat()
}

#[test]
fn a_simulated_verdict_says_so_and_allows_for_the_simulations_error() {
    for (error, fixed, right) in [
        (0.1, 1.0, "holds (simulated)"),
        (0.3, 1.0, "within the noise (simulated)"),
        (0.1, 3.0, "does not hold (simulated)"),
    ] {
        let findings = everywhere(&simulated(error, [7.0, fixed, 8.0]));
        assert_eq!(
            claim(&findings, "fixed-stops-scaling").verdict_label(),
            right
        );
    }
}

#[test]
fn real_runs_outrank_simulated_points_with_more_workers() {
    let findings = everywhere(&simulated(0.0, [1.0, 8.0, 8.0]));
    assert_eq!(
        claim(&findings, "hash-table-key-based").verdict_label(),
        "does not hold"
    );
    assert_eq!(
        claim(&findings, "hash-table-lead-grows").verdict_label(),
        "holds (simulated)"
    );
}

#[test]
fn the_list_is_judged_by_real_runs_alone() {
    let found = claim(
        &everywhere(&simulated(0.0, [4.0, 1.0, 6.0])),
        "list-exponential",
    );
    assert_eq!(
        (found.verdict(), found.is_simulated()),
        (NotMeasured, false)
    );
    assert_eq!(found.basis(), "needs 7 to 16 real workers");

    let points = [
        real(RoundRobin, 8, STEADY),
        real(AdaptiveOnce, 8, &[1_500; 3]),
    ];
    let findings = study(&[SortedList], &[Exponential], &points);
    assert_eq!(claim(&findings, "list-exponential").verdict(), Holds);
}

#[test]
fn a_claim_is_judged_at_the_most_workers_that_it_speaks_of() {
    let points = [(2, 500), (8, 2_000), (16, 500)].map(|(workers, adaptive)| {
        [
            real(Fixed, workers, STEADY),
            real(AdaptiveOnce, workers, &[adaptive; 3]),
        ]
    });
    let findings = study(&[HashTable], &[Gaussian, Uniform], &points.concat());
    assert_eq!(
        claim(&findings, "hash-table-adaptive").basis(),
        "8 workers: 1 for"
    );
}

#[test]
fn the_executors_overhead_is_judged_on_empty_transactions() {
    let verdicts = |speeds: [(usize, [f64; 3]); 2]| {
        let mut findings = everywhere(&[]);
        for (workers, speeds) in speeds {
            let models = ExecutorModel::ALL.iter().zip(speeds);
            findings
                .overhead
                .extend(models.map(|(&model, speed)| Overhead {
                    model,
                    workers,
                    throughputs: vec![speed; 3],
                }));
        }
        ["overhead-doubles", "overhead-shrinks", "central-bottleneck"]
            .map(|name| claim(&findings, name).verdict())
    };
    assert_eq!(
        verdicts([(2, [20.0, 1.0, 10.0]), (4, [40.0, 1.0, 30.0])]),
        [Holds; 3]
    );
    assert_eq!(
        verdicts([(2, [30.0, 1.0, 10.0]), (4, [60.0, 20.0, 15.0])]),
        [DoesNotHold; 3]
    );
}
