use std::cell::Cell;
use std::rc::Rc;

use keylane::{Executor, Tx, TxCell};

fn a_stored_value_is_not_sync() {
    let _ = TxCell::new(Cell::new(0));
}

fn a_body_is_not_send(executor: &Executor, count: Rc<u8>) {
    executor.execute(0, move |_| Ok(*count));
}

fn a_result_is_not_send(executor: &Executor) {
    let _ = executor.submit(0, |_| Ok(Rc::new(0)));
}

fn the_body_of_for_each_is_not_sync(executor: &Executor, count: Cell<u8>) {
    let _ = executor.for_each(&[0], |&key| key, move |_, _| Ok(count.set(1)));
}

fn a_callback_is_not_send(tx: &mut Tx<'_>, count: Rc<u8>) {
    tx.on_commit(move || drop(count));
}

fn a_child_is_not_send(tx: &mut Tx<'_>, count: &Cell<u8>) {
    let _ = tx.finish(|children| children.start(|_, _| Ok(count.set(1))));
}

fn main() {}
