use std::sync::Arc;

use keylane_workloads::kmeans::{self, Points};
use keylane_workloads::labyrinth::{self, Maze};
use keylane_workloads::queens::{self, Board};
use keylane_workloads::word_count::{self, Counts, Text};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::{assert_invalid, assert_rejected, lines, on_1_2_and_8_workers, on_all_executors};

#[test]
fn queens_are_counted_at_every_cut_off() {
    on_all_executors(|executor| {
        for size in 1..=8 {
            let board = Board::new(size).unwrap();
            queens::check(size, queens::sequential(board)).unwrap();
            for cut_off in [0, 1, 3, usize::MAX] {
                queens::check(size, queens::parallel(executor, board, cut_off).unwrap()).unwrap();
            }
        }
    });
    assert_rejected(queens::check(8, 91), "92 solutions");
    assert_invalid(Board::new(0), "from 1 to 18");
    assert_invalid(Board::new(19), "from 1 to 18");
}

#[test]
fn twelve_queens_have_14_200_solutions() {
    on_1_2_and_8_workers(|executor| {
        assert_eq!(
            queens::parallel(executor, Board::new(12).unwrap(), 3).unwrap(),
            14_200
        );
    });
}

fn maze(text: &str) -> Maze {
    Maze::read(lines(text)).unwrap()
}

#[test]
fn crossing_paths_need_a_second_layer() {
    let requests = "p 0 1 0  2 1 0\np 1 0 0  1 2 0\n";
    on_all_executors(|executor| {
        for (grid, routed) in [("d 3 3 1", 1), ("d 3 3 2", 2), ("d 3 3 1\nw 1 1 0", 0)] {
            let maze = maze(&format!("{grid}\n{requests}"));
            for routes in [
                labyrinth::sequential(&maze),
                labyrinth::parallel(executor, &maze).unwrap(),
            ] {
                labyrinth::check(&maze, &routes).unwrap();
                assert_eq!(routes.iter().flatten().count(), routed);
            }
        }
    });
}

#[test]
fn crowded_mazes_are_routed_without_sharing_a_cell() {
    on_all_executors(|executor| {
        for (seed, side) in (0..).zip([2, 5, 20, 40]) {
            let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
            let mut point = || {
                [side, side, 2]
                    .map(|end| random.random_range(0..end).to_string())
                    .join(" ")
            };
            let rows: String = (0..2 * side)
                .map(|row| match row % 4 {
                    3 => format!("w {}\n", point()),
                    _ => format!("p {} {}\n", point(), point()),
                })
                .collect();
            let maze = maze(&format!("d {side} {side} 2\n{rows}"));
            labyrinth::check(&maze, &labyrinth::parallel(executor, &maze).unwrap()).unwrap();
        }
    });
}

#[test]
fn wrong_routes_are_rejected() {
    let requests = ["p 0 1 0  2 1 0\n", "p 1 0 0  1 2 0\n"];
    let [across, down] = requests
        .map(|request| labyrinth::sequential(&maze(&format!("d 3 3 1\n{request}"))).remove(0));
    let maze = maze(&format!("d 3 3 1\n{}", requests.concat()));
    let check = |routes: [&labyrinth::Route; 2]| labyrinth::check(&maze, &routes.map(Clone::clone));
    check([&None, &down]).unwrap();
    assert_rejected(check([&across, &down]), "path 2 runs into");
    assert_rejected(check([&down, &None]), "path 1 does not join");
    assert_rejected(check([&None, &None]), "there is a way");
    assert_rejected(
        check([&across.map(|path| vec![path[0], path[2]]), &None]),
        "gap",
    );
}

fn points(text: &str) -> Arc<Points> {
    Arc::new(Points::read(lines(text)).unwrap())
}

#[test]
fn kmeans_of_points_worked_by_hand() {
    let points = points("1 0 0\n2 2 0\n3 10 0\n4 12 0\n");
    let mut result = kmeans::sequential(&points, 2).unwrap();
    assert_eq!(result.centres, [[1.0, 0.0], [11.0, 0.0]]);
    assert_eq!(result.iterations, 3);
    kmeans::check(&points, &result).unwrap();
    result.centres[1][0] += 1e-9;
    assert_rejected(kmeans::check(&points, &result), "centre 1");
    assert_invalid(kmeans::sequential(&points, 5), "from 1 to 4");
    assert_invalid(kmeans::sequential(&points, 0), "from 1 to 4");
    assert_eq!(
        self::points("Survey of May\nid,x,y\n1,0,0\n2, 2, 0\n,,\n\"3\",\"10\",0\n4;1.2e1;-0"),
        points
    );
    assert_eq!(self::points("a 0 0\nb 2 0\nc 10 0\n4 12 0"), points);
}

#[test]
fn kmeans_gives_the_sequential_bits_and_no_conflicts() {
    // Tenths are inexact and give many ties, so a sum that depended on the order would show.
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut tenth = || f64::from(random.random_range(-20..20)) / 10.0;
    let rows: String = (0..1_500)
        .map(|id| format!("{id} {} {}\n", tenth(), tenth()))
        .collect();
    // The repeated first point leaves a cluster empty.
    let points = points(&format!("0 9 9\n0 9 9\n{rows}"));
    let expected = kmeans::sequential(&points, 7).unwrap();
    kmeans::check(&points, &expected).unwrap();
    on_all_executors(|executor| {
        assert_eq!(kmeans::parallel(executor, &points, 7).unwrap(), expected);
        assert_eq!(executor.stats().conflicts, 0);
        assert_eq!(
            kmeans::parallel_without_aggregators(executor, &points, 7).unwrap(),
            expected
        );
    });
}

#[test]
fn words_are_lower_cased_runs_of_letters() {
    let text = Text::read(lines(
        "The café's 2nd CAFE\u{301}—the_end\r\nΟΔΟΣ\n".repeat(500),
    ))
    .unwrap();
    let once = [
        ("the", 2),
        ("café", 2),
        ("s", 1),
        ("nd", 1),
        ("end", 1),
        ("οδος", 1),
    ];
    let mut expected: Counts = once
        .map(|(word, count)| (word.to_owned(), 500 * count))
        .into();
    assert_eq!(word_count::sequential(&text), expected);
    on_all_executors(|executor| {
        assert_eq!(word_count::parallel(executor, &text).unwrap(), expected);
        assert_eq!(executor.stats().conflicts, 0);
        assert_eq!(
            word_count::parallel_without_aggregators(executor, &text).unwrap(),
            expected
        );
    });
    word_count::check(&text, &expected).unwrap();
    expected.insert("tea".into(), 1);
    assert_rejected(
        word_count::check(&text, &expected),
        "6 distinct words, not 7",
    );
    expected.insert("end".into(), 499);
    assert_rejected(word_count::check(&text, &expected), "500 times, not 499");
}
