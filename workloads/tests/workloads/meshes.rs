use std::collections::HashMap;
use std::fs;

use keylane_workloads::refine::{self, Angle};
use keylane_workloads::{Mesh, Nodes, triangulate};

use crate::{assert_invalid, assert_rejected, lines, on_1_2_and_8_workers, on_all_executors};

/// A section of one of Triangle's files.
fn section<T: ToString, const N: usize>(rows: &[[T; N]]) -> String {
    let row = |(number, row): (usize, &[T; N])| {
        format!("{number} {}\n", row.each_ref().map(T::to_string).join(" "))
    };
    format!(
        "{}\n{}",
        rows.len(),
        rows.iter().enumerate().map(row).collect::<String>()
    )
}

fn nodes(points: &[[f64; 2]]) -> Nodes {
    Nodes::read(lines(section(points))).unwrap()
}

fn mesh(points: &[[f64; 2]], triangles: &[[usize; 3]], segments: &[[usize; 2]]) -> Mesh {
    let segments = lines(format!("0 2 0 1\n{}0\n", section(segments)));
    Mesh::read(&nodes(points), lines(section(triangles)), Some(segments)).unwrap()
}

fn grid(columns: u32, rows: u32) -> Vec<[f64; 2]> {
    (0..columns * rows)
        .map(|at| [f64::from(at % columns), f64::from(at / columns)])
        .collect()
}

fn degrees(degrees: f64) -> Angle {
    Angle::new(degrees).unwrap()
}

const STRIP: [[f64; 2]; 4] = [[0.0, 0.0], [40.0, 0.0], [40.0, 1.0], [0.0, 1.0]];
const HALVES: [[usize; 3]; 2] = [[0, 1, 2], [0, 3, 2]];

#[test]
fn degenerate_point_sets_are_triangulated() {
    let circle = (0..200)
        .map(|step| f64::from(step).sin_cos().into())
        .collect();
    let cases = [
        (vec![], 0),
        (vec![[1.0, 1.0]; 5], 0),
        (grid(9, 1), 0),
        ([grid(70, 1), vec![[69.0, 1.0]]].concat(), 69),
        (grid(30, 20), 2 * 29 * 19),
        ([grid(4, 4), grid(4, 4), vec![[-0.0, 0.0]]].concat(), 18),
        ([grid(3, 3), vec![[1e40, 1.0]]].concat(), 10),
        (circle, 198),
    ];
    on_all_executors(|executor| {
        for (points, triangles) in &cases {
            let nodes = nodes(points);
            for mesh in [
                triangulate::sequential(&nodes),
                triangulate::parallel(executor, &nodes).unwrap(),
            ] {
                triangulate::check(&nodes, &mesh).unwrap();
                assert_eq!(mesh.triangles().count(), *triangles);
            }
        }
    });
}

#[test]
fn random_points_have_one_triangulation() {
    let nodes = Nodes::random(2_000, 1).unwrap();
    let sorted = |mesh: Mesh| {
        let mut all: Vec<_> = mesh
            .triangles()
            .map(|corners| corners.map(|point| point.map(f64::to_bits)))
            .collect();
        all.iter_mut().for_each(|corners| corners.sort_unstable());
        all.sort_unstable();
        all
    };
    let expected = triangulate::sequential(&nodes);
    triangulate::check(&nodes, &expected).unwrap();
    let expected = sorted(expected);
    on_all_executors(|executor| {
        assert_eq!(
            sorted(triangulate::parallel(executor, &nodes).unwrap()),
            expected
        )
    });
}

/// A square with a square hole, and a segment that ends in the open.
fn frame() -> Mesh {
    let outer = [[0.0, 0.0], [9.0, 0.0], [9.0, 9.0], [0.0, 9.0]];
    let inner = [[0.2, 4.0], [1.2, 4.0], [1.2, 5.0], [0.2, 5.0]];
    let points = [&outer[..], &inner, &[[8.9, 3.0], [8.8, 7.0]]].concat();
    let triangles = [
        [0, 1, 5],
        [0, 5, 4],
        [2, 3, 6],
        [3, 7, 6],
        [3, 0, 4],
        [3, 4, 7],
        [1, 8, 5],
        [8, 9, 5],
        [9, 6, 5],
        [9, 2, 6],
        [1, 2, 8],
        [8, 2, 9],
    ];
    mesh(&points, &triangles, &[[8, 9]])
}

/// Random points in a square, joined by `triangulate`.
fn scattered() -> Mesh {
    let random = triangulate::sequential(&Nodes::random(600, 2).unwrap());
    let mut points: Vec<_> = random.triangles().map(|corners| corners[2]).collect();
    points.extend(grid(2, 2));
    let numbers: HashMap<_, _> = points
        .iter()
        .map(|point| point.map(f64::to_bits))
        .zip(0..)
        .collect();
    let joined = triangulate::sequential(&nodes(&points));
    let triangles = joined
        .triangles()
        .map(|corners| corners.map(|point| numbers[&point.map(f64::to_bits)]));
    mesh(&points, &triangles.collect::<Vec<_>>(), &[])
}

fn coarse_meshes() -> [Mesh; 4] {
    // A fan over an ellipse is far from Delaunay.
    let oval: Vec<_> = (0..40)
        .map(|step| (f64::from(step) * 0.157).sin_cos())
        .map(|(y, x)| [3.0 * x, y])
        .collect();
    let fan: Vec<_> = (1..39).map(|corner| [0, corner, corner + 1]).collect();
    [
        mesh(&STRIP, &HALVES, &[]),
        mesh(&oval, &fan, &[]),
        frame(),
        scattered(),
    ]
}

