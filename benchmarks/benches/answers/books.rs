//! 64 order books that each hold 2,000 orders. A request adds one, and takes out the best.

use std::collections::BTreeMap;

use keylane::{Executor, TxBox, atomically};
use keylane_benchmarks::contest::{Entry, Work, hold};
use keylane_benchmarks::maps::scramble;
use keylane_benchmarks::oltp::entry;
use keylane_benchmarks::options::Options;
use keylane_benchmarks::row::{Role, Row};
use keylane_benchmarks::runs::PLAIN_THREAD;
use keylane_benchmarks::threads::{THREADS, builder, on_threads};

const BOOKS: usize = 64;
const ORDERS: u64 = 2_000;
const REQUESTS: u64 = 1 << 20;

/// Quantities, by price and then by arrival.
#[derive(PartialEq)]
struct Book {
    orders: BTreeMap<(u64, u64), u64>,
    arrivals: u64,
}

struct Request {
    book: usize,
    /// How far above the best price the new order is.
    distance: u64,
}

impl Book {
    fn full() -> Self {
        let orders = (0..ORDERS).map(|order| ((scramble(order) % 1_000, order), order));
        Self {
            orders: orders.collect(),
            arrivals: ORDERS,
        }
    }

    /// Returns the quantity that was filled.
    fn trade(&mut self, request: &Request) -> u64 {
        let ((best, _), filled) = self.orders.pop_first().expect("a book stays full");
        self.arrivals += 1;
        self.orders
            .insert((best + request.distance, self.arrivals), request.distance);
        filled
    }
}

struct Requests(Vec<Request>);

impl Work for Requests {
    fn operation_count(&self) -> usize {
        self.0.len()
    }
}

/// The books, and the sum of all that has been filled.
type Plain = (Vec<Book>, u64);
type Ours = (Executor, Vec<TxBox<Book>>, u64);

fn load(_: &Requests) -> Plain {
    ((0..BOOKS).map(|_| Book::full()).collect(), 0)
}

fn in_a_loop((books, filled): &mut Plain, work: &Requests, count: usize) {
    let trade = |request: &Request| books[request.book].trade(request);
    *filled += work.0[..count].iter().map(trade).sum::<u64>();
}

fn replayed(work: &Requests, counts: &[usize]) -> Plain {
    let mut state = load(work);
    counts
        .iter()
        .for_each(|&count| in_a_loop(&mut state, work, count));
    state
}

/// Each thread goes through all the requests, and takes those for its own books.
fn sharded((books, filled): &mut Plain, work: &Requests, count: usize) {
    let (share, mut sums) = (BOOKS / THREADS, [0; THREADS]);
    on_threads(
        books.chunks_mut(share).zip(&mut sums).enumerate(),
        |(shard, (books, sum))| {
            let own = work.0[..count]
                .iter()
                .filter(|request| request.book / share == shard);
            *sum = own
                .map(|request| books[request.book % share].trade(request))
                .sum();
        },
    );
    *filled += sums.iter().sum::<u64>();
}

fn in_boxes((executor, books, filled): &mut Ours, work: &Requests, count: usize) {
    executor
        .map_stream(
            &work.0[..count],
            |request| books[request.book].key(),
            |&request, tx| books[request.book].change(tx, |book| book.trade(request)),
            |_, outcome| *filled += outcome.expect("it commits").into_inner(),
        )
        .expect("it is running");
}

fn ours() -> Entry<Requests> {
    let load = |work: &Requests| {
        let books = load(work).0.into_iter().map(TxBox::new);
        (builder().build().expect("it starts"), books.collect(), 0)
    };
    entry(
        "TxBox",
        Role::Ours,
        load,
        in_boxes,
        |(_, books, filled), work, counts| {
            let (due, due_filled) = replayed(work, counts);
            let is_right =
                |(book, due): (&TxBox<Book>, &Book)| atomically(|tx| Ok(book.get_ref(tx)? == due));
            assert!(
                *filled == due_filled
                    && books
                        .iter()
                        .zip(&due)
                        .map(is_right)
                        .all(|is| matches!(is, Ok(true)))
            );
        },
    )
}

pub(crate) fn measure(name: &str, options: &Options) -> Row {
    let request = |number: u64| Request {
        book: scramble(number) as usize % BOOKS,
        distance: scramble(!number) % 1_000,
    };
    let check = |state: &Plain, work: &Requests, counts: &[usize]| {
        assert!(*state == replayed(work, counts))
    };
    let contenders = vec![
        ours(),
        entry("sharded threads", Role::Favourite, load, sharded, check),
        entry(PLAIN_THREAD, Role::Favourite, load, in_a_loop, check),
    ];
    let speeds = hold(
        Requests((0..REQUESTS).map(request).collect()),
        contenders,
        options,
    );
    let mut row = Row::new(
        name,
        "64 order books of 2,000 orders, with each request's result",
        speeds,
    );
    row.compare("TxBox", PLAIN_THREAD, Some(1.0));
    row.compare("TxBox", "sharded threads", None);
    row
}
