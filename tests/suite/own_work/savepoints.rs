use std::sync::mpsc;

use keylane::speculate::Speculation;
use keylane::{Error, Tx, TxArray, TxBox, TxCell, TxResult, atomically};

use crate::common::{Outcome, builder, now, until, watchdog};

#[derive(Debug, PartialEq)]
struct Overdrawn(i64);

fn withdraw(tx: &mut Tx, balance: &TxCell<i64>, sum: i64) -> TxResult<Result<i64, Overdrawn>> {
    tx.savepoint(|tx| {
        balance.modify(tx, |balance| *balance -= sum)?;
        let left = balance.get(tx)?;
        Ok(if left < 0 {
            Err(Overdrawn(-left))
        } else {
            Ok(left)
        })
    })
}

#[test]
fn a_refusal_takes_back_changes_callbacks_spawns_and_calls() -> Outcome {
    let _watchdog = watchdog();
    let (executor, (log, lines)) = (&builder().build()?, mpsc::channel());
    let (list, log) = (&TxBox::new(vec![]), &log);
    for refuses in [true, false] {
        now(|tx| {
            let _ = tx.savepoint(|tx| {
                list.update(tx, |list| list.push(1))?;
                tx.on_commit(|| log.send("callback").unwrap());
                tx.on_abort(|| log.send("abort").unwrap());
                tx.spawn(0, |tx| list.update(tx, |list| list.push(2)));
                let sender = log.clone();
                executor.execute(0, move |_| Ok(sender.send("call")));
                Ok(if refuses { Err(()) } else { Ok(()) })
            })?;
            assert_eq!(list.get_ref(tx).is_ok(), refuses);
            Ok(())
        });
        executor.wait_idle();
        let (due_list, due_lines) = match refuses {
            true => (vec![], vec![]),
            false => (vec![1, 2], vec!["callback", "call"]),
        };
        assert_eq!(now(|tx| list.get_ref(tx).cloned()), due_list);
        assert_eq!(Vec::from_iter(lines.try_iter()), due_lines);
    }
    Ok(())
}

#[test]
fn an_earlier_change_to_the_same_box_outlasts_a_refusal() {
    let list = TxBox::new(vec![]);
    now(|tx| {
        list.update(tx, |list| list.push(1))?;
        let _ = tx.savepoint(|tx| list.update(tx, |list| list.push(2)).map(Err::<(), _>))?;
        assert!(list.get_ref(tx).is_err());
        list.update(tx, |list| list.push(3))
    });
    assert_eq!(list.into_inner().unwrap(), [1, 3]);
}

#[test]
fn an_outer_refusal_takes_back_an_inner_success() {
    let balance = TxCell::new(10);
    let outcome = now(|tx| {
        tx.savepoint(|tx| {
            assert_eq!(withdraw(tx, &balance, 11)?, Err(Overdrawn(1)));
            assert_eq!(withdraw(tx, &balance, 7)?, Ok(3));
            withdraw(tx, &balance, 7)
        })
    });
    assert_eq!(
        (outcome, now(|tx| balance.get(tx))),
        (Err(Overdrawn(4)), 10)
    );
}

#[test]
fn an_abort_inside_is_not_turned_into_a_refusal() {
    let (balance, (log, lines)) = (TxCell::new(10), mpsc::channel());
    let outcome = atomically(|tx| {
        balance.set(tx, 0)?;
        tx.savepoint(|tx| {
            tx.on_abort(|| log.send(()).unwrap());
            Ok(tx.abort::<()>("no").map_err(drop))
        })
    });
    assert!(matches!(outcome, Err(Error::Aborted(_))) && lines.try_recv().is_ok());
    assert_eq!(now(|tx| balance.get(tx)), 10);
}

#[test]
fn a_retry_after_a_refusal_waits_for_what_the_refusal_read() -> Outcome {
    let _watchdog = watchdog();
    let (executor, first, second) = (builder().build()?, TxCell::new(0), TxCell::new(0));
    let accounts = [first.clone(), second.clone()];
    let paid = executor.submit(0, move |tx| {
        let pay = |tx: &mut Tx, from| withdraw(tx, from, 5)?.or_else(|_| tx.retry());
        tx.or_else(|tx| pay(tx, &accounts[0]), |tx| pay(tx, &accounts[1]))
    });
    until(|| executor.stats().parked == 1);
    now(|tx| second.set(tx, 8));
    assert_eq!((paid.wait()?, now(|tx| first.get(tx))), (3, 0));
    Ok(())
}

#[test]
fn each_child_takes_back_only_its_own_writes() -> Outcome {
    let _watchdog = watchdog();
    let (executor, balance) = (builder().build()?, &TxCell::new(100));
    executor.scope(|scope| {
        scope.execute(0, |tx| {
            tx.finish(|children| {
                for _ in 0..40 {
                    children.start(|tx, _| withdraw(tx, balance, 7).map(drop));
                }
            })
        })
    })?;
    assert_eq!(now(|tx| balance.get(tx)), 2);
    Ok(())
}

#[test]
fn speculation_refuses_exactly_where_the_loop_does() -> Outcome {
    let _watchdog = watchdog();
    let payments = Vec::from_iter((0..2_000).map(|n| (n * 7 % 31, n * 11 % 37, n as i64 % 23)));
    let mut due = vec![20; 37];
    let due_outcomes = Vec::from_iter(payments.iter().map(|&(from, to, sum)| {
        if due[from] < sum {
            return Err(Overdrawn(sum - due[from]));
        }
        due[from] -= sum;
        due[to] += sum;
        Ok(())
    }));
    let balances = TxArray::from_fn(37, |_| 20);
    let speculation = Speculation::in_order().without_pauses();
    let outcome = speculation.run(&builder().build()?, &payments, |&(from, to, sum), tx| {
        tx.savepoint(|tx| {
            let held = balances.get(tx, from)?;
            balances.set(tx, from, held - sum)?;
            balances.update(tx, to, move |balance| *balance += sum)?;
            Ok(if held < sum {
                Err(Overdrawn(sum - held))
            } else {
                Ok(())
            })
        })
    })?;
    assert!(outcome.guesses > 0 && due_outcomes.iter().any(Result::is_err));
    assert!(
        outcome
            .results
            .into_iter()
            .map(Result::unwrap)
            .eq(due_outcomes)
    );
    assert_eq!(now(|tx| balances.to_vec(tx)), due);
    Ok(())
}
