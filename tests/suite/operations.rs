//! Named operations: the rules admit only what brute force admits, and bad caches are refused.

use std::borrow::Cow;
use std::collections::BTreeSet;

use keylane::operation::{
    Add, Clear, Contains, Description, Insert, Load, Operation, Remove, Store,
};
use keylane::speculate::{Detector, Outcome, Rules, Speculation};
use keylane::{
    Error, Executor, Key, Tx, TxArray, TxCell, TxHashMap, TxResult, TxTreeMap, atomically,
};

use crate::common::watchdog;

fn executor(workers: usize) -> Executor {
    Executor::builder().workers(workers).build().unwrap()
}

fn random(seed: impl std::hash::Hash, bound: u64) -> u64 {
    Key::hashed(seed).point() % bound
}

/// A user's own operation, which may panic.
struct Halve;

impl Operation<i64> for Halve {
    type Output = ();

    fn apply(&self, value: &mut Cow<'_, i64>) {
        if **value == 3 {
            std::panic::resume_unwind(Box::new("three"));
        }
        *value.to_mut() /= 2;
    }

    fn describe(&self, (): &(), description: &mut Description) {
        description.update(());
    }
}

/// Runs the sequence that `seed` stands for, and returns what it read.
fn sequence(cell: &TxCell<i64>, seed: u64, tx: &mut Tx) -> TxResult<Vec<i64>> {
    let mut seen = Vec::new();
    for step in 0..random(seed, 10) {
        let argument = random((seed, step, 0), 3) as i64 - 1;
        match random((seed, step, 1), 6) {
            0 | 1 => seen.push(cell.apply(tx, Load)?),
            2 => cell.apply(tx, Store(argument))?,
            _ => cell.apply(tx, Add(argument))?,
        }
    }
    Ok(seen)
}

/// A pair that was admitted ran on the first state, so its reads would show a wrong admission.
#[test]
fn no_rule_admits_a_pair_that_brute_force_shows_to_conflict() {
    let _watchdog = watchdog();
    let (executor, mut rules, scratch) = (executor(2), Rules::new(), TxCell::new(0));
    let seeds: Vec<u64> = (0..300).collect();
    rules.train(&seeds, |&seed, tx| sequence(&scratch, seed, tx));
    let (mut admitted, mut conflicting) = (0, 0);
    for case in 0..1_500 {
        let (pair, start) = ([2 * case, 2 * case + 1], case as i64 % 3 - 1);
        let [ours, serial, alone] = [(); 3].map(|()| TxCell::new(start));
        let speculation = match case % 2 {
            0 => Speculation::in_order().rules(rules.clone()),
            _ => Speculation::in_order(),
        };
        let outcome = speculation.run(&executor, &pair, |&seed, tx| sequence(&ours, seed, tx));
        let outcome = outcome.unwrap();
        let after = pair.map(|seed| atomically(|tx| sequence(&serial, seed, tx)).unwrap());
        let conflicts = after[1] != atomically(|tx| sequence(&alone, pair[1], tx)).unwrap();
        assert!(!conflicts || outcome.retries == 1, "case {case}");
        assert_eq!(outcome.results[1].as_ref().unwrap(), &after[1]);
        assert!(atomically(|tx| Ok(ours.get(tx)? == serial.get(tx)?)).unwrap());
        admitted += u64::from(outcome.lookups == 1 && outcome.retries == 0);
        conflicting += u64::from(conflicts);
    }
    assert!(
        admitted > 300 && conflicting > 200,
        "{admitted} {conflicting}"
    );
}

struct World {
    counters: TxArray<i64>,
    set: TxCell<BTreeSet<u64>>,
    hashed: TxHashMap<u64, i64>,
    ordered: TxTreeMap<u64, i64>,
}

impl World {
    fn new(size: u64) -> Self {
        Self {
            counters: (0..size).map(|_| 0).collect(),
            set: TxCell::default(),
            hashed: TxHashMap::new(),
            ordered: TxTreeMap::new(),
        }
    }

