//! Refinement by spawning, in waves, and with locks. Each version ends with a plain mesh.

use keylane::Executor;
use keylane_benchmarks::comparison::Comparison;
use keylane_workloads::refine::baselines::{CoarseLock, FineLocks};
use keylane_workloads::{Mesh, refine};

use super::{Bench, COARSE_LOCK, FINE_LOCKS, TWO_WORKERS};
use crate::contest::Contest;

pub(super) fn refine(bench: &Bench<'_>) -> Vec<Comparison> {
    let mesh = &Mesh::open(bench.data.join("meshes/ttimeu100000.2")).unwrap();
    let measure = |degrees| {
        let angle = refine::Angle::new(degrees).unwrap();
        let check = |refined: &Mesh| refine::check(mesh, refined, angle).unwrap();
        let in_waves = |on: &Executor| refine::in_waves(on, mesh, angle).unwrap();
        let coarse = || {
            let (locked, batches) = CoarseLock::new(mesh, angle);
            bench.pool.drain(batches, || locked.worker());
            locked.into_mesh().unwrap()
        };
        let fine = || {
            let (locked, batches) = FineLocks::new(mesh, angle);
            bench.pool.drain(batches, || locked.worker());
            locked.into_mesh().unwrap()
        };
        let input = format!("ttimeu100000.2, {degrees} degrees");
        bench
            .usual(
                Contest::new("refine", input, &check),
                [Some(1.5), Some(1.0)],
                || refine::sequential(mesh, angle).unwrap(),
                |on| refine::parallel(on, mesh, angle),
            )
            .on("1 worker, in waves", &bench.one, in_waves)
            .on("2 workers, in waves", &bench.two, in_waves)
            .plain(COARSE_LOCK, coarse)
            .plain(FINE_LOCKS, fine)
            .compare(TWO_WORKERS, &[COARSE_LOCK, FINE_LOCKS])
            .run(bench.options)
    };
    [20.0, 30.0].map(measure).into()
}
