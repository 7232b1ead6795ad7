//! Each collection against the standard one, through commits, aborts and panics.

mod boxes;
mod everyday;
mod interior;
mod large;
mod maps;
mod parallel;
mod runs;
mod sequences;
mod unruly;

use keylane::{Error, Executor, Tx, TxResult, atomically};
use proptest::prelude::*;

use crate::common::*;

/// What becomes of a transaction's writes.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Fate {
    Commit,
    Abort,
    Panic,
    /// They are the first branch of an `or_else`, which retries.
    Withdrawn,
    /// They are a child's, which aborts.
    ChildAborts,
}

fn fates() -> impl Strategy<Value = Fate> {
    prop_oneof![
        6 => Just(Fate::Commit),
        1 => Just(Fate::Abort),
        1 => Just(Fate::Panic),
        1 => Just(Fate::Withdrawn),
        1 => Just(Fate::ChildAborts),
    ]
}

/// Runs `writes` to meet `fate`, on `executor` or else on this thread.
fn run_to(
    fate: Fate,
    executor: Option<&Executor>,
    writes: &(impl Fn(&mut Tx) -> TxResult<()> + Sync),
) {
    let body = |tx: &mut Tx| match fate {
        Fate::Commit => writes(tx),
        Fate::Abort => writes(tx).and_then(|()| tx.abort("as planned")),
        Fate::Panic => writes(tx).and_then(|()| blow_up()),
        Fate::Withdrawn => tx.or_else(|tx| writes(tx).and_then(|()| tx.retry()), |_| Ok(())),
        Fate::ChildAborts => {
            let aborts = tx.finish(|children| {
                children.start(|tx, _| writes(tx).and_then(|()| tx.abort("as planned")));
            })?;
            assert_eq!(aborts.len(), 1);
            Ok(())
        }
    };
    let result = match executor {
        Some(executor) => executor
            .scope(|scope| scope.submit(0, body).wait())
            .unwrap(),
        None => atomically(body),
    };
    match (fate, result) {
        (Fate::Abort, Err(Error::Aborted(_))) => {}
        (Fate::Panic, Err(Error::Panicked(panic))) if panic.message() == "on purpose" => {}
        (Fate::Commit | Fate::Withdrawn | Fate::ChildAborts, Ok(())) => {}
        (_, result) => panic!("{fate:?} ended with {result:?}"),
    }
}
