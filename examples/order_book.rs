//! Order books of the user's own, changed in place, together with the traders' cash.
//!
//! `cargo run --example order_book`

use std::collections::{BTreeMap, VecDeque};

use keylane::{Error, Executor, TxArray, TxBox, atomically};

const BOOKS: usize = 64;
const TRADERS: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq)]
struct Order {
    book: usize,
    trader: usize,
    buys: bool,
    price: i64,
    quantity: i64,
}

/// Waiting orders, with the best price first and the oldest first at each price. It is not `Clone`.
#[derive(Debug, Default, PartialEq)]
struct Book {
    /// Asks, then bids.
    sides: [BTreeMap<i64, VecDeque<Order>>; 2],
}

impl Order {
    fn rank(&self) -> i64 {
        if self.buys { -self.price } else { self.price }
    }
}

impl Book {
    /// The cash that each trader would gain if `order` were placed now.
    fn payments(&self, order: &Order) -> Vec<(usize, i64)> {
        let offers = self.sides[usize::from(!order.buys)].range(..=-order.rank());
        let (mut payments, mut left) = (Vec::new(), order.quantity);
        for offer in offers.flat_map(|(_, level)| level) {
            let quantity = left.min(offer.quantity);
            let to_maker = quantity * offer.rank();
            payments.extend([(offer.trader, to_maker), (order.trader, -to_maker)]);
            left -= quantity;
            if left == 0 {
                break;
            }
        }
        payments
    }

    /// Matches `order`, and leaves the rest of it waiting. Returns how much was traded.
    fn place(&mut self, mut order: Order) -> i64 {
        let wanted = order.quantity;
        while order.quantity > 0
            && let Some(mut level) = self.sides[usize::from(!order.buys)].first_entry()
            && *level.key() <= -order.rank()
        {
            let offer = &mut level.get_mut()[0];
            let quantity = order.quantity.min(offer.quantity);
            (order.quantity, offer.quantity) =
                (order.quantity - quantity, offer.quantity - quantity);
            level.get_mut().pop_front_if(|offer| offer.quantity == 0);
            if level.get().is_empty() {
                level.remove();
            }
        }
        if order.quantity > 0 {
            let side = &mut self.sides[usize::from(order.buys)];
            side.entry(order.rank()).or_default().push_back(order);
        }
        wanted - order.quantity
    }
}

fn order(number: u64) -> Order {
    let bits = keylane::Key::hashed(number).point() as usize;
    Order {
        book: bits % BOOKS,
        trader: (bits >> 8) % TRADERS,
        buys: bits >> 20 & 1 == 1,
        price: 90 + (bits >> 21) as i64 % 20,
        quantity: 1 + (bits >> 26) as i64 % 50,
    }
}

fn main() -> Result<(), Error> {
    let orders: Vec<Order> = (0..100_000).map(order).collect();
    let books: Vec<TxBox<Book>> = (0..BOOKS).map(|_| TxBox::default()).collect();
    let cash = TxArray::from(vec![0; TRADERS]);

    // The change to the book comes last, at the commit. So the payments are worked out by reading.
    let outcomes = Executor::new()?.map(
        &orders,
        |order| books[order.book].key(),
        |order, tx| {
            for (trader, gain) in books[order.book].get_ref(tx)?.payments(order) {
                cash.modify(tx, trader, |cash| *cash += gain)?;
            }
            books[order.book].change(tx, |book| book.place(*order))
        },
    )?;

    // Each book took its orders in order, so a plain loop must give the same.
    let mut plain_books: Vec<Book> = (0..BOOKS).map(|_| Book::default()).collect();
    let (mut plain_cash, mut traded) = (vec![0; TRADERS], 0);
    for (order, outcome) in orders.iter().zip(outcomes) {
        let book = &mut plain_books[order.book];
        for (trader, gain) in book.payments(order) {
            plain_cash[trader] += gain;
        }
        let quantity = outcome?.into_inner();
        assert_eq!(quantity, book.place(*order));
        traded += quantity;
    }
    assert_eq!(atomically(|tx| cash.to_vec(tx))?, plain_cash);
    for (book, plain) in books.into_iter().zip(plain_books) {
        assert_eq!(book.into_inner().ok(), Some(plain));
    }
    assert!(traded > 0);
    println!(
        "{} orders traded {traded} units, as in a plain loop",
        orders.len()
    );
    Ok(())
}

#[test]
fn agrees_with_the_plain_loop() -> Result<(), Error> {
    main()
}
