//! Child transactions and weak tasks.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;

use keylane::{Error, Executor, Tx, TxArray, TxCell, TxHashMap, TxResult, TxTreeMap, atomically};

use crate::common::*;

/// Runs `body` on worker 0 while the others are idle.
fn run<R: Send>(
    executor: &Executor,
    body: impl Fn(&mut Tx) -> TxResult<R> + Sync,
) -> Result<R, Error> {
    executor.scope(|scope| scope.submit(0, &body).wait())?
}

/// Two children, each given its number.
fn fork(tx: &mut Tx, child: impl Fn(&mut Tx, usize) -> TxResult<()> + Sync) -> TxResult<usize> {
    let child = &child;
    let aborts =
        tx.finish(|children| (0..2).for_each(|n| children.start(move |tx, _| child(tx, n))));
    aborts.map(|aborts| aborts.len())
}

fn add(tx: &mut Tx, cell: &TxCell<u64>, amount: u64) -> TxResult<()> {
    cell.modify(tx, |count| *count += amount)
}

fn conflicts_of_roots(executor: &Executor) -> u64 {
    let stats = executor.stats();
    stats.conflicts - stats.nested_conflicts
}

#[test]
fn children_and_grandchildren_really_run_in_parallel() -> Outcome {
    let _watchdog = watchdog();
    let (executor, marks) = (one_key_each(4).build()?, TxArray::from_fn(4, |_| false));
    let all = Count::default();
    run(&executor, |tx| {
        fork(tx, |tx, high| {
            let mark = |tx: &mut Tx, low| marks.set(tx, 2 * high + low, true).map(|()| all.meet(4));
            fork(tx, mark).map(drop)
        })
    })?;
    assert_eq!((now(|tx| marks.to_vec(tx)), all.get()), (vec![true; 4], 4));
    Ok(())
}

#[test]
fn siblings_that_each_need_the_others_data_both_commit() -> Outcome {
    let _watchdog = watchdog();
    let (executor, both) = (one_key_each(2).build()?, Count::default());
    let cells = [TxCell::new(0), TxCell::new(0)];
    run(&executor, |tx| {
        fork(tx, |tx, n| {
            add(tx, &cells[n], 1)?;
            both.meet(2);
            add(tx, &cells[1 - n], 10)
        })
    })?;
    assert_eq!(cells.each_ref().map(|cell| now(|tx| cell.get(tx))), [11; 2]);
    assert!((3..=4).contains(&both.get()), "{} attempts", both.get());
    assert_eq!(executor.stats().nested_conflicts, 1);
    Ok(())
}

#[test]
fn a_blocked_child_goes_to_the_sibling_that_it_met_while_the_others_go_on() -> Outcome {
    let _watchdog = watchdog();
    let (executor, steps) = (one_key_each(2).build()?, &Count::default());
    let threads = &TxArray::from_fn(3, |_| None);
    let (cell, here) = (&TxCell::new(0), || Some(thread::current().id()));
    run(&executor, |tx| {
        tx.finish(|children| {
            children.start(move |tx, _| {
                add(tx, cell, 1)?;
                steps.meet(2);
                threads.set(tx, 0, here())
            });
            children.start(move |tx, _| {
                steps.wait_for(1);
                add(tx, cell, 10)?;
                threads.set(tx, 1, here())
            });
            children.start(move |tx, _| threads.set(tx, 2, here()).map(|()| steps.meet(2)));
        })
    })?;
    let (threads, stats) = (now(|tx| threads.to_vec(tx)), executor.stats());
    assert!(threads[0] == threads[1] && threads[1] != threads[2]);
    assert_eq!(now(|tx| cell.get(tx)), 11);
    assert_eq!(
        (
            stats.conflicts,
            stats.nested_conflicts,
            stats.nested_committed
        ),
        (1, 1, 3)
    );
    Ok(())
}

#[test]
fn writes_that_pass_from_sibling_to_sibling_roll_back_in_order() -> Outcome {
    let _watchdog = watchdog();
    let (executor, both) = (one_key_each(2).build()?, &Count::default());
    let cells = &[TxCell::new(0), TxCell::new(0)];
    let result = run(&executor, |tx| {
        tx.finish(|children| {
            for n in 0..2 {
                children.start(move |tx, siblings| {
                    siblings.start(move |tx, _| cells.iter().try_for_each(|it| add(tx, it, 10)));
                    add(tx, &cells[n], 1).map(|()| both.meet(2))
                });
            }
        })?;
        assert_eq!([cells[0].get(tx)?, cells[1].get(tx)?], [21; 2]);
        tx.abort::<()>("as planned")
    });
    assert!(matches!(result, Err(Error::Aborted(_))));
    assert_eq!(cells.each_ref().map(|cell| now(|tx| cell.get(tx))), [0; 2]);
    Ok(())
}

