//! A poor key function, the report that exposes it, and what the recommended one gains.
//!
//! Run with `cargo run --release --example tuning`.

use std::hint::black_box;
use std::time::{Duration, Instant};

use keylane::tune::{LearnedKeys, Recording, Tuner};
use keylane::{Error, Executor, Key, Tx, TxArray, TxResult};

const ACCOUNTS: u64 = 400;
const BRANCHES: u64 = 100;

struct Payment {
    id: u64,
    from: usize,
    to: usize,
}

/// Customers pay others at their own branch, which an account's number does not show plainly.
fn payment(id: u64) -> Payment {
    let random = |salt: u8, bound: u64| Key::hashed((id, salt)).point() % bound;
    let from = random(0, ACCOUNTS);
    let to = random(1, ACCOUNTS / BRANCHES) * BRANCHES + from % BRANCHES;
    Payment {
        id,
        from: from as usize,
        to: to as usize,
    }
}

fn pay(balances: &TxArray<i64>, payment: &Payment, tx: &mut Tx<'_>) -> TxResult<()> {
    // Stands for checking a signature.
    (0..200).fold(payment.id, |sum, round| {
        black_box(sum.rotate_left(5) ^ round)
    });
    balances.modify(tx, payment.from, |balance| *balance -= 1)?;
    balances.modify(tx, payment.to, |balance| *balance += 1)
}

fn main() -> Result<(), Error> {
    let payments: Vec<Payment> = (0..1_000_000).map(payment).collect();
    let (sample, later) = payments.split_at(60_000);
    let workers = Executor::new()?.workers();

    let scratch = TxArray::from_fn(ACCOUNTS as usize, |_| 0);
    let recording = Recording::of(sample, |payment, tx| pay(&scratch, payment, tx))?;
    let report = Tuner::new(sample, &recording)
        .key_function("payment id", |payment| payment.id)
        .key_function("payer", |payment| payment.from as u64)
        .learned("learned", |payment| payment.from as u64)
        .run(workers.clamp(2, 256))?;
    println!("{report}");

    let payer = |payment: &Payment| Key::from(payment.from as u64);
    let learned = LearnedKeys::learn(&recording, sample.iter().map(payer));
    let balances = TxArray::from_fn(ACCOUNTS as usize, |_| 0);
    let time = |key: &(dyn Fn(&Payment) -> Key + Sync)| -> Result<Duration, Error> {
        // A used executor would start with the partition that suited the other key function.
        let (executor, start) = (Executor::new()?, Instant::now());
        executor.for_each(later, key, |payment, tx| pay(&balances, payment, tx))?;
        Ok(start.elapsed())
    };
    let mut gains: Vec<f64> = Vec::new();
    for _ in 0..5 {
        let poor = time(&|payment| payment.id.into())?;
        gains.push(poor.div_duration_f64(time(&|payment| learned.key_of(payer(payment)))?));
    }
    gains.sort_by(f64::total_cmp);
    println!(
        "measured: `learned` runs {:.2} times as fast as `payment id` (median of 5)",
        gains[2]
    );
    Ok(())
}
