//! A loop that updates shared state, made parallel with the same result.
//!
//! Each order takes stock if there is enough, so which orders fail depends on their order.
//! Run with `cargo run --release --example ordered_loop`.

use std::time::Instant;

use keylane::speculate::Speculation;
use keylane::{Error, Executor, Key, TxArray, TxCell, atomically};

const PRODUCTS: usize = 50_000;
const STOCK: u64 = 5;

struct Order {
    product: usize,
    amount: u64,
}

fn orders(count: u64) -> Vec<Order> {
    let order = |number: u64| Order {
        product: Key::hashed(number).point() as usize % PRODUCTS,
        amount: 1 + number % 4,
    };
    (0..count).map(order).collect()
}

/// Stands for the real work of an order.
fn price(order: &Order) -> u64 {
    let mix = |sum: u64, round: u64| sum.wrapping_mul(0x9e37_79b9).rotate_left(7) ^ round;
    (0..6_000).fold(order.amount, mix) % 100
}

/// Which orders were filled, and the revenue.
type Books = (Vec<bool>, u64);

fn plain_loop(orders: &[Order]) -> Books {
    let (mut stock, mut revenue) = (vec![STOCK; PRODUCTS], 0);
    let fill = |order: &Order| {
        let is_filled = stock[order.product] >= order.amount;
        if is_filled {
            stock[order.product] -= order.amount;
            revenue += price(order);
        }
        is_filled
    };
    (orders.iter().map(fill).collect(), revenue)
}

fn parallel_loop(executor: &Executor, orders: &[Order]) -> Result<Books, Error> {
    let (stock, revenue) = (TxArray::from_fn(PRODUCTS, |_| STOCK), TxCell::new(0));
    let outcome = Speculation::in_order().run(executor, orders, |order, tx| {
        let is_filled = stock.get(tx, order.product)? >= order.amount;
        if is_filled {
            stock.modify(tx, order.product, |left| *left -= order.amount)?;
            // `update` does not read the total, so orders do not depend on each other through it.
            let price = price(order);
            revenue.update(tx, move |revenue| *revenue += price)?;
        }
        Ok(is_filled)
    })?;
    let filled = outcome.results.into_iter().collect::<Result<_, _>>()?;
    Ok((filled, atomically(|tx| revenue.get(tx))?))
}

fn main() -> Result<(), Error> {
    let (executor, orders, start) = (Executor::new()?, orders(50_000), Instant::now());
    let expected = plain_loop(&orders);
    let plain = start.elapsed();
    let books = parallel_loop(&executor, &orders)?;
    let parallel = start.elapsed() - plain;
    assert_eq!(books, expected);
    let filled = books.0.iter().filter(|&&is_filled| is_filled).count();
    println!("{filled} orders filled, for {}, both ways", books.1);
    println!(
        "the loop took {plain:.0?}, and {} workers {parallel:.0?}",
        executor.workers()
    );
    Ok(())
}
