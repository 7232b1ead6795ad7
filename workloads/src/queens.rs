//! Counts the ways to place N queens, from Otello.
//!
//! A transaction opens a `finish` with a child for each safe square of the next row. Below the
//! cut-off a child searches alone, and adds what it finds to one shared sum.

use keylane::aggregate::Sum;
use keylane::{Executor, Key, Tx, TxAggregator, TxResult};

use crate::Error;
use crate::error::require;

/// The known counts for sizes from 1 (OEIS A000170). Only the check reads them.
const KNOWN: [u64; 18] = [
    1,
    0,
    0,
    2,
    10,
    4,
    40,
    92,
    352,
    724,
    2_680,
    14_200,
    73_712,
    365_596,
    2_279_184,
    14_772_512,
    95_815_104,
    666_090_624,
];

/// The largest board.
pub const SIZE_MAX: usize = KNOWN.len();

/// A board with queens on its first rows, as the squares that they attack in the next.
#[derive(Clone, Copy, Debug)]
pub struct Board {
    free_columns: u32,
    rising: u32,
    falling: u32,
}

impl Board {
    /// An empty board.
    ///
    /// # Errors
    /// [`Error::Invalid`] unless `size` is from 1 to [`SIZE_MAX`].
    pub fn new(size: usize) -> Result<Self, Error> {
        if !(1..=SIZE_MAX).contains(&size) {
            return Err(Error::Invalid(format!(
                "the size must be from 1 to {SIZE_MAX}, not {size}"
            )));
        }
        Ok(Self {
            free_columns: (1 << size) - 1,
            rising: 0,
            falling: 0,
        })
    }

    /// Whether every row has its queen.
    pub fn is_full(self) -> bool {
        self.free_columns == 0
    }

    /// The boards with one more queen.
    #[inline]
    pub fn moves(self) -> impl Iterator<Item = Self> {
        let mut safe = self.free_columns & !(self.rising | self.falling);
        std::iter::from_fn(move || {
            let square = safe & safe.wrapping_neg();
            safe ^= square;
            (square != 0).then_some(Self {
                free_columns: self.free_columns ^ square,
                rising: (self.rising | square) << 1,
                falling: (self.falling | square) >> 1,
            })
        })
    }
}

fn search(
    tx: &mut Tx<'_>,
    total: &TxAggregator<Sum<u64>>,
    board: Board,
    cut_off: usize,
) -> TxResult<()> {
    if cut_off == 0 || board.is_full() {
        return total.update(tx, sequential(board));
    }
    tx.finish(|children| {
        for next in board.moves() {
            children.start(move |tx, _| search(tx, total, next, cut_off - 1));
        }
    })?;
    Ok(())
}

/// The number of ways to fill `board`. Transactions nest for the first `cut_off` rows.
///
/// # Errors
/// If the executor fails.
pub fn parallel(executor: &Executor, board: Board, cut_off: usize) -> Result<u64, Error> {
    let total = TxAggregator::new(Sum::new());
    let solutions = executor.submit(Key::CONSTANT, move |tx| {
        search(tx, &total, board, cut_off)?;
        total.get(tx)
    });
    Ok(solutions.wait()?)
}

/// The same on one thread.
pub fn sequential(board: Board) -> u64 {
    if board.is_full() {
        1
    } else {
        board.moves().map(sequential).sum()
    }
}

/// Checks the count for an empty board of `size` against the published one.
///
/// # Errors
/// [`Error::Wrong`] if they differ.
pub fn check(size: usize, solutions: u64) -> Result<(), Error> {
    Board::new(size)?;
    let known = KNOWN[size - 1];
    require!(
        solutions == known,
        "{size} queens have {known} solutions, not {solutions}"
    );
    Ok(())
}
