//! Children on two threads.

use std::sync::Arc;

use super::bump_elsewhere;
use super::kit::{Counter, check, start};
use crate::atomically;
use crate::sync::Mutex;
use crate::sync::thread::JoinHandle;
use crate::tx::HelperPool;

/// One idle thread, which helps once.
#[derive(Default)]
struct Helper(Mutex<Option<JoinHandle<()>>>);

impl HelperPool for Helper {
    fn idle(&self) -> usize {
        usize::from(self.0.lock().is_none())
    }

    fn recruit(&self, task: Box<dyn FnOnce() + Send>) {
        *self.0.lock() = Some(start(task));
    }

    fn is_forced(&self) -> bool {
        true
    }
}

/// Runs a parent that writes `counter`, and has a child that reads it and two that write it.
fn run_children(counter: &Counter, aborts: bool) -> bool {
    let helper = Arc::new(Helper::default());
    let outcome = atomically(|tx| {
        tx.set_helper_pool(Some(helper.clone()));
        let before = counter.bump(tx)?;
        let aborted = tx.finish(|children| {
            children.start(|tx, _| counter.get(tx).map(drop));
            children.start(|tx, _| counter.bump(tx).map(drop));
            children.start(|tx, _| counter.bump(tx).map(drop));
        })?;
        tx.set_helper_pool(None);
        assert!(aborted.is_empty());
        assert_eq!(counter.get(tx)?, before + 3);
        if aborts { tx.abort("undo") } else { Ok(()) }
    });
    let thread = helper.0.lock().take();
    thread.expect("children were shared out").join().unwrap();
    assert!(!matches!(outcome, Err(crate::Error::Panicked(_))));
    outcome.is_ok()
}

#[test]
fn children_on_two_threads_roll_back_with_their_parent() {
    check(3, || {
        let counter = Counter::default();
        assert!(!run_children(&counter, true));
        assert_eq!(counter.total(), 0);
    });
}

#[test]
fn an_outsider_sees_nested_transactions_as_one_step() {
    check(1, || {
        let counter = Counter::default();
        let outsider = bump_elsewhere(&counter);
        assert!(run_children(&counter, false));
        assert!(matches!(outsider.join().unwrap(), 0 | 3));
        assert_eq!(counter.total(), 4);
    });
}

#[test]
fn a_whole_reader_keeps_its_siblings_from_writing() {
    check(2, || {
        let (helper, [first, second]) = (Arc::new(Helper::default()), <[Counter; 2]>::default());
        let outcome = atomically(|tx| {
            tx.set_helper_pool(Some(helper.clone()));
            first.bump(tx)?;
            second.bump(tx)?;
            tx.finish(|children| {
                children.start(|tx, _| {
                    first.get(tx)?;
                    assert_eq!(second.get(tx)?, second.get(tx)?);
                    Ok(())
                });
                children.start(|tx, _| second.bump(tx).map(drop));
            })?;
            tx.set_helper_pool(None);
            second.get(tx)
        });
        let thread = helper.0.lock().take();
        thread.expect("children were shared out").join().unwrap();
        assert_eq!(outcome.unwrap(), 2);
    });
}
