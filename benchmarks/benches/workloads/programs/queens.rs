//! Nested transactions against rayon's nested tasks.

use keylane::Executor;
use keylane_benchmarks::comparison::Comparison;
use keylane_workloads::queens::{self, Board, SIZE_MAX};

use super::{Bench, ONE_WORKER, SEQUENTIAL, TWO_WORKERS};
use crate::contest::Contest;

/// `queens::parallel` on rayon, with the same tasks. Each returns its count, so none is shared.
fn search(board: Board, cut_off: usize) -> u64 {
    if cut_off == 0 || board.is_full() {
        return queens::sequential(board);
    }
    let (mut moves, mut count) = ([board; SIZE_MAX], 0);
    for next in board.moves() {
        (moves[count], count) = (next, count + 1);
    }
    search_each(&moves[..count], cut_off - 1)
}

fn search_each(boards: &[Board], cut_off: usize) -> u64 {
    match boards {
        [] => 0,
        &[board] => search(board, cut_off),
        _ => {
            let (left, right) = boards.split_at(boards.len() / 2);
            let (left, right) = rayon::join(
                || search_each(left, cut_off),
                || search_each(right, cut_off),
            );
            left + right
        }
    }
}

pub(super) fn queens(bench: &Bench<'_>) -> Vec<Comparison> {
    const RAYON: &str = "rayon, 2 threads";
    let measure = |(size, cut_off, is_coarse)| {
        let board = Board::new(size).unwrap();
        let check = |&solutions: &u64| queens::check(size, solutions).unwrap();
        let on_rayon = || bench.pool.install(|| search(board, cut_off));
        let parallel = |on: &Executor| queens::parallel(on, board, cut_off).unwrap();
        let contest = Contest::new("queens", format!("size {size}, cut-off {cut_off}"), &check)
            .plain(SEQUENTIAL, || {
                queens::sequential(std::hint::black_box(board))
            })
            .plain(RAYON, on_rayon)
            .on(ONE_WORKER, &bench.one, parallel)
            .on(TWO_WORKERS, &bench.two, parallel)
            .target(1.32, RAYON);
        if is_coarse {
            contest.target(1.0, SEQUENTIAL)
        } else {
            contest
        }
        .run(bench.options)
    };
    [(12, 3, true), (13, 3, true), (12, 12, false)]
        .map(measure)
        .into()
}
