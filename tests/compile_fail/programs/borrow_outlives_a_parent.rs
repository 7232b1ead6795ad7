use keylane::{Tx, TxCell};

fn a_child_leaves_its_parents_local_to_a_callback(tx: &mut Tx<'_>) {
    let local = 0;
    let borrowed = &local;
    let _ = tx.finish(|children| {
        children.start(move |tx, _| Ok(tx.on_commit(move || println!("{borrowed}"))));
    });
}

fn a_child_leaves_its_parents_local_to_a_spawn(tx: &mut Tx<'_>) {
    let local = TxCell::new(0);
    let borrowed = &local;
    let _ = tx.finish(|children| {
        children.start(move |tx, _| Ok(tx.spawn(0, move |tx| borrowed.get(tx))));
    });
}

fn a_sibling_borrows_from_the_child_that_started_it(tx: &mut Tx<'_>) {
    let _ = tx.finish(|children| {
        children.start(|_, siblings| {
            let local = 0;
            siblings.start_weak(|| println!("{local}"));
            Ok(())
        });
    });
}

fn main() {}
