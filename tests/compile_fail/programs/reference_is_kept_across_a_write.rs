use keylane::{Tx, TxArray, TxCell, TxHashMap, TxResult, TxTreeMap};

fn cell(tx: &mut Tx<'_>, cell: &TxCell<String>) -> TxResult<usize> {
    let text = cell.get_ref(tx)?;
    cell.set(tx, String::new())?;
    Ok(text.len())
}

fn early_release(tx: &mut Tx<'_>, array: &TxArray<String>) -> TxResult<usize> {
    let text = array.get_ref(tx, 0)?;
    array.release_early(tx, 0);
    Ok(text.len())
}

fn hash_map(tx: &mut Tx<'_>, map: &TxHashMap<u64, String>) -> TxResult<bool> {
    let text = map.get_ref(tx, &0)?;
    map.delete(tx, &0)?;
    Ok(text.is_some())
}

fn tree_map(tx: &mut Tx<'_>, map: &TxTreeMap<u64, String>) -> TxResult<bool> {
    let first = map.iter_ref(tx)?.next().transpose()?;
    map.clear(tx)?;
    Ok(first.is_some())
}

fn last_handle(tx: &mut Tx<'_>, cell: TxCell<String>) -> TxResult<usize> {
    let text = cell.get_ref(tx)?;
    drop(cell);
    Ok(text.len())
}

fn main() {}