#[test]
fn a_child_that_has_read_much_of_its_parents_data_keeps_a_sibling_from_writing_it() -> Outcome {
    let _watchdog = watchdog();
    let (executor, steps) = (one_key_each(2).build()?, Count::default());
    let array = TxArray::from_fn(2_000, |_| 0);
    let last = run(&executor, |tx| {
        (0..2_000).try_for_each(|index| array.set(tx, index, 1))?;
        fork(tx, |tx, n| {
            if n == 1 {
                steps.wait_for(1);
                let written = array.set(tx, 1_999, 2);
                steps.add();
                return written;
            }
            let before = array.to_vec(tx)?;
            steps.meet(2);
            assert_eq!(array.to_vec(tx)?, before);
            Ok(())
        })?;
        array.get(tx, 1_999)
    })?;
    assert_eq!((last, executor.stats().nested_conflicts), (2, 1));
    Ok(())
}

#[test]
fn a_conflict_with_a_task_below_a_sibling_waits_for_that_whole_sibling() -> Outcome {
    let _watchdog = watchdog();
    let (executor, steps) = (one_key_each(3).build()?, Count::default());
    let (cell, seen) = (TxCell::new(0), TxCell::new(None));
    let aborts = run(&executor, |tx| {
        fork(tx, |tx, n| {
            if n == 1 {
                steps.wait_for(1);
                let value = cell.get(tx);
                steps.add();
                return seen.set(tx, Some(value?));
            }
            fork(tx, |tx, n| match n {
                0 => add(tx, &cell, 1).map(|()| steps.meet(2)),
                _ => Ok(()),
            })?;
            tx.abort("as planned")
        })
    })?;
    // The grandchild committed, but only into a child that then aborted.
    assert_eq!(
        (aborts, now(|tx| seen.get(tx)), steps.get()),
        (1, Some(0), 3)
    );
    Ok(())
}

#[test]
fn children_read_and_take_over_what_an_ancestor_wrote() -> Outcome {
    let _watchdog = watchdog();
    let (executor, both) = (one_key_each(2).build()?, Count::default());
    let (shared, own) = (TxCell::new(0), [TxCell::new(0), TxCell::new(0)]);
    let seen = run(&executor, |tx| {
        shared.set(tx, 5)?;
        own.iter().try_for_each(|cell| cell.set(tx, 100))?;
        fork(tx, |tx, n| {
            let amount = shared.get(tx)?;
            add(tx, &own[n], amount).map(|()| both.meet(2))
        })?;
        Ok([own[0].get(tx)?, own[1].get(tx)?, shared.replace(tx, 0)?])
    })?;
    assert_eq!((seen, both.get()), ([105, 105, 5], 2));
    Ok(())
}

#[test]
fn a_conflict_with_an_unrelated_task_delegates_the_whole_family() -> Outcome {
    let _watchdog = watchdog();
    let executor = one_key_each(3).build()?;
    let cells = &[TxCell::new(0), TxCell::new(0), TxCell::new(0)];
    executor.scope(|scope| {
        let owner = cells[1].clone();
        let _hold = hold_after(&executor, 1, move |tx| owner.set(tx, 10));
        scope.execute(0, |tx| {
            add(tx, &cells[2], 1)?;
            fork(tx, |tx, n| add(tx, &cells[n], 1))
        });
        until(|| conflicts_of_roots(&executor) == 1);
    })?;
    assert_eq!(
        cells.each_ref().map(|cell| now(|tx| cell.get(tx))),
        [1, 11, 1]
    );
    assert_eq!(conflicts_of_roots(&executor), 1);
    Ok(())
}