    /// Mostly named operations, mixed with plain ones as often as `plain` in 100.
    fn task(&self, seed: u64, plain: u64, tx: &mut Tx) -> TxResult<i64> {
        let mut seen = 0;
        for step in 0..random(seed, 8) {
            let key = random((seed, step / 3), self.counters.len() as u64);
            let (index, amount) = (key as usize, (seen + step as i64) % 3 - 1);
            let kind = match random((seed, step, 1), 100) < plain {
                true => 20 + random((seed, step, 2), 7),
                false => random((seed, step, 2), 20),
            };
            seen += match kind {
                0 | 1 => self.counters.apply(tx, index, Load)?,
                2 => self.counters.apply(tx, index, Store(amount)).map(|()| 0)?,
                3..6 => self.counters.apply(tx, index, Add(amount)).map(|()| 0)?,
                6 => self.counters.apply(tx, index, Halve).map(|()| 0)?,
                7 => self.set.apply(tx, Insert(key)).map(|()| 0)?,
                8 => self.set.apply(tx, Remove(key)).map(|()| 0)?,
                9 | 10 => self.set.apply(tx, Contains(key))?.into(),
                11 if seen == 0 => self.set.apply(tx, Clear).map(|()| 0)?,
                12 => self.hashed.apply(tx, key, Add(amount)).map(|()| 0)?,
                13 => self.hashed.apply(tx, key, Store(None)).map(|()| 0)?,
                14 => self.hashed.apply(tx, key, Load)?.unwrap_or(7),
                15 => self
                    .ordered
                    .apply(tx, key, Store(Some(amount)))
                    .map(|()| 0)?,
                16 => self.ordered.apply(tx, key, Add(amount)).map(|()| 0)?,
                17 => self.ordered.apply(tx, key, Load)?.unwrap_or(7),
                18 if seen == 1 => tx.abort("one")?,
                20 => self.counters.get(tx, index)?,
                21 => self.counters.set(tx, index, 3).map(|()| 0)?,
                22 => self.counters.update(tx, index, |n| *n ^= 1).map(|()| 0)?,
                23 => self.set.modify(tx, |set| set.insert(key))?.into(),
                24 => self.hashed.remove(tx, &key)?.unwrap_or(5),
                25 => self.ordered.put(tx, key, seen).map(|()| 0)?,
                26 => self.ordered.len(tx)? as i64,
                _ => 0,
            };
        }
        Ok(seen)
    }

    fn state(&self) -> String {
        let state = atomically(|tx| {
            let hashed = self.hashed.iter(tx)?.collect::<TxResult<BTreeSet<_>>>()?;
            let ordered = self.ordered.iter(tx)?.collect::<TxResult<Vec<_>>>()?;
            Ok((
                self.counters.to_vec(tx)?,
                self.set.get(tx)?,
                hashed,
                ordered,
            ))
        });
        format!("{state:?}")
    }
}

#[test]
fn ordered_runs_and_training_equal_the_loop() {
    let _watchdog = watchdog();
    let (mut rules, mut lookups) = (Rules::new(), 0);
    for case in 0..36_u64 {
        let (size, plain) = (
            [3, 40, 400][case as usize % 3],
            [0, 4][case as usize / 3 % 2],
        );
        let seeds: Vec<u64> = (case * 1_000..).take(400).collect();
        let (ours, serial) = (World::new(size), World::new(size));
        let always = Speculation::in_order().without_pauses();
        let speculation = match case / 6 % 3 {
            0 if case % 2 == 0 => always.detector(Detector::ConcreteSequences),
            0 => always,
            1 => always.rules(rules.clone()),
            _ => always.detector(Detector::WriteSets),
        };
        let results = if case < 2 {
            rules.train(&seeds, |&seed, tx| ours.task(seed, plain, tx))
        } else {
            let on = executor([2, 8][case as usize / 18]);
            let outcome = speculation.run(&on, &seeds, |&seed, tx| ours.task(seed, plain, tx));
            lookups += outcome.as_ref().unwrap().lookups;
            outcome.unwrap().results
        };
        for (&seed, result) in seeds.iter().zip(results) {
            let expected = atomically(|tx| serial.task(seed, plain, tx));
            assert_eq!(format!("{result:?}"), format!("{expected:?}"), "{seed}");
        }
        assert_eq!(ours.state(), serial.state(), "case {case}");
    }
    assert!(lookups > 100, "{lookups}");
}

/// Opens `depth` nested items, looks at the total in each, and closes them.
fn nest(open: &TxCell<i64>, depth: i64, tx: &mut Tx) -> TxResult<i64> {
    if depth == 0 {
        return Ok(0);
    }
    open.apply(tx, Add(depth))?;
    let seen = open.apply(tx, Load)? + nest(open, depth - 1, tx)?;
    open.apply(tx, Add(-depth)).map(|()| seen)
}

