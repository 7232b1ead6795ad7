//! Where a mesh's nodes are found, and which of its corners is named as too sharp.

use std::fs;

use keylane_distributions::InputError;
use keylane_workloads::refine::{self, Angle};
use keylane_workloads::{Mesh, Nodes};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::{assert_invalid, lines, on_1_2_and_8_workers};

const NODES: &str = "4 2 0 0\n1 0 0\n2 4 0\n3 4 3\n4 0 3\n";
const ELEMENTS: &str = "2 3 0\n1 1 2 3\n2 1 3 4\n";
const SEGMENTS: &str = "1 0\n1 1 3\n0\n";

fn open(node: Option<&str>, poly: &[u8]) -> Result<Mesh, InputError> {
    let folder = tempfile::tempdir().unwrap();
    let path = |ending| folder.path().join(format!("m.{ending}"));
    fs::write(path("ele"), ELEMENTS).unwrap();
    fs::write(path("poly"), poly).unwrap();
    if let Some(node) = node {
        fs::write(path("node"), node).unwrap();
    }
    Mesh::open(path("poly"))
}

#[test]
fn nodes_may_be_in_the_poly_file_alone() {
    let (with, without) = (format!("{NODES}{SEGMENTS}"), format!("0 2 0 0\n{SEGMENTS}"));
    let expected = open(Some(NODES), without.as_bytes()).unwrap();
    for node in [None, Some("0 2 0 0"), Some(NODES)] {
        assert_eq!(open(node, with.as_bytes()).unwrap(), expected);
    }
    for (node, poly, cause) in [
        (None, &without, "m.node: no such file"),
        (Some("1 2\n1 x"), &with, "m.node, line 2"),
        (None, &with.replace("4 3", "4 y"), "m.poly, line 4"),
    ] {
        let error = open(node, poly.as_bytes()).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_mutated_poly_file_gives_both_triangles_or_an_error() {
    const BYTES: &[u8] = b"0145 \n-.#";
    let (mut random, mut refused) = (Xoshiro256PlusPlus::seed_from_u64(1), 0);
    for _ in 0..300 {
        let mut poly = format!("{NODES}{SEGMENTS}").into_bytes();
        let place = random.random_range(0..poly.len());
        poly[place] = BYTES[random.random_range(0..BYTES.len())];
        match open(None, &poly) {
            Ok(mesh) => assert_eq!(mesh.triangles().count(), 2),
            Err(_) => refused += 1,
        }
    }
    assert!((30..290).contains(&refused), "{refused}");
}

#[test]
fn the_sharpest_corner_is_named_at_once() {
    let blunter = "4 20 10\n5 30 10\n6 30 12.5\n";
    // In the second mesh the corner at the origin is made of two triangles.
    for (nodes, elements) in [
        (
            format!("6 2\n1 0 0\n2 10 0\n3 10 1\n{blunter}"),
            "2 3\n1 1 2 3\n2 4 5 6",
        ),
        (
            format!("7 2\n1 0 0\n2 10 0\n3 10 1\n{blunter}7 10 0.5"),
            "3 3\n1 1 2 7\n2 1 7 3\n3 4 5 6",
        ),
    ] {
        let mesh = Mesh::read(&Nodes::read(lines(nodes)).unwrap(), lines(elements), None).unwrap();
        let (angle, cause) = (Angle::new(20.0).unwrap(), "5.71 degrees at (0, 0)");
        assert_invalid(refine::sequential(&mesh, angle), cause);
        on_1_2_and_8_workers(|executor| {
            assert_invalid(refine::parallel(executor, &mesh, angle), cause);
            assert_invalid(refine::in_waves(executor, &mesh, angle), cause);
        });
        let widest = Angle::new(5.71).unwrap();
        refine::check(&mesh, &refine::sequential(&mesh, widest).unwrap(), widest).unwrap();
    }
}
