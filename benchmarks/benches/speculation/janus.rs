//! The Janus paper's Figures 9 to 11, on models of its five applications.

use std::hint::black_box;
use std::time::Instant;

use keylane::speculate::{Detector, Outcome, Rules, Speculation};
use keylane::{Executor, Tx, TxResult, atomically};
use keylane_benchmarks::options::Options;
use keylane_benchmarks::sheet::{Sheet, figure, verdict};
use keylane_benchmarks::threads::builder;
use keylane_benchmarks::turns::medians;
use serde_json::json;

use crate::programs::{Colouring, Drawing, FileSync, Program, Saturation, Scanner};
use crate::{steps_per_microsecond, work};

const TRAINING_TASKS: usize = 100;
const TASKS: usize = 10_000;
const TIMED_TASKS: usize = 1_000;
/// The time that a task spends on its own data, which the models otherwise leave out.
const OWN_MICROS: [f64; 2] = [0.0, 50.0];

macro_rules! for_each_program {
    ($function:ident($($argument:expr),*)) => {[
        $function::<FileSync>($($argument),*),
        $function::<Colouring>($($argument),*),
        $function::<Saturation>($($argument),*),
        $function::<Scanner>($($argument),*),
        $function::<Drawing>($($argument),*),
    ]};
}

/// A program with its input, and how many steps of its own each task takes.
struct Case<P> {
    program: P,
    tasks: Vec<usize>,
    steps: u64,
}

impl<P: Program> Case<P> {
    fn new(tasks: usize, steps: u64) -> Self {
        Self {
            program: P::new(tasks),
            tasks: Vec::from_iter(0..tasks),
            steps,
        }
    }

    fn task(&self, task: usize, tx: &mut Tx<'_>) -> TxResult<i64> {
        black_box(work(task as u64, self.steps));
        self.program.task(task, tx)
    }

    fn run_loop(&self) -> Vec<i64> {
        let run = |&task: &usize| atomically(|tx| self.task(task, tx)).expect("no task fails");
        self.tasks.iter().map(run).collect()
    }

    /// Every detector gets rules trained for it, and the relaxations that the paper's user declares.
    fn settings(&self, detector: Detector) -> Speculation {
        let (mut rules, small) = (Rules::new(), Self::new(TRAINING_TASKS, 0));
        rules.train_for(detector, &small.tasks, |&task, tx| small.task(task, tx));
        let settings = Speculation::in_order().detector(detector).rules(rules);
        self.program.relax(settings)
    }

    /// Returns the seconds too. It checks the results and the state against the loop's.
    fn speculate(&self, executor: &Executor, settings: &Speculation) -> (Outcome<i64>, f64) {
        let start = Instant::now();
        let outcome = settings.run(executor, &self.tasks, |&task, tx| self.task(task, tx));
        let (seconds, outcome) = (start.elapsed().as_secs_f64(), outcome.expect("it runs"));
        let serial = Self::new(self.tasks.len(), 0);
        let results = outcome
            .results
            .iter()
            .map(|result| result.as_ref().ok().copied());
        assert!(results.eq(serial.run_loop().into_iter().map(Some)));
        let states = atomically(|tx| Ok([self.program.state(tx)?, serial.program.state(tx)?]));
        let [ours, expected] = states.expect("it only reads");
        assert!(ours == expected);
        (outcome, seconds)
    }
}

fn count<P: Program>(detector: Detector) -> Outcome<i64> {
    let (case, executor) = (
        Case::<P>::new(TASKS, 0),
        builder().build().expect("it starts"),
    );
    let settings = case.settings(detector).without_pauses();
    let (outcome, _) = case.speculate(&executor, &settings);
    assert_eq!(outcome.guesses, TASKS as u64);
    outcome
}

fn means<const N: usize>(rows: [[f64; N]; 5]) -> [f64; N] {
    std::array::from_fn(|column| rows.iter().map(|row| row[column]).sum::<f64>() / 5.0)
}

fn retries_of<P: Program>(sheet: &mut Sheet) -> [f64; 2] {
    let detectors = [Detector::WriteSets, Detector::Sequences];
    let shares = detectors.map(|detector| count::<P>(detector).retries as f64 / TASKS as f64);
    sheet.row(json!([P::NAME[0], P::NAME[1], shares[0], shares[1], null]));
    shares
}

