//! A loop that updates shared state, made parallel with the same result.
//!
//! Each order takes stock if there is enough, so which orders fail depends on their order.
//! Run with `cargo run --release --example ordered_loop`. It also measures where speculation pays.

use std::hint::black_box;
use std::time::Instant;

use keylane::speculate::Speculation;
use keylane::{Error, Executor, Key, TxArray, TxCell, atomically};

const STOCK: u64 = 5;

struct Order {
    product: usize,
    amount: u64,
}

/// Stands for the real work of an order.
fn price(order: &Order, rounds: u64) -> u64 {
    let mix = |sum: u64, round: u64| sum.wrapping_mul(0x9e37_79b9).rotate_left(7) ^ round;
    (0..black_box(rounds)).fold(black_box(order.amount), mix) % 100
}

/// Which orders were filled, and the revenue.
type Books = (Vec<bool>, u64);

fn plain_loop(orders: &[Order], products: usize, rounds: u64) -> Books {
    let (mut stock, mut revenue) = (vec![STOCK; products], 0);
    let fill = |order: &Order| {
        let (left, price) = (stock[order.product], price(order, rounds));
        if left >= order.amount {
            stock[order.product] = left - order.amount;
            revenue += price;
        }
        black_box(price);
        left >= order.amount
    };
    (orders.iter().map(fill).collect(), revenue)
}

fn parallel_loop(
    executor: &Executor,
    orders: &[Order],
    products: usize,
    rounds: u64,
) -> Result<Books, Error> {
    let (stock, revenue) = (&TxArray::from_fn(products, |_| STOCK), &TxCell::new(0));
    let outcome = Speculation::in_order().run(executor, orders, |order, tx| {
        let (left, price) = (stock.get(tx, order.product)?, price(order, rounds));
        if left >= order.amount {
            stock.set(tx, order.product, left - order.amount)?;
            revenue.update(tx, move |revenue| *revenue += price)?;
        } else {
            // Writing it back makes every order of one product depend on the one before.
            stock.set(tx, order.product, left)?;
        }
        black_box(price);
        Ok(left >= order.amount)
    })?;
    let filled = outcome
        .results
        .into_iter()
        .collect::<Result<Vec<bool>, Error>>()?;
    Ok((filled, atomically(|tx| revenue.get(tx))?))
}

fn main() -> Result<(), Error> {
    let executor = Executor::new()?;
    println!(
        "products  task (µs)  speed over the loop ({} workers, median of 5)",
        executor.workers()
    );
    for (products, rounds) in [
        (50_000, 500),
        (50_000, 1_500),
        (50_000, 3_000),
        (50_000, 6_500),
        (1, 6_500),
    ] {
        let order = |n: u64| Order {
            product: Key::hashed(n).point() as usize % products,
            amount: 1 + n % 4,
        };
        let orders: Vec<Order> = (0..30_000).map(order).collect();
        let mut runs: Vec<(f64, f64)> = Vec::new();
        for _ in 0..5 {
            let start = Instant::now();
            let expected = plain_loop(&orders, products, rounds);
            let plain = start.elapsed();
            let books = parallel_loop(&executor, &orders, products, rounds)?;
            let speed = plain.div_duration_f64(start.elapsed() - plain);
            assert_eq!(books, expected);
            runs.push((speed, plain.as_secs_f64() * 1e6 / orders.len() as f64));
        }
        runs.sort_by(|left, right| left.0.total_cmp(&right.0));
        println!("{products:8}  {:9.1}  {:.2}", runs[2].1, runs[2].0);
    }
    Ok(())
}
