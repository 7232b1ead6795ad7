//! Lee's maze routing, from STAMP by way of Otello.
//!
//! A transaction copies the grid, searches the copy for a shortest path, and claims that path's
//! cells. The copy is read with early release, or every search would block every claim. So it may
//! be stale, and the claim checks each cell again.

mod maze;

use std::collections::{HashSet, VecDeque};

use keylane::{Executor, Key, Tx, TxArray, TxResult, atomically};
pub use maze::Maze;

use crate::Error;
use crate::error::require;
use crate::graph::forest::Sets;

/// The cells of a path by number, from source to destination, or `None` if the way was blocked.
pub type Route = Option<Vec<usize>>;

/// Which cells paths have taken, 64 to a word.
type Taken = [u64];

fn word_and_bit(cell: usize) -> (usize, u64) {
    (cell / 64, 1 << (cell % 64))
}

/// What the search knows of a cell: one of these, or the step from 0 to 5 that reached it.
const OPEN: u8 = 6;
const CLOSED: u8 = 7;

/// The grid before any path is laid. The ends of each request are kept for it.
fn blank_grid(maze: &Maze) -> Vec<u8> {
    let mut grid: Vec<u8> = maze
        .walls
        .iter()
        .map(|&wall| if wall { CLOSED } else { OPEN })
        .collect();
    maze.requests
        .iter()
        .flatten()
        .for_each(|&end| grid[end] = CLOSED);
    grid
}

/// Spreads a wave from the destination until it meets the source, and follows it back.
fn search(maze: &Maze, blank: &[u8], taken: &Taken, [source, destination]: [usize; 2]) -> Route {
    let mut grid = blank.to_vec();
    for end in [source, destination] {
        grid[end] = if maze.walls[end] { CLOSED } else { OPEN };
    }
    for (word, mut bits) in taken.iter().copied().enumerate() {
        while bits != 0 {
            grid[64 * word + bits.trailing_zeros() as usize] = CLOSED;
            bits &= bits - 1;
        }
    }
    if grid[source] != OPEN || grid[destination] != OPEN {
        return None;
    }
    let [x, y, z] = maze.strides();
    let steps = [
        x,
        x.wrapping_neg(),
        y,
        y.wrapping_neg(),
        z,
        z.wrapping_neg(),
    ];
    let mut wave = VecDeque::from([destination]);
    grid[destination] = CLOSED;
    while grid[source] == OPEN {
        let cell = wave.pop_front()?;
        for (direction, step) in (0..).zip(steps) {
            let next = cell.wrapping_add(step);
            if grid[next] == OPEN {
                grid[next] = direction;
                wave.push_back(next);
            }
        }
    }
    let back = |&cell: &usize| Some(cell.wrapping_sub(*steps.get(grid[cell] as usize)?));
    Some(std::iter::successors(Some(source), back).collect())
}

fn copy(tx: &mut Tx<'_>, taken: &TxArray<u64>) -> TxResult<Vec<u64>> {
    let mut copy = Vec::with_capacity(taken.len());
    for word in 0..taken.len() {
        copy.push(taken.get(tx, word)?);
        taken.release_early(tx, word);
    }
    Ok(copy)
}

/// Takes all cells of `path`, or none if another path has got there first.
fn claim(tx: &mut Tx<'_>, taken: &TxArray<u64>, path: &[usize]) -> TxResult<bool> {
    let cells = || path.iter().map(|&cell| word_and_bit(cell));
    for (word, bit) in cells() {
        if taken.get(tx, word)? & bit != 0 {
            return Ok(false);
        }
    }
    cells().try_for_each(|(word, bit)| taken.modify(tx, word, |bits| *bits |= bit))?;
    Ok(true)
}

/// A route for each request. Which of them are blocked depends on the order in which they run.
///
/// # Errors
/// If the executor fails.
pub fn parallel(executor: &Executor, maze: &Maze) -> Result<Vec<Route>, Error> {
    let blank = blank_grid(maze);
    let taken = TxArray::from_fn(blank.len().div_ceil(64), |_| 0);
    let routes = TxArray::from_fn(maze.requests(), |_| None);
    let requests: Vec<_> = maze.requests.iter().enumerate().collect();
    executor.for_each(&requests, Key::hashed, |&(index, &ends), tx| {
        // Cells are never freed, so a way that is blocked in a stale copy is blocked for good.
        while let Some(path) = search(maze, &blank, &copy(tx, &taken)?, ends) {
            if claim(tx, &taken, &path)? {
                return routes.set(tx, index, Some(path));
            }
        }
        Ok(())
    })?;
    Ok(atomically(|tx| routes.to_vec(tx))?)
}

/// The same on one thread, in the order of the requests.
pub fn sequential(maze: &Maze) -> Vec<Route> {
    let blank = blank_grid(maze);
    let mut taken = vec![0; blank.len().div_ceil(64)];
    let route = |&ends: &[usize; 2]| {
        let path = search(maze, &blank, &taken, ends)?;
        for (word, bit) in path.iter().map(|&cell| word_and_bit(cell)) {
            taken[word] |= bit;
        }
        Some(path)
    };
    maze.requests.iter().map(route).collect()
}

/// Checks that each path joins its ends by single steps and has its cells to itself, and that no
/// way is left for a request that was given up.
///
/// # Errors
/// [`Error::Wrong`] with the first fault.
pub fn check(maze: &Maze, routes: &[Route]) -> Result<(), Error> {
    require!(
        routes.len() == maze.requests(),
        "{} requests were answered",
        routes.len()
    );
    let all_ends: HashSet<usize> = maze.requests.iter().flatten().copied().collect();
    let is_step = |from: usize, to: usize| {
        let (from, to) = (maze.point(from), maze.point(to));
        (0..3)
            .map(|axis| from[axis].abs_diff(to[axis]))
            .sum::<usize>()
            == 1
    };
    let mut used = maze.walls.clone();
    let numbered = || (1..).zip(maze.requests.iter().zip(routes));
    for (number, (ends, route)) in numbered() {
        let Some(path) = route else { continue };
        let joins = [path.first(), path.last()] == ends.each_ref().map(Some);
        require!(joins, "path {number} does not join its ends");
        require!(
            path.windows(2).all(|pair| is_step(pair[0], pair[1])),
            "path {number} has a gap"
        );
        for cell in path {
            let is_foreign = all_ends.contains(cell) && !ends.contains(cell);
            require!(
                !used[*cell] && !is_foreign,
                "path {number} runs into a wall or another path"
            );
            used[*cell] = true;
        }
    }

    let is_free = |cell: &usize| !used[*cell] && !all_ends.contains(cell);
    let around = |cell: usize| {
        let steps = maze.strides().into_iter();
        steps
            .flat_map(move |step| [cell - step, cell + step])
            .filter(is_free)
    };
    let mut rooms = Sets::new(used.len());
    for cell in (0..used.len()).filter(is_free) {
        for next in around(cell) {
            rooms.join(cell as u32, next as u32);
        }
    }
    for (number, (&[from, to], _)) in numbered().filter(|(_, (_, route))| route.is_none()) {
        let doors: Vec<u32> = around(from).map(|cell| rooms.find(cell as u32)).collect();
        let meet = around(to).any(|cell| doors.contains(&rooms.find(cell as u32)));
        let is_open = !used[from] && !used[to] && (from == to || is_step(from, to) || meet);
        require!(!is_open, "path {number} was given up, but there is a way");
    }
    Ok(())
}
