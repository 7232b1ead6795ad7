//! Public inputs with known answers, from the folder named by `KEYLANE_DATA`.

use std::path::PathBuf;
use std::sync::Arc;

use keylane_distributions::Lines;
use keylane_workloads::{Graph, Mesh, Nodes};
use keylane_workloads::{
    colour, kmeans, labyrinth, mst, refine, spanning_tree, triangulate, word_count,
};

use crate::on_1_2_and_8_workers;

fn path(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("KEYLANE_DATA").expect("set KEYLANE_DATA")).join(name)
}

fn open(name: &str) -> Lines {
    Lines::open(path(name)).unwrap()
}

#[test]
#[ignore = "needs KEYLANE_DATA"]
fn roads_of_rome() {
    let graph = Graph::read(open("graphs/rome99.gr")).unwrap();
    on_1_2_and_8_workers(|executor| {
        let forest = mst::parallel(executor, &graph).unwrap();
        mst::check(&graph, &forest).unwrap();
        assert_eq!((forest.len(), mst::weight(&forest)), (3_352, 1_186_386));
        let parents = spanning_tree::parallel(executor, &graph).unwrap();
        spanning_tree::check(&graph, &parents).unwrap();
        assert_eq!(spanning_tree::edges(&parents).count(), 3_352);
    });
}

#[test]
#[ignore = "slow without optimization"]
fn graph_of_100_000_nodes_with_100_neighbours_each() {
    let graph = Graph::random(100_000, 100, 1).unwrap();
    on_1_2_and_8_workers(|executor| {
        let parents = spanning_tree::parallel(executor, &graph).unwrap();
        spanning_tree::check(&graph, &parents).unwrap();
        assert_eq!(spanning_tree::edges(&parents).count(), 99_999);
        mst::check(&graph, &mst::parallel(executor, &graph).unwrap()).unwrap();
    });
}

#[test]
#[ignore = "needs KEYLANE_DATA"]
fn stamp_meshes() {
    for (name, triangles, degrees) in [
        ("633.2", 1_248, 30.0),
        ("ttimeu10000.2", 19_975, 30.0),
        ("ttimeu100000.2", 199_968, 20.0),
    ] {
        let mesh = Mesh::open(path(&format!("meshes/{name}"))).unwrap();
        let nodes = Nodes::read(open(&format!("meshes/{name}.node.gz"))).unwrap();
        let angle = refine::Angle::new(degrees).unwrap();
        assert_eq!(mesh.triangles().count(), triangles);
        on_1_2_and_8_workers(|executor| {
            for refine in [refine::parallel, refine::in_waves] {
                refine::check(&mesh, &refine(executor, &mesh, angle).unwrap(), angle).unwrap();
            }
            // Triangle made these meshes from the same points.
            let joined = triangulate::parallel(executor, &nodes).unwrap();
            triangulate::check(&nodes, &joined).unwrap();
            assert_eq!(joined.triangles().count(), triangles);
        });
    }
}

#[test]
#[ignore = "needs KEYLANE_DATA"]
fn stamp_mazes() {
    for name in ["random-x32-y32-z3-n96", "random-x256-y256-z3-n256"] {
        let maze = labyrinth::Maze::read(open(&format!("labyrinth/{name}.txt"))).unwrap();
        on_1_2_and_8_workers(|executor| {
            labyrinth::check(&maze, &labyrinth::parallel(executor, &maze).unwrap()).unwrap();
        });
    }
}

#[test]
#[ignore = "needs KEYLANE_DATA"]
fn stamp_points() {
    for name in ["random-n2048-d16-c16", "random-n16384-d24-c16"] {
        let points =
            Arc::new(kmeans::Points::read(open(&format!("kmeans/{name}.txt.gz"))).unwrap());
        let expected = kmeans::sequential(&points, 15).unwrap();
        kmeans::check(&points, &expected).unwrap();
        on_1_2_and_8_workers(|executor| {
            assert_eq!(kmeans::parallel(executor, &points, 15).unwrap(), expected);
            assert_eq!(executor.stats().conflicts, 0);
        });
    }
}

#[test]
#[ignore = "needs KEYLANE_DATA"]
fn moby_dick() {
    let text = word_count::Text::read(open("text/moby-dick.txt")).unwrap();
    on_1_2_and_8_workers(|executor| {
        let counts = word_count::parallel(executor, &text).unwrap();
        word_count::check(&text, &counts).unwrap();
        assert_eq!(
            (counts.values().sum::<u64>(), counts.len(), counts["the"]),
            (219_037, 16_961, 14_535)
        );
        assert_eq!(executor.stats().conflicts, 0);
    });
}

#[test]
#[ignore = "needs KEYLANE_DATA"]
fn leighton_graph() {
    let graph = Graph::read(open("graphs/le450_15a.col")).unwrap();
    on_1_2_and_8_workers(|executor| {
        let colours = colour::parallel(executor, &graph).unwrap();
        assert_eq!(colour::count(&colours), 22);
        assert_eq!(colours, colour::sequential(&graph));
    });
}
