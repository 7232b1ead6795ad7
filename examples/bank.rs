//! Transfers between accounts: each is atomic, and an overdraft changes nothing.
//!
//! `cargo run --example bank`

use keylane::{Error, Executor, Tx, TxArray, TxResult, atomically};

const ACCOUNTS: usize = 1_000;
const OPENING_BALANCE: u64 = 100;

struct Transfer {
    from: usize,
    to: usize,
    amount: u64,
}

fn pay(tx: &mut Tx, balances: &TxArray<u64>, transfer: &Transfer) -> TxResult<()> {
    let Some(left) = balances
        .get(tx, transfer.from)?
        .checked_sub(transfer.amount)
    else {
        return tx.abort("insufficient funds");
    };
    balances.set(tx, transfer.from, left)?;
    balances.modify(tx, transfer.to, |balance| *balance += transfer.amount)
}

fn main() -> Result<(), Error> {
    let executor = Executor::builder()
        .on_failure(|error| match error {
            Error::Aborted(_) => {} // The statistics count these.
            error => eprintln!("{error}"),
        })
        .build()?;
    let balances = TxArray::from_fn(ACCOUNTS, |_| OPENING_BALANCE);
    let transfers: Vec<Transfer> = (0..100_000)
        .map(|n| Transfer {
            from: n * 7 % ACCOUNTS,
            to: n * 13 / 3 % ACCOUNTS,
            amount: n as u64 % 61,
        })
        .collect();

    // The key keeps each payer's transfers in order, and `also` fetches the payee ahead.
    executor.for_each(
        &transfers,
        |transfer| {
            balances
                .key_of(transfer.from)
                .also(balances.key_of(transfer.to))
        },
        |transfer, tx| pay(tx, &balances, transfer),
    )?;

    let total: u64 = atomically(|tx| balances.to_vec(tx))?.iter().sum();
    assert_eq!(total, ACCOUNTS as u64 * OPENING_BALANCE);
    let stats = executor.stats();
    println!(
        "{} paid, {} refused, total {total}",
        stats.committed, stats.aborted
    );
    Ok(())
}

#[test]
fn runs() -> Result<(), Error> {
    main()
}
