//! What the paper claims, and the comparisons that each claim comes to.
//!
//! Where the paper gives a word and no number, the constants here are our reading of it.

use std::ops::RangeInclusive;

use keylane::Scheduler::{AdaptiveOnce, Fixed, RoundRobin};
use keylane_distributions::Distribution::{self, Exponential, Gaussian, Uniform};

use super::Expected;
use super::quantity::Quantity::{
    self, Backoffs, Conflicts, Contended, Speedup, Throughput, ThroughputChange,
};
use super::quantity::Test::{self, Dictionaries, Empty, EmptyChange};
use crate::experiment::ExecutorModel::{Central, NoExecutor, PerProducer};
use crate::experiment::Structure::{self, HashTable, RedBlackTree, SortedList};

pub(super) struct Definition {
    pub(super) name: &'static str,
    pub(super) title: &'static str,
    pub(super) statement: &'static str,
    pub(super) unit: &'static str,
    /// The numbers of workers that the claim speaks of. The paper's machine had 16 processors.
    pub(super) workers: RangeInclusive<usize>,
    pub(super) tests: &'static [Test],
}

const MORE: Expected = Expected::above(1.0);
const LESS: Expected = Expected::below(1.0);
/// "Roughly the same" and "tied" are within a tenth.
const LEVEL: Expected = Expected::between(0.9, 1.1);
/// With at least twice the workers, a smaller gain is "no speed-up", and a greater is "scaling".
const SPEEDUP_MIN: f64 = 1.25;

const SKEWED: &[Distribution] = &[Gaussian, Exponential];
const TABLE_AND_TREE: &[Structure] = &[HashTable, RedBlackTree];
const FIXED_LEAD: Quantity = Throughput(Fixed, RoundRobin);
const ADAPTIVE_LEAD: Quantity = Throughput(AdaptiveOnce, RoundRobin);
const ADAPTIVE_OVER_FIXED: Quantity = Throughput(AdaptiveOnce, Fixed);
const ADAPTIVE_OVER_BOTH: &[Quantity] = &[ADAPTIVE_LEAD, ADAPTIVE_OVER_FIXED];
const ADAPTIVE_CONFLICTS: &[Quantity] = &[Conflicts(AdaptiveOnce, RoundRobin)];
const BACKOFFS: &[Quantity] = &[
    Backoffs(RoundRobin),
    Backoffs(Fixed),
    Backoffs(AdaptiveOnce),
];
const CONTENDED: &[Quantity] = &[
    Contended(RoundRobin),
    Contended(Fixed),
    Contended(AdaptiveOnce),
];

const THROUGHPUT_RATIO: &str = "ratio of throughputs";
const RATIO_CHANGE: &str = "ratio of throughputs, over that ratio on 2 workers";
const CONFLICT_RATIO: &str = "ratio of conflicts for each commit";
const BACKOFF_RATE: &str = "back-offs for 1,000 commits";