pub(crate) fn retries(_: &Options) -> Sheet {
    let mut sheet = Sheet::new(
        "The Janus paper's Figure 10: retries for each task. These are models of its five \
         applications, trained on 100 tasks and run in order on 10,000. Pauses are off, and both \
         detectors get the same relaxations. A task here runs again at most once, where the \
         paper's may several times. Its guess is up to a round of 32 tasks or more old, where the \
         paper's is as old as there are threads, and that costs write sets the most. The paper \
         reports 1.51 and 0.07 on 8 threads.",
        &[
            "modelled on",
            "patterns",
            "write sets",
            "sequences",
            "target",
        ],
    );
    let [baseline, ours] = means(for_each_program!(retries_of(&mut sheet)));
    let fewer = baseline / ours;
    let judged = verdict(fewer >= 22.0, "22×");
    let ours = format!("{}: {fewer:.0}× fewer", figure(ours));
    sheet.row(json!(["mean", "", baseline, ours, judged]));
    sheet
}

fn misses_of<P: Program>(sheet: &mut Sheet) -> [f64; 2] {
    let outcomes = [Detector::ConcreteSequences, Detector::Sequences].map(count::<P>);
    let [without, with] =
        (outcomes.each_ref()).map(|it| format!("{} of {}", it.misses, it.lookups));
    sheet.row(json!([P::NAME[0], without, with, null]));
    outcomes.map(|it| 100.0 * it.misses as f64 / it.lookups.max(1) as f64)
}

pub(crate) fn misses(_: &Options) -> Sheet {
    let mut sheet = Sheet::new(
        "Figure 11, in runs like those: the distinct lookups that found no trained rule. Without \
         abstraction a task's own steps are not folded, but the earlier tasks' writes still are. \
         The paper reports 38% and under 17%.",
        &[
            "modelled on",
            "without abstraction",
            "with abstraction",
            "target",
        ],
    );
    let [without, with] = means(for_each_program!(misses_of(&mut sheet)));
    let judged = verdict(with < 17.0, "17%");
    sheet.row(json!([
        "mean",
        format!("{without:.1}%"),
        format!("{with:.1}%"),
        judged
    ]));
    sheet
}

/// A detector, and whether it may pause. `None` is the loop.
const VERSIONS: [Option<(Detector, bool)>; 5] = [
    None,
    Some((Detector::WriteSets, false)),
    Some((Detector::ConcreteSequences, false)),
    Some((Detector::Sequences, false)),
    Some((Detector::Sequences, true)),
];

fn speedups_of<P: Program>(sheet: &mut Sheet, steps: u64, options: &Options) -> [f64; 5] {
    let executor = builder().build().expect("it starts");
    let seconds = medians(VERSIONS, options, |version| {
        let case = Case::<P>::new(TIMED_TASKS, steps);
        let Some((detector, may_pause)) = *version else {
            let start = Instant::now();
            black_box(case.run_loop());
            return start.elapsed().as_secs_f64();
        };
        let settings = case.settings(detector);
        let settings = if may_pause {
            settings
        } else {
            settings.without_pauses()
        };
        case.speculate(&executor, &settings).1
    });
    let mut figures = seconds.map(|version| seconds[0] / version);
    figures[0] = seconds[0] * 1e6 / TIMED_TASKS as f64;
    add_row(sheet, P::NAME[0], figures);
    figures
}

fn add_row(
    sheet: &mut Sheet,
    name: &str,
    [micros, write_sets, concrete, folded, default]: [f64; 5],
) {
    sheet.row(json!([name, micros, write_sets, concrete, folded, default]));
}

pub(crate) fn speedups(options: &Options) -> Sheet {
    let mut sheet = Sheet::new(
        "Figure 9: speed on 2 workers over a loop that makes each of 1,000 tasks a transaction. A \
         loop on plain data would be faster still. The models only access shared data, so they are \
         timed as they are, and then with 50 µs of modelled work of its own in each task. Pauses are \
         off but in the last column. The paper reports 0.6 for write sets and 1.5 for sequences, on \
         8 threads.",
        &[
            "modelled on",
            "µs a task",
            "write sets",
            "sequences, no abstraction",
            "sequences",
            "default settings",
        ],
    );
    for micros in OWN_MICROS {
        let steps = (micros * steps_per_microsecond()) as u64;
        let rows = for_each_program!(speedups_of(&mut sheet, steps, options));
        add_row(&mut sheet, "mean", means(rows));
    }
    sheet
}
