//! More calls that users' programs are written against. See `contract.rs`.

use keylane::{Error, TxHashMap, atomically};

#[test]
fn a_body_names_any_number_of_places_to_fetch_ahead() -> Result<(), Error> {
    let prices: TxHashMap<u64, u64> = (0..100).map(|item| (item, item * 2)).collect();
    let basket = [3, 50, 99, 1_000];

    let total = atomically(|tx| {
        basket
            .iter()
            .for_each(|item| tx.prefetch(prices.key_of(item)));
        basket
            .iter()
            .try_fold(0, |sum, item| Ok(sum + prices.get(tx, item)?.unwrap_or(0)))
    })?;

    assert_eq!(total, 304);
    Ok(())
}