#[test]
fn a_committed_child_stays_hidden_and_its_parents_abort_undoes_it() -> Outcome {
    let _watchdog = watchdog();
    let (executor, steps) = (one_key_each(3).build()?, &Count::default());
    let (cells, both) = (&[TxCell::new(0), TxCell::new(0)], &Count::default());
    let seen = executor.scope(|scope| {
        scope.execute(0, |tx| {
            fork(tx, |tx, n| add(tx, &cells[n], 1).map(|()| both.meet(2)))?;
            steps.meet(2);
            tx.abort::<()>("as planned")
        });
        steps.wait_for(1);
        let reader = scope.submit(1, |tx| Ok([cells[1].get(tx)?, cells[0].get(tx)?]));
        until(|| executor.stats().conflicts == 1);
        steps.add();
        reader.wait()
    })??;
    assert_eq!(seen, [0, 0]);
    Ok(())
}

#[test]
fn a_childs_abort_undoes_only_itself_and_its_panic_undoes_all() -> Outcome {
    let _watchdog = watchdog();
    let (executor, sum) = (builder().build()?, TxCell::new(0));
    let family = |tx: &mut Tx, panics: bool| {
        add(tx, &sum, 1)?;
        tx.finish(|children| {
            children.start(|tx, _| add(tx, &sum, 10));
            children.start(|tx, siblings| {
                siblings.start(|tx, _| add(tx, &sum, 1_000));
                add(tx, &sum, 100)?;
                if panics {
                    blow_up()
                } else {
                    tx.abort("no room")
                }
            });
        })
    };
    assert!(matches!(
        run(&executor, |tx| family(tx, true)),
        Err(Error::Panicked(_))
    ));
    let aborts = run(&executor, |tx| family(tx, false))?;
    assert_eq!(
        Vec::from_iter(aborts.iter().map(|it| it.to_string())),
        ["no room"]
    );
    assert_eq!(now(|tx| sum.get(tx)), 11);
    Ok(())
}

#[test]
fn what_a_child_leaves_for_after_the_commit_follows_the_root() -> Outcome {
    let _watchdog = watchdog();
    let (executor, runs) = (builder().build()?, &AtomicU64::new(0));
    for (commits, due) in [(true, 8 * 101), (false, 8 * 10_000)] {
        executor.scope(|scope| {
            scope.execute(0, move |tx| {
                tx.finish(|children| {
                    for _ in 0..8 {
                        children.start(|tx, _| {
                            tx.on_commit(|| _ = runs.fetch_add(1, Relaxed));
                            tx.spawn(1, |_| Ok(runs.fetch_add(100, Relaxed)));
                            tx.on_abort(|| _ = runs.fetch_add(10_000, Relaxed));
                            Ok(())
                        });
                    }
                })?;
                assert_eq!(runs.load(Relaxed), 0);
                if commits {
                    Ok(())
                } else {
                    tx.abort("as planned")
                }
            });
        })?;
        assert_eq!(runs.swap(0, Relaxed), due);
    }
    Ok(())
}

#[test]
fn a_childs_retry_parks_the_root() -> Outcome {
    let _watchdog = watchdog();
    let (executor, cells) = (builder().build()?, &[TxCell::new(1), TxCell::new(0)]);
    executor.scope(|scope| {
        scope.execute(0, |tx| {
            fork(tx, |tx, n| {
                if cells[n].replace(tx, 7)? == 0 {
                    tx.retry()
                } else {
                    Ok(())
                }
            })
        });
        executor.wait_idle();
        assert_eq!(
            (executor.stats().parked, now(|tx| cells[0].get(tx))),
            (1, 1)
        );
        now(|tx| cells[1].set(tx, 1));
    })?;
    assert_eq!(cells.each_ref().map(|cell| now(|tx| cell.get(tx))), [7; 2]);
    Ok(())
}

#[test]
fn nesting_past_the_limit_is_an_error_and_one_worker_reaches_it() -> Outcome {
    /// Passes an abort at the bottom up to the root.
    fn descend(tx: &mut Tx, levels: u32, depth: &TxCell<u64>) -> TxResult<()> {
        if levels == 0 {
            return Ok(());
        }
        add(tx, depth, 1)?;
        let mut aborts = tx.finish(|children| {
            children.start(|tx, _| descend(tx, levels - 1, depth));
            children.start(|_, _| Ok(()));
        })?;
        aborts.pop().map_or(Ok(()), |reason| tx.abort(reason))
    }
    let _watchdog = watchdog();
    for workers in [1, workers()] {
        let (executor, depth) = (builder().workers(workers).build()?, TxCell::new(0));
        run(&executor, |tx| descend(tx, 100, &depth))?;
        for levels in [101, u32::MAX] {
            let result = run(&executor, |tx| descend(tx, levels, &depth));
            assert!(matches!(result, Err(Error::Aborted(why)) if why.to_string().contains("100")));
        }
        assert_eq!(now(|tx| depth.get(tx)), 100);
    }
    Ok(())
}

