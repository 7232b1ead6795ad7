//! How much of a loop would run in parallel when it is routed by both keys, on more cores than we have.

use keylane::Key;
use keylane_benchmarks::maps::scramble;
use keylane_benchmarks::options::Options;
use keylane_benchmarks::real_transfers;
use keylane_benchmarks::sheet::Sheet;
use serde_json::json;

const ITEMS: u64 = 1 << 20;

pub(crate) fn modelled(_: &Options) -> Sheet {
    let both = |from: u64, to: u64| Key::hashed(from).also(Key::hashed(to));
    let uniform = |bits: u32| {
        let pair = |number: u64| {
            both(
                scramble(number) % (1 << bits),
                scramble(!number) % (1 << bits),
            )
        };
        (
            format!("Uniform pairs of 2^{bits} keys"),
            Vec::from_iter((0..ITEMS).map(pair)),
        )
    };
    let real = real_transfers::read().map(|transfers| {
        let keys = transfers
            .iter()
            .map(|&(from, to)| both(from as u64, to as u64));
        (real_transfers::DESCRIPTION.to_owned(), keys.collect())
    });
    let mut sheet = Sheet::new(
        "Modelled, and not measured. The executor's own code deals hashed keys into groups, in chunks \
         of 16,384 items on 2 workers and of 65,536 on more. Each item then takes the same time, and \
         routing and handing over take none, so the speed-up is a ceiling. Items that are not in \
         parallel groups run on one worker, to keep their key's order.",
        &[
            "Keys",
            "Workers",
            "In parallel groups, %, modelled",
            "Speed-up, modelled",
        ],
    );
    for (name, keys) in [uniform(16), uniform(22)].into_iter().chain(real) {
        for (workers, chunk) in [(2, 1 << 14), (16, 1 << 16), (64, 1 << 16)] {
            let (share, speed_up) = keylane::__model_pairs(&keys, workers, chunk);
            sheet.row(json!([name, workers, 100.0 * share, speed_up]));
        }
    }
    sheet
}