fn wedge() -> Mesh {
    mesh(&[[0.0, 0.0], [10.0, 0.0], [10.0, 1.0]], &[[0, 1, 2]], &[])
}

#[test]
fn refinement_leaves_no_bad_triangle() {
    for mesh in coarse_meshes() {
        for angle in [20.0, 30.0].map(degrees) {
            assert!(angle.count_bad(&mesh) > 0);
            refine::check(&mesh, &refine::sequential(&mesh, angle).unwrap(), angle).unwrap();
            on_all_executors(|executor| {
                for refine in [refine::parallel, refine::in_waves] {
                    let refined = refine(executor, &mesh, angle).unwrap();
                    refine::check(&mesh, &refined, angle).unwrap();
                    assert_eq!(angle.count_bad(&refined), 0);
                }
            });
        }
    }
}

#[test]
fn a_mesh_that_grows_far_more_than_expected_is_copied_out_whole() {
    let long = STRIP.map(|[x, y]| [500.0 * x, y]);
    let (mesh, angle) = (mesh(&long, &HALVES, &[]), degrees(30.0));
    on_1_2_and_8_workers(|executor| {
        let in_place = refine::parallel_in_place(executor, &mesh, angle).unwrap();
        let taken = refine::parallel(executor, &mesh, angle).unwrap();
        for refined in [in_place.to_mesh().unwrap(), taken] {
            refine::check(&mesh, &refined, angle).unwrap();
            assert!(refined.triangles().count() > 20_000);
        }
    });
}

#[test]
#[cfg(feature = "baselines")]
fn baselines_refine_or_refuse_as_transactions_do() {
    use refine::baselines::{CoarseLock, FineLocks};

    use crate::graphs::drain;

    let angle = degrees(30.0);
    for threads in [1, 2, 8] {
        let with_locks = |mesh: &Mesh| {
            let (coarse, batches) = CoarseLock::new(mesh, angle);
            drain(threads, batches, || coarse.worker());
            let (fine, batches) = FineLocks::new(mesh, angle);
            drain(threads, batches, || fine.worker());
            [coarse.into_mesh(), fine.into_mesh()]
        };
        for mesh in coarse_meshes() {
            for refined in with_locks(&mesh) {
                refine::check(&mesh, &refined.unwrap(), angle).unwrap();
            }
        }
        for refused in with_locks(&wedge()) {
            assert_invalid(refused, "5.71 degrees");
        }
    }
}

#[test]
fn a_corner_sharper_than_the_angle_is_refused() {
    let wedge = wedge();
    let cause = "5.71 degrees at (0, 0)";
    assert_invalid(refine::sequential(&wedge, degrees(20.0)), cause);
    on_all_executors(|executor| {
        for refine in [refine::parallel, refine::in_waves] {
            assert_invalid(refine(executor, &wedge, degrees(20.0)), cause);
            assert_eq!(refine(executor, &wedge, degrees(5.0)).unwrap(), wedge);
        }
    });
    for wrong in [-1.0, 30.5, f64::NAN] {
        assert_invalid(Angle::new(wrong), "from 0 to 30");
    }
}

#[test]
fn wrong_meshes_are_rejected() {
    let strip = mesh(&STRIP, &HALVES, &[]);
    assert_rejected(
        refine::check(&strip, &strip, degrees(20.0)),
        "an angle of 1.43",
    );
    assert_rejected(
        refine::check(&strip, &mesh(&STRIP, &HALVES[..1], &[]), degrees(1.0)),
        "lost",
    );
    assert_rejected(
        refine::check(&mesh(&STRIP, &HALVES, &[[0, 2]]), &strip, degrees(1.0)),
        "segments",
    );

    let centred = [&STRIP[..], &[[20.0, 0.5]]].concat();
    let notched = mesh(&centred, &[[0, 1, 4], [1, 2, 4], [2, 3, 4]], &[]);
    let cracked = mesh(&centred, &[[0, 1, 4], [1, 2, 4], [0, 2, 3]], &[]);
    assert_rejected(refine::check(&strip, &notched, degrees(0.0)), "area");
    assert_rejected(refine::check(&strip, &cracked, degrees(0.0)), "boundary");
    assert_rejected(triangulate::check(&nodes(&centred), &notched), "convex");
    assert_rejected(triangulate::check(&nodes(&centred), &strip), "given points");
    assert_rejected(
        triangulate::check(&nodes(&centred), &Mesh::default()),
        "no triangles",
    );

    // A segment keeps the reader from flipping the long diagonal.
    let kite = [[0.0, 0.0], [5.0, -1.0], [10.0, 0.0], [5.0, 1.0]];
    triangulate::check(&nodes(&kite), &mesh(&kite, &HALVES, &[])).unwrap();
    assert_rejected(
        triangulate::check(&nodes(&kite), &mesh(&kite, &HALVES, &[[0, 2]])),
        "Delaunay",
    );
}

#[test]
fn a_mesh_opens_by_its_stem_or_any_of_its_files() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    fs::write(path("strip.1.node"), section(&STRIP)).unwrap();
    let error = Mesh::open(path("strip.1")).unwrap_err().to_string();
    assert!(error.contains("strip.1.ele: no such file"), "{error}");
    fs::write(path("strip.1.ele"), section(&HALVES)).unwrap();
    for name in ["strip.1", "strip.1.node", "strip.1.ele"] {
        assert_eq!(Mesh::open(path(name)).unwrap(), mesh(&STRIP, &HALVES, &[]));
    }
}