#[test]
fn short_training_serves_long_sequences_and_a_miss_falls_back_to_write_sets() {
    let _watchdog = watchdog();
    let (open, mut trained) = (TxCell::new(0), Rules::new());
    trained.train(&[1, 2], |&depth, tx| nest(&open, depth, tx));
    let run = |speculation: Speculation| {
        let speculation = speculation.without_pauses();
        let outcome = speculation.run(&executor(2), &[30; 20], |&n, tx| nest(&open, n, tx));
        let Outcome {
            retries,
            lookups,
            misses,
            ..
        } = outcome.unwrap();
        (retries, lookups, misses)
    };
    assert_eq!(run(Speculation::in_order().rules(trained)), (0, 1, 0));
    assert_eq!(run(Speculation::in_order()), (0, 1, 1));
    // Write sets admit only a round's first task. A round ends by time, but has at least two.
    let falls_back = |speculation| {
        let counts = run(speculation);
        assert!(matches!(counts, (10..=19, 1, 1)), "{counts:?}");
    };
    falls_back(Speculation::in_order().rules(Rules::new()));

    // With no abstraction, the rules serve only sequences as short as those of the training.
    let (mut concrete, detector) = (Rules::new(), Detector::ConcreteSequences);
    concrete.train_for(detector, &[1, 2], |&depth, tx| nest(&open, depth, tx));
    let speculation = Speculation::in_order().detector(detector).rules(concrete);
    let short = speculation.run(&executor(2), &[2; 20], |&n, tx| nest(&open, n, tx));
    assert_eq!(short.unwrap().retries, 0);
    falls_back(speculation);
}

#[test]
fn the_elements_of_a_set_and_the_entries_of_a_leaf_are_separate_places() {
    let _watchdog = watchdog();
    let (set, map) = (TxCell::new(BTreeSet::new()), TxTreeMap::<u64, i64>::new());
    let keys: Vec<u64> = (0..30).collect();
    let speculation = Speculation::in_order().without_pauses();
    let outcome = speculation.run(&executor(2), &keys, |&key, tx| {
        let is_new = !set.apply(tx, Contains(key))? && map.apply(tx, key, Load)?.is_none();
        set.apply(tx, Insert(key))?;
        map.apply(tx, key, Add(1)).map(|()| is_new)
    });
    let outcome = outcome.unwrap();
    // A round that ends by time leaves some guesses to be made again.
    assert!(outcome.guesses >= 30, "{}", outcome.guesses);
    assert_eq!(outcome.retries, 0);
    assert!(outcome.results.into_iter().all(Result::unwrap));
}

const SAMPLE: &str = include_str!("../samples/rules-v1.txt");

#[test]
fn the_first_format_opens_also_as_windows_saves_it() {
    let rules: Rules = SAMPLE.parse().unwrap();
    assert_eq!(rules.to_string().lines().count(), 6);
    assert_eq!(rules.to_string().parse::<Rules>().unwrap(), rules);
    let saved = format!("\u{feff}{}\r\n", SAMPLE.replace('\n', " \r\n"));
    assert_eq!(saved.parse::<Rules>().unwrap(), rules);
}

#[test]
fn damaged_or_foreign_rules_are_refused_by_cause() {
    let long = format!("{}/ select", "add select ".repeat(500));
    for (text, cause) in [
        (String::new(), "do not start"),
        ("{\"rules\": []}".into(), "do not start"),
        (SAMPLE.replace("rules 1", "rules 2"), "format 2"),
        (SAMPLE.replace("never", "always"), "line 5: the rule is not"),
        (
            SAMPLE.replace("add /", "sub /"),
            "line 4: this is not a rule",
        ),
        (SAMPLE.replace("add / select", &long), "too long"),
        (SAMPLE.replace("add / select: cancels\n", ""), "count"),
        (SAMPLE.repeat(2), "follows the end"),
    ] {
        let refused = text.parse::<Rules>();
        assert!(
            matches!(&refused, Err(Error::Invalid(why)) if why.contains(cause)),
            "{refused:?}"
        );
    }
    for length in 0..SAMPLE.trim_end().len() {
        assert!(SAMPLE[..length].parse::<Rules>().is_err(), "{length}");
    }
}
