use keylane::{Executor, TxCell};

fn a_detached_call_borrows(executor: &Executor) {
    let cell = TxCell::new(0);
    executor.execute(0, |tx| cell.get(tx));
}

fn a_call_borrows_from_inside_the_scope(executor: &Executor) {
    let _ = executor.scope(|scope| {
        let cell = TxCell::new(0);
        scope.execute(0, |tx| cell.get(tx));
    });
}

fn the_scope_is_kept(executor: &Executor) {
    let mut kept = None;
    let _ = executor.scope(|scope| kept = Some(scope));
}

fn a_callback_borrows_from_the_body_of_for_each(executor: &Executor) {
    let owned = String::new();
    let _ = executor.for_each(&[0], |&key| key, move |_, tx| {
        tx.on_commit(|| println!("{owned}"));
        Ok(())
    });
}

fn main() {}
