use keylane::{Tx, TxBox, TxCell, TxResult, TxTreeMap};

fn write_while_reading(tx: &mut Tx<'_>, cell: &TxCell<String>) -> TxResult<usize> {
    let reader = tx.read_only();
    let text = cell.read(&reader)?;
    cell.set(tx, String::new())?;
    Ok(text.len())
}

fn outlive_the_reader(tx: &mut Tx<'_>, map: &TxTreeMap<u64, String>) -> TxResult<bool> {
    let reader = tx.read_only();
    let first = map.read_range(&reader, 0..)?.next();
    drop(reader);
    Ok(first.is_some())
}

fn change_borrows_a_local(tx: &mut Tx<'_>, names: &TxBox<Vec<String>>) -> TxResult<()> {
    let name = String::new();
    names.update(tx, |names| names.push(name.clone()))
}

fn change_leaks_the_value(tx: &mut Tx<'_>, names: &TxBox<Vec<String>>) -> TxResult<()> {
    names.change(tx, |names| names).map(drop)
}

fn main() {}
