//! Measures the workloads, and rewrites `bench-results/workloads.json`.
//!
//! `KEYLANE_DATA=FOLDER cargo bench -p keylane-workloads`. Name workloads after `--` to measure
//! only those, and leave the file as it is.

mod contest;
mod programs;
#[path = "../../../dictionary-benches/benches/common/provenance.rs"]
mod provenance;

use std::path::{Path, PathBuf};
use std::{env, fs};

use serde_json::json;

const CREDITS: &str = "Meshes, points and mazes: STAMP (Cao Minh et al., IISWC 2008). \
    rome99: Storchi, Dell'Olmo and Gentili, 9th DIMACS Challenge. le450_15a: C. Morgenstern. \
    Moby-Dick: Herman Melville.";

fn main() {
    let (flags, chosen): (Vec<_>, Vec<_>) =
        env::args().skip(1).partition(|word| word.starts_with('-'));
    // `cargo test --all-targets` runs this too, unoptimized and without the flag.
    if !flags.iter().any(|flag| flag == "--bench") {
        return;
    }
    let data = env::var_os("KEYLANE_DATA").expect("set KEYLANE_DATA to the folder of inputs");
    let bench = programs::Bench::new(PathBuf::from(data));
    let wanted = programs::ALL
        .iter()
        .filter(|(name, _)| chosen.is_empty() || chosen.iter().any(|word| word == name));
    let results: Vec<_> = wanted.flat_map(|(_, measure)| measure(&bench)).collect();
    if !chosen.is_empty() {
        return;
    }
    let report = json!({
        "format": 1,
        "command": "KEYLANE_DATA=FOLDER cargo bench -p keylane-workloads",
        "commit": provenance::commit(),
        "compiler": provenance::compiler(),
        "hardware": provenance::hardware(),
        "method": format!(
            "Versions take turns for {} rounds, after one whose results are checked. Seconds are \
             medians. Ratios are taken within each round. Counts are sums over the rounds.",
            contest::ROUNDS
        ),
        "credits": CREDITS,
        "results": results,
    });
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../bench-results");
    fs::create_dir_all(&folder)
        .and_then(|()| fs::write(folder.join("workloads.json"), format!("{report:#}\n")))
        .expect("cannot write the results");
}
