//! What is measured.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use keylane::aggregate::Sum;
use keylane::{Contention, Executor, Tx, TxAggregator, TxArray, TxCell, TxResult, atomically};
use keylane_benchmarks::comparison::Comparison;
use keylane_benchmarks::options::Options;
use keylane_distributions::Lines;
use keylane_workloads::queens::Board;
use keylane_workloads::{Error, Graph, Mesh, Nodes};
use keylane_workloads::{
    colour, kmeans, labyrinth, mst, queens, refine, spanning_tree, triangulate, word_count,
};

use crate::contest::Contest;

type Measure = fn(&Bench<'_>) -> Vec<Comparison>;

pub(crate) const ALL: &[(&str, Measure)] = &[
    ("mst", mst),
    ("refine", refine),
    ("triangulate", triangulate),
    ("spanning-tree", spanning_tree),
    ("queens", queens),
    ("labyrinth", labyrinth),
    ("kmeans", kmeans),
    ("word-count", word_count),
    ("colour", colour),
    ("sum", sum),
];

const SEQUENTIAL: &str = "sequential";
const NO_AGGREGATOR: &str = "2 workers, no aggregator";

pub(crate) struct Bench<'o> {
    options: &'o Options,
    data: PathBuf,
    one: Executor,
    two: Executor,
    polka: Executor,
}

/// The most that a version may take over the sequential one, on one worker and on two.
type Targets = [Option<f64>; 2];
const FASTER_ON_TWO: Targets = [None, Some(1.0)];

impl<'o> Bench<'o> {
    pub(crate) fn new(data: PathBuf, options: &'o Options) -> Self {
        let start = |workers, policy| {
            Executor::builder()
                .workers(workers)
                .contention(policy)
                .build()
                .unwrap()
        };
        Self {
            options,
            data,
            one: start(1, Contention::Delegation),
            two: start(2, Contention::Delegation),
            polka: start(2, Contention::Polka),
        }
    }

    fn lines(&self, name: &str) -> Lines {
        Lines::open(self.data.join(name)).unwrap()
    }

    /// Enters the sequential version, and the parallel one under Polka and on 1 and 2 workers.
    fn usual<'a, T>(
        &'a self,
        contest: Contest<'a, T>,
        targets: Targets,
        sequential: impl Fn() -> T + 'a,
        parallel: impl Fn(&Executor) -> Result<T, Error> + Copy + 'a,
    ) -> Contest<'a, T> {
        let parallel = move |executor: &Executor| parallel(executor).unwrap();
        let mut contest =
            contest
                .plain(SEQUENTIAL, sequential)
                .on("2 workers, Polka", &self.polka, parallel);
        for ((name, executor), target) in [("1 worker", &self.one), ("2 workers", &self.two)]
            .into_iter()
            .zip(targets)
        {
            contest = contest.on(name, executor, parallel);
            if let Some(limit) = target {
                contest = contest.target(limit, SEQUENTIAL);
            }
        }
        contest
    }
}

fn mst(bench: &Bench<'_>) -> Vec<Comparison> {
    let measure = |(name, graph): (&str, Graph)| {
        let check = |edges: &Vec<_>| mst::check(&graph, edges).unwrap();
        let contest = Contest::new("mst", name, &check);
        let contest = bench.usual(
            contest,
            [Some(2.5), None],
            || mst::sequential(&graph),
            |on| mst::parallel(on, &graph),
        );
        contest
            .plain("sequential Kruskal", || mst::kruskal(&graph))
            .run(bench.options)
    };
    let graphs = [
        (
            "rome99",
            Graph::read(bench.lines("graphs/rome99.gr")).unwrap(),
        ),
        (
            "100,000 nodes of degree 4",
            Graph::random(100_000, 4, 1).unwrap(),
        ),
        (
            "100,000 nodes of degree 100",
            Graph::random(100_000, 100, 1).unwrap(),
        ),
    ];
    graphs.map(measure).into()
}

