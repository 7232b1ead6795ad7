//! `keylane replay --hosts`.

use anyhow::Result;
use keylane_cluster::{Command, Entries, Outcome};
use keylane_distributions::{Column, Row, TraceKey};
use serde::{Deserialize, Serialize};

use super::words::{Action, Words};
use super::{Args, Summary, table};
use crate::cluster::{Job, Name};

#[derive(Serialize, Deserialize)]
struct Access(Name, Operation);

#[derive(Serialize, Deserialize)]
enum Operation {
    Count,
    Read,
    Write { row: u64 },
    Delete,
}

#[derive(Serialize, Deserialize)]
enum Effect {
    Hit,
    Missed,
    Wrote,
    Deleted,
}

impl Command for Access {
    type Key = Name;
    type Value = u64;
    type Output = Effect;

    fn keys(&self) -> impl IntoIterator<Item = &Name> {
        [&self.0]
    }

    fn position(key: &Name) -> u64 {
        key.position()
    }

    fn run(&self, entries: &mut Entries<Name, u64>) -> Outcome<Self> {
        let Self(key, operation) = self;
        let value = match (operation, entries.get(key)?) {
            (Operation::Read, Some(_)) => return Ok(Effect::Hit),
            (Operation::Read, None) => return Ok(Effect::Missed),
            (Operation::Delete, _) => return entries.remove(key).map(|_| Effect::Deleted),
            (Operation::Count, seen) => seen.unwrap_or(&0) + 1,
            (Operation::Write { row }, _) => *row,
        };
        entries.insert(key, value).map(|_| Effect::Wrote)
    }
}

pub(super) fn run(args: &Args, columns: &[Column], words: Option<&Words>) -> Result<()> {
    let job = Job {
        name: "replay".into(),
        file: &args.file,
        form: &args.form,
        columns,
        executor: args.executor,
        dump: (args.cluster).prepare_dump(args.dump.as_deref(), &args.file)?,
    };
    let parse = |row: Row<'_>| {
        let action = words.map_or(Ok(Action::Count), |words| words.action(row.field(1)));
        let operation = match action.map_err(|cause| row.error(cause))? {
            Action::Count => Operation::Count,
            Action::Read => Operation::Read,
            Action::Write => Operation::Write { row: row.number },
            Action::Delete => Operation::Delete,
        };
        Ok(Access(Name(TraceKey::new(row.field(0))), operation))
    };
    let totals = args.cluster.run(job, parse, |effect| effect as usize)?;
    let [hits, misses, writes, deletes] = totals.tally;
    let summary = Summary {
        rows: totals.rows,
        skipped: args.form.skipped(),
        reads: hits + misses,
        hits,
        writes,
        deletes,
        entries: totals.entries,
        conflicts: totals.conflicts,
        repartitions: totals.repartitions,
        seconds: totals.seconds,
        worker_committed: totals.worker_committed,
    };
    totals.part.print(&args.output, &summary, table(&summary))
}
