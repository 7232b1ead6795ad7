//! The key functions that are tried, and the Rust that selects each.

use std::ops::RangeInclusive;

use anyhow::Result;
use keylane::tune::{LearnedKeys, Recording};
use keylane::{Key, Scheduler};
use keylane_distributions::TraceKey;

use super::trace::{Row, Trace};
use crate::report::KeySpread;
use crate::routing;

/// The model's first window. It is not scored, so a function may learn from it.
const TRAINING_ROWS: u64 = 10_000;
const POINTS_SAMPLED: u64 = 200_000;

#[derive(Debug)]
pub(super) struct KeyFunction {
    pub(super) name: &'static str,
    /// The column that it reads, from 0.
    column: usize,
    /// The point of each of the trace's keys, by number.
    points: Vec<u64>,
    pub(super) span: RangeInclusive<u64>,
    /// The point of the number 0, if the points are numbers in their own order.
    pub(super) zero: Option<u64>,
    expression: &'static str,
}

impl KeyFunction {
    /// Those that suit the trace, simplest first, which is `ordered`.
    pub(super) fn all(trace: &mut Trace) -> Result<Vec<Self>> {
        let keys = || trace.keys.iter().map(|(key, _)| key);
        let ordered: Vec<_> = keys().map(routing::ordered).collect();
        let hashed: Vec<_> = keys().map(|key| Key::hashed(key).point()).collect();
        let zero = keys()
            .all(|key| key.word().is_none())
            .then_some(routing::ZERO);
        let new = |name: &'static str, column, points: &[u64], zero, expression| Self {
            name,
            column,
            points: points.to_vec(),
            // A program cannot know the least and greatest hash that it will meet.
            span: match name.starts_with("ordered") {
                true => routing::span(points.iter().copied()),
                false => 0..=u64::MAX,
            },
            zero,
            expression,
        };
        if trace.columns == 1 {
            return Ok(vec![
                new("ordered", 0, &ordered, zero, "Key::ordered(&key)"),
                new("hashed", 0, &hashed, None, "Key::hashed(&key)"),
            ]);
        }
        let mut all = vec![
            new("ordered", 0, &ordered, zero, "Key::ordered(&from)"),
            new("hashed", 0, &hashed, None, "Key::hashed(&from)"),
            new("ordered-to", 1, &ordered, zero, "Key::ordered(&to)"),
            new("hashed-to", 1, &hashed, None, "Key::hashed(&to)"),
        ];
        if trace.rows >= 2 * TRAINING_ROWS {
            let (mut recording, mut bases) = (Recording::new(), Vec::new());
            trace.replay(TRAINING_ROWS, |row| {
                recording.push(row.footprint().iter().copied());
                bases.push(Key::from(hashed[row.key(0)]));
            })?;
            let learned = LearnedKeys::learn(&recording, bases);
            let points = Vec::from_iter(hashed.iter().map(|&base| learned.key_of(base).point()));
            all.push(new(
                "learned",
                0,
                &points,
                None,
                "learned.key_of(Key::hashed(&from))",
            ));
        }
        Ok(all)
    }

    pub(super) fn point(&self, row: &Row) -> u64 {
        self.points[row.key(self.column)]
    }

    /// The points of an even sample of the rows.
    pub(super) fn spread(&self, trace: &mut Trace) -> Result<KeySpread> {
        let (mut points, mut seen) = (Vec::new(), 0_u64);
        let every = trace.rows.div_ceil(POINTS_SAMPLED);
        trace.replay(trace.rows, |row| {
            points.extend(seen.is_multiple_of(every).then(|| self.point(row)));
            seen += 1;
        })?;
        Ok(KeySpread::new(points, self.zero))
    }

    /// The lines that select this function and `scheduler` in a program.
    pub(super) fn rust(&self, scheduler: Scheduler, workers: usize) -> String {
        let mut rust = format!(
            "let executor = Executor::builder()\n    .workers({workers})\n    \
             .scheduler(Scheduler::{scheduler:?})\n"
        );
        if scheduler != Scheduler::RoundRobin {
            rust += &format!("    .key_range({})\n", self.rust_of_span());
        }
        rust += "    .build()?;\n";
        if self.name == "learned" {
            rust += "let recording = tune::Recording::of(&sample, transaction)?;\n\
                     let bases = sample.iter().map(|row| Key::hashed(&row.from));\n\
                     let learned = tune::LearnedKeys::learn(&recording, bases);\n";
        }
        rust + &format!("executor.execute({}, move |tx| ...);", self.expression)
    }

    fn rust_of_span(&self) -> String {
        let ends = [self.span.start(), self.span.end()];
        match ends.map(|&point| self.zero.and(TraceKey::number_at(point))) {
            [Some(low @ 0..), Some(high)] => format!("{low}..={high}"),
            [Some(low), Some(high)] => {
                format!("Key::signed({low}).point()..=Key::signed({high}).point()")
            }
            _ if !self.name.starts_with("ordered") => "0..=u64::MAX".to_owned(),
            _ => "Key::ordered(&least).point()..=Key::ordered(&greatest).point()".to_owned(),
        }
    }
}