#[test]
fn conflicts_stay_within_depth_times_commits_when_all_children_collide() -> Outcome {
    const DEPTH: u64 = 5;
    fn tree(tx: &mut Tx, levels: u64, sum: &TxCell<u64>, attempts: &AtomicU64) -> TxResult<()> {
        attempts.fetch_add(1, Relaxed);
        if levels > 0 {
            fork(tx, |tx, _| tree(tx, levels - 1, sum, attempts))?;
        }
        add(tx, sum, 1).map(|()| thread::yield_now())
    }
    let _watchdog = watchdog();
    let (executor, sum, attempts) = (builder().build()?, TxCell::new(0), AtomicU64::new(0));
    executor.for_each(
        &[0, 1, 2],
        |&key| key,
        |_, tx| tree(tx, DEPTH, &sum, &attempts),
    )?;
    let commits = 3 * ((2 << DEPTH) - 1);
    assert_eq!(now(|tx| sum.get(tx)), commits);
    assert!(attempts.into_inner() <= commits + (DEPTH + 1) * commits);
    // Otello counts a commit each time that a task reaches its end, and the roots as one level.
    let stats = executor.stats();
    assert!(stats.committed + stats.nested_committed >= commits);
    assert!(stats.conflicts <= (DEPTH + 1) * commits, "{stats:?}");
    Ok(())
}

#[test]
fn many_children_grow_the_same_maps_and_roll_back_together() -> Outcome {
    let _watchdog = watchdog();
    let (executor, census) = (builder().build()?, Census::default());
    let (hashed, ordered) = (TxHashMap::new(), TxTreeMap::new());
    for (commits, length) in [(false, 0), (true, 1_000), (false, 1_000)] {
        let result = run(&executor, |tx| {
            let (hashed, ordered, census) = (&hashed, &ordered, &census);
            tx.finish(|children| {
                for key in (0..1_000).map(|n| n * 7_919 % 1_000 + u64::from(!commits) * 500) {
                    children.start(move |tx, _| {
                        hashed.put(tx, key, census.make(key))?;
                        ordered.put(tx, key, census.make(key))
                    });
                }
            })?;
            if commits {
                Ok(())
            } else {
                tx.abort("as planned")
            }
        });
        assert_eq!(result.is_ok(), commits);
        assert_eq!(
            now(|tx| Ok([hashed.len(tx)?, ordered.len(tx)?])),
            [length; 2]
        );
        assert_eq!(census.alive(), 2 * length);
    }
    Ok(())
}

#[test]
fn a_large_array_is_backed_up_only_where_it_is_touched() -> Outcome {
    let _watchdog = watchdog();
    let (executor, census) = (builder().build()?, Census::default());
    let array = TxArray::from_fn(10_000, |_| census.make(0));
    let alive = run(&executor, |tx| {
        fork(tx, |tx, n| array.modify(tx, 9_999 * n, |it| it.0 = 1)).map(|_| census.alive())
    })?;
    assert_eq!(alive, 10_002);
    Ok(())
}

#[test]
fn weak_tasks_run_in_parallel_on_the_parents_locals_and_cannot_reach_shared_data() -> Outcome {
    let _watchdog = watchdog();
    let (executor, both) = (one_key_each(2).build()?, &Count::default());
    let halves = run(&executor, |tx| {
        let mut numbers = [0; 8];
        tx.finish(|children| {
            for (half, value) in numbers.chunks_mut(4).zip(1..) {
                children.start_weak(move || {
                    assert!(matches!(
                        atomically(|_| Ok(())),
                        Err(Error::InsideTransaction)
                    ));
                    both.meet(2);
                    half.fill(value);
                });
            }
        })?;
        Ok(numbers)
    })?;
    assert_eq!(halves, [1, 1, 1, 1, 2, 2, 2, 2]);

    let cell = TxCell::new(0);
    let result = run(&executor, |tx| {
        cell.set(tx, 1)?;
        let _ = tx.finish(|children| (0..4).for_each(|_| children.start_weak(blow_up)));
        Ok(())
    });
    assert!(matches!(result, Err(Error::Panicked(_))));
    assert_eq!(now(|tx| cell.get(tx)), 0);
    Ok(())
}