fn refine(bench: &Bench<'_>) -> Vec<Comparison> {
    /// Each version leaves its result in its own kind of array, and the check takes it from there.
    enum Left {
        Plain(Mesh),
        Shared(refine::Refined),
    }
    let mesh = &Mesh::open(bench.data.join("meshes/ttimeu100000.2")).unwrap();
    let measure = |degrees| {
        let angle = refine::Angle::new(degrees).unwrap();
        let check = |result: &Left| match result {
            Left::Plain(refined) => refine::check(mesh, refined, angle).unwrap(),
            Left::Shared(refined) => {
                refine::check(mesh, &refined.to_mesh().unwrap(), angle).unwrap()
            }
        };
        let contest = Contest::new(
            "refine",
            format!("ttimeu100000.2, {degrees} degrees"),
            &check,
        );
        let sequential = || Left::Plain(refine::sequential(mesh, angle).unwrap());
        let in_place = |on: &Executor| refine::parallel_in_place(on, mesh, angle).map(Left::Shared);
        let copied = |on: &Executor| Left::Plain(refine::parallel(on, mesh, angle).unwrap());
        bench
            .usual(contest, [Some(1.5), Some(1.0)], sequential, in_place)
            .on("1 worker, copied out", &bench.one, copied)
            .on("2 workers, copied out", &bench.two, copied)
            .run(bench.options)
    };
    [20.0, 30.0].map(measure).into()
}

fn triangulate(bench: &Bench<'_>) -> Vec<Comparison> {
    let nodes = &Nodes::random(100_000, 1).unwrap();
    let check = |mesh: &Mesh| triangulate::check(nodes, mesh).unwrap();
    let contest = Contest::new("triangulate", "100,000 random points", &check);
    let sequential = || triangulate::sequential(nodes);
    vec![
        bench
            .usual(contest, [None; 2], sequential, |on| {
                triangulate::parallel(on, nodes)
            })
            .run(bench.options),
    ]
}

fn spanning_tree(bench: &Bench<'_>) -> Vec<Comparison> {
    let graph = &Graph::random(100_000, 100, 1).unwrap();
    let check = |parents: &Vec<u32>| spanning_tree::check(graph, parents).unwrap();
    let contest = Contest::new("spanning-tree", "100,000 nodes of degree 100", &check);
    let sequential = || spanning_tree::sequential(graph);
    vec![
        bench
            .usual(contest, [None; 2], sequential, |on| {
                spanning_tree::parallel(on, graph)
            })
            .run(bench.options),
    ]
}

/// `queens::parallel`, with rayon's scopes and an atomic sum.
fn queens_on_rayon(total: &AtomicU64, board: Board, cut_off: usize) {
    if cut_off == 0 || board.is_full() {
        total.fetch_add(queens::sequential(board), Ordering::Relaxed);
        return;
    }
    rayon::scope(|children| {
        for next in board.moves() {
            children.spawn(move |_| queens_on_rayon(total, next, cut_off - 1));
        }
    });
}

