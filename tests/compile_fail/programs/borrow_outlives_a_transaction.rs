use std::cell::Cell;

use keylane::{Tx, TxCell, TxResult, Waves, atomically};

fn a_reference_is_returned(cell: &TxCell<String>) {
    let _ = atomically(|tx| cell.get_ref(tx));
}

fn the_tx_is_kept() {
    let kept = Cell::new(None);
    let _ = atomically(|tx| Ok(kept.set(Some(tx))));
}

fn on_commit_borrows_a_local(tx: &mut Tx<'_>) {
    let local = 0;
    tx.on_commit(|| println!("{local}"));
}

fn on_abort_borrows_a_local(tx: &mut Tx<'_>) {
    let local = 0;
    tx.on_abort(|| println!("{local}"));
}

fn a_spawn_borrows_a_local(tx: &mut Tx<'_>) {
    let local = TxCell::new(0);
    tx.spawn(0, |tx| local.get(tx));
}

fn a_wave_borrows_a_local(tx: &mut Tx<'_>) {
    let local = TxCell::new(0);
    tx.schedule(Waves::new().then(0, |tx| local.get(tx)));
}

fn a_reference_leaves_modify(tx: &mut Tx<'_>, cell: &TxCell<String>) -> TxResult<usize> {
    Ok(cell.modify(tx, |text| text.as_str())?.len())
}

fn main() {}