pub(super) const DEFINITIONS: &[Definition] = &[
    Definition {
        name: "hash-table-key-based",
        title: "Hash table: scheduling by key beats round-robin",
        statement: "On the hash table with uniform keys, both fixed and adaptive ranges beat round-robin.",
        unit: THROUGHPUT_RATIO,
        workers: 2..=16,
        tests: &[Dictionaries(
            &[HashTable],
            &[Uniform],
            &[FIXED_LEAD, ADAPTIVE_LEAD],
            MORE,
        )],
    },
    Definition {
        name: "hash-table-fixed-lead",
        title: "Hash table: fixed leads by 25% on 2 workers",
        statement: "On the hash table with uniform keys and two workers, fixed ranges are 25% ahead of \
                    round-robin.",
        unit: THROUGHPUT_RATIO,
        workers: 2..=2,
        tests: &[Dictionaries(
            &[HashTable],
            &[Uniform],
            &[FIXED_LEAD],
            Expected::above(1.25),
        )],
    },
    Definition {
        name: "hash-table-lead-grows",
        title: "Hash table: that lead grows with more workers",
        statement: "On the hash table with uniform keys, the lead of fixed ranges over round-robin \
                    grows as workers are added.",
        unit: RATIO_CHANGE,
        workers: 4..=16,
        tests: &[Dictionaries(
            &[HashTable],
            &[Uniform],
            &[ThroughputChange(Fixed, RoundRobin)],
            MORE,
        )],
    },
    Definition {
        name: "hash-table-adaptive",
        title: "Hash table: adaptive beats fixed on uniform keys",
        statement: "Even with uniform keys, adaptive ranges beat fixed ones on the hash table, whose \
                    low buckets get more keys. This lasts to about ten workers, where the \
                    producers fall behind.",
        unit: THROUGHPUT_RATIO,
        workers: 2..=10,
        tests: &[Dictionaries(
            &[HashTable],
            &[Uniform],
            &[ADAPTIVE_OVER_FIXED],
            MORE,
        )],
    },
    Definition {
        name: "fixed-falls-behind",
        title: "Skewed keys: fixed falls behind both others",
        statement: "With Gaussian or exponential keys, on all three structures, fixed ranges fall \
                    behind both round-robin and adaptive ranges.",
        unit: THROUGHPUT_RATIO,
        workers: 2..=16,
        tests: &[Dictionaries(
            Structure::ALL,
            SKEWED,
            &[FIXED_LEAD, Throughput(Fixed, AdaptiveOnce)],
            LESS,
        )],
    },
    Definition {
        name: "fixed-stops-scaling",
        title: "Skewed keys: fixed stops scaling, adaptive goes on",
        statement: "On the hash table, fixed ranges gain nothing beyond two workers with exponential \
                    keys. Adaptive ranges go on scaling under both skewed distributions, while \
                    the producers keep up. The tree is similar.",
        unit: "throughput over that on 2 workers",
        workers: 4..=16,
        tests: &[
            Dictionaries(
                TABLE_AND_TREE,
                &[Exponential],
                &[Speedup(Fixed)],
                Expected::below(SPEEDUP_MIN),
            ),
            Dictionaries(
                TABLE_AND_TREE,
                SKEWED,
                &[Speedup(AdaptiveOnce)],
                Expected::above(SPEEDUP_MIN),
            ),
        ],
    },
    Definition {
        name: "tree-adaptive",
        title: "Tree: adaptive is the fastest",
        statement: "On the tree, adaptive ranges are the fastest under all three distributions, and \
                    up to 20% ahead of round-robin.",
        unit: THROUGHPUT_RATIO,
        workers: 2..=16,
        tests: &[Dictionaries(
            &[RedBlackTree],
            Distribution::PAPER,
            ADAPTIVE_OVER_BOTH,
            MORE,
        )],
    },
    Definition {
        name: "list-level",
        title: "List: level on uniform and Gaussian keys",
        statement: "On the list, all three schedulers are about level with uniform keys, and \
                    round-robin and adaptive ranges are with Gaussian keys.",
        unit: THROUGHPUT_RATIO,
        workers: 2..=16,
        tests: &[
            Dictionaries(
                &[SortedList],
                &[Uniform],
                &[FIXED_LEAD, ADAPTIVE_LEAD, ADAPTIVE_OVER_FIXED],
                LEVEL,
            ),
            Dictionaries(&[SortedList], &[Gaussian], &[ADAPTIVE_LEAD], LEVEL),
        ],
    },
    Definition {
        name: "list-exponential",
        title: "List: adaptive leads on exponential keys",
        statement: "On the list with exponential keys and more than six workers, adaptive ranges are \
                    20 to 75% ahead of round-robin.",
        unit: THROUGHPUT_RATIO,
        workers: 7..=16,
        tests: &[Dictionaries(
            &[SortedList],
            &[Exponential],
            &[ADAPTIVE_LEAD],
            Expected::above(1.2),
        )],
    },
    Definition {
        name: "adaptive-best-or-tied",
        title: "Adaptive is always the fastest, or tied",
        statement: "On every structure and under every distribution, adaptive ranges are the \
                    fastest, or as good as tied with the fastest.",
        unit: THROUGHPUT_RATIO,
        workers: 2..=16,
        tests: &[Dictionaries(
            Structure::ALL,
            Distribution::PAPER,
            ADAPTIVE_OVER_BOTH,
            Expected::above(LEVEL.above),
        )],
    },
    Definition {
        name: "contention-falls",
        title: "Hash table and tree: adaptive reduces contention",
        statement: "On the hash table and the tree, adaptive ranges meet less contention than \
                    round-robin.",
        unit: CONFLICT_RATIO,
        workers: 2..=16,
        tests: &[Dictionaries(
            TABLE_AND_TREE,
            Distribution::PAPER,
            ADAPTIVE_CONFLICTS,
            LESS,
        )],
    },
    Definition {
        name: "list-contention-rises",
        title: "List: adaptive adds contention on exponential keys",
        statement: "The list with exponential keys is the exception: on 16 workers, adaptive ranges \
                    meet more contention than round-robin, although they are faster.",
        unit: CONFLICT_RATIO,
        workers: 16..=16,
        tests: &[Dictionaries(
            &[SortedList],
            &[Exponential],
            ADAPTIVE_CONFLICTS,
            MORE,
        )],
    },
    Definition {
        name: "contention-negligible",
        title: "Hash table and most lists: contention is under 1%",
        statement: "On the hash table, and on the list with uniform or Gaussian keys, there is less \
                    than one instance of contention for 100 commits.",
        unit: BACKOFF_RATE,
        workers: 2..=16,
        tests: &[
            Dictionaries(
                &[HashTable],
                Distribution::PAPER,
                BACKOFFS,
                Expected::below(10.0),
            ),
            Dictionaries(
                &[SortedList],
                &[Uniform, Gaussian],
                BACKOFFS,
                Expected::below(10.0),
            ),
        ],
    },
    Definition {
        name: "contention-moderate",
        title: "Elsewhere under 1 transaction in 4 meets contention",
        statement: "On the tree, and on the list with exponential keys, fewer than one transaction in \
                    four meets contention.",
        unit: BACKOFF_RATE,
        workers: 2..=16,
        tests: &[
            Dictionaries(
                &[RedBlackTree],
                Distribution::PAPER,
                CONTENDED,
                Expected::below(250.0),
            ),
            Dictionaries(
                &[SortedList],
                &[Exponential],
                CONTENDED,
                Expected::below(250.0),
            ),
        ],
    },
    Definition {
        name: "overhead-doubles",
        title: "The executor doubles an empty transaction's cost",
        statement: "On two workers, an empty transaction costs twice as much through the executor as \
                    on threads that run their own.",
        unit: THROUGHPUT_RATIO,
        workers: 2..=2,
        tests: &[Empty(NoExecutor, PerProducer, Expected::between(1.5, 2.5))],
    },
    Definition {
        name: "overhead-shrinks",
        title: "That overhead shrinks with more workers",
        statement: "With more workers, the executor adds a smaller share to the cost of an empty \
                    transaction.",
        unit: RATIO_CHANGE,
        workers: 4..=16,
        tests: &[EmptyChange(NoExecutor, PerProducer, LESS)],
    },
    Definition {
        name: "central-bottleneck",
        title: "One central executor can be a bottleneck",
        statement: "A single executor for all producers may be a bottleneck, which one in each \
                    producer avoids. The paper argues this and does not measure it.",
        unit: THROUGHPUT_RATIO,
        workers: 2..=16,
        tests: &[Empty(Central, PerProducer, LESS)],
    },
];