fn queens(bench: &Bench<'_>) -> Vec<Comparison> {
    const RAYON: &str = "rayon, 2 threads";
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(2)
        .build()
        .unwrap();
    let measure = |(size, cut_off, is_coarse)| {
        let board = Board::new(size).unwrap();
        let check = |&solutions: &u64| queens::check(size, solutions).unwrap();
        let on_rayon = || {
            let total = AtomicU64::new(0);
            pool.install(|| queens_on_rayon(&total, board, cut_off));
            total.into_inner()
        };
        let parallel = |on: &Executor| queens::parallel(on, board, cut_off).unwrap();
        let contest = Contest::new("queens", format!("size {size}, cut-off {cut_off}"), &check)
            .plain(SEQUENTIAL, || {
                queens::sequential(std::hint::black_box(board))
            })
            .plain(RAYON, on_rayon)
            .on("1 worker", &bench.one, parallel)
            .on("2 workers", &bench.two, parallel)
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

fn labyrinth(bench: &Bench<'_>) -> Vec<Comparison> {
    let maze =
        &labyrinth::Maze::read(bench.lines("labyrinth/random-x256-y256-z3-n256.txt")).unwrap();
    let check = |routes: &Vec<_>| labyrinth::check(maze, routes).unwrap();
    let contest = Contest::new("labyrinth", "random-x256-y256-z3-n256", &check);
    let sequential = || labyrinth::sequential(maze);
    vec![
        bench
            .usual(contest, FASTER_ON_TWO, sequential, |on| {
                labyrinth::parallel(on, maze)
            })
            .run(bench.options),
    ]
}

fn kmeans(bench: &Bench<'_>) -> Vec<Comparison> {
    const CLUSTERS: usize = 15;
    let measure = |name| {
        let points =
            &Arc::new(kmeans::Points::read(bench.lines(&format!("kmeans/{name}.txt.gz"))).unwrap());
        let check = |result: &_| kmeans::check(points, result).unwrap();
        let contest = Contest::new("kmeans", format!("{name}, {CLUSTERS} clusters"), &check);
        let sequential = || kmeans::sequential(points, CLUSTERS).unwrap();
        let without =
            |on: &Executor| kmeans::parallel_without_aggregators(on, points, CLUSTERS).unwrap();
        bench
            .usual(contest, FASTER_ON_TWO, sequential, |on| {
                kmeans::parallel(on, points, CLUSTERS)
            })
            .on(NO_AGGREGATOR, &bench.two, without)
            .on("2 workers, no aggregator, Polka", &bench.polka, without)
            .run(bench.options)
    };
    ["random-n2048-d16-c16", "random-n16384-d24-c16"]
        .map(measure)
        .into()
}

fn word_count(bench: &Bench<'_>) -> Vec<Comparison> {
    let text = &word_count::Text::read(bench.lines("text/moby-dick.txt")).unwrap();
    let check = |counts: &_| word_count::check(text, counts).unwrap();
    let contest = Contest::new("word-count", "Moby-Dick", &check);
    let without = |on: &Executor| word_count::parallel_without_aggregators(on, text).unwrap();
    let contest = bench
        .usual(
            contest,
            [None; 2],
            || word_count::sequential(text),
            |on| word_count::parallel(on, text),
        )
        .on(NO_AGGREGATOR, &bench.two, without)
        .on("2 workers, no aggregator, Polka", &bench.polka, without);
    vec![contest.run(bench.options)]
}

fn colour(bench: &Bench<'_>) -> Vec<Comparison> {
    let graph = &Graph::read(bench.lines("graphs/le450_15a.col")).unwrap();
    let check = |colours: &Vec<u32>| colour::check(graph, colours).unwrap();
    let parallel = |on: &Executor| colour::parallel(on, graph).unwrap();
    let contest = Contest::new("colour", "le450_15a", &check)
        .plain(SEQUENTIAL, || colour::sequential(graph))
        .on("1 worker", &bench.one, parallel)
        .on("2 workers", &bench.two, parallel);
    vec![contest.run(bench.options)]
}

/// Each transaction stirs one element of an array, and adds one to a sum that all share.
fn sum(bench: &Bench<'_>) -> Vec<Comparison> {
    const ELEMENTS: usize = 1 << 16;
    let measure = |(transactions, stirs): (usize, u32)| {
        let stir = |value: &mut u64| {
            *value = (0..stirs).fold(*value, |x, _| {
                (x ^ x >> 29).wrapping_mul(0x9e37_79b9_7f4a_7c15)
            })
        };
        let indices: Vec<usize> = (0..transactions)
            .map(|turn| turn * 40_503 % ELEMENTS)
            .collect();
        let array = TxArray::from_fn(ELEMENTS, |index| index as u64);
        let run = |on: &Executor, add: &(dyn Fn(&mut Tx<'_>) -> TxResult<()> + Sync)| {
            let body = |&index: &usize, tx: &mut Tx<'_>| {
                array.modify(tx, index, stir).and_then(|()| add(tx))
            };
            on.for_each(&indices, |&index| array.key_of(index), body)
                .unwrap();
        };
        let in_cell = |on: &Executor| {
            let total = TxCell::new(0_usize);
            run(on, &|tx| total.modify(tx, |total| *total += 1));
            atomically(|tx| total.get(tx)).unwrap()
        };
        let in_aggregator = |on: &Executor| {
            let total = TxAggregator::new(Sum::new());
            run(on, &|tx| total.update(tx, 1));
            atomically(|tx| total.get(tx)).unwrap()
        };
        let sequential = || {
            let mut array: Vec<u64> = (0..ELEMENTS as u64).collect();
            let total = indices.iter().fold(0, |total, &index| {
                stir(&mut array[index]);
                total + 1
            });
            std::hint::black_box(array);
            total
        };
        let check = |&total: &usize| assert_eq!(total, transactions);
        Contest::new(
            "sum",
            format!("{transactions} transactions of {stirs} multiplications"),
            &check,
        )
        .plain(SEQUENTIAL, sequential)
        .on("2 workers, TxCell", &bench.two, in_cell)
        .on("2 workers, TxCell, Polka", &bench.polka, in_cell)
        .on("2 workers, aggregator", &bench.two, in_aggregator)
        .target(0.5, "2 workers, TxCell")
        .run(bench.options)
    };
    [(1 << 20, 1), (1 << 18, 100)].map(measure).into()
}
