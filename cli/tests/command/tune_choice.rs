//! Which candidate `tune` recommends, and the reason that it gives.

use keylane_distributions::{Distribution, Generator};
use serde_json::Value;

use crate::Folder;

const PAIRS: &str = "tune in --from 1 --to 2";

fn drawn(seed: u64, keys: u64) -> impl Iterator<Item = u64> {
    let operations = Generator::new(Distribution::Uniform, seed).keys(keys);
    operations.map(|operation| operation.key)
}

fn pairs(rows: impl Iterator<Item = (u64, u64)>) -> Folder {
    Folder::with(String::from_iter(
        rows.map(|(from, to)| format!("{from},{to}\n")),
    ))
}

fn recommended(advice: &Value) -> [&str; 2] {
    ["key_function", "scheduler"].map(|name| advice["recommended"][name].as_str().unwrap())
}

#[track_caller]
fn assert_reason(advice: &Value, expected: &str) {
    let reason = advice["reason"].as_str().unwrap();
    assert!(reason.contains(expected), "{reason}");
}

#[test]
fn seeds_of_one_distribution_give_one_recommendation() {
    // From 20,000 rows the learned function competes too.
    for (rows, keys, flags) in [
        (1_000, 1_000, "--workers 2"),
        (1_000, 1_000, "--workers 16"),
        (20_000, 300, "--workers 8 --scheduler adaptive"),
    ] {
        for seed in 0..6 {
            let folder = pairs(drawn(seed, keys).zip(drawn(100 + seed, keys)).take(rows));
            let advice = folder.json(&format!("{PAIRS} {flags}"));
            assert_eq!(recommended(&advice), ["ordered", "adaptive"], "{advice}");
            assert_reason(&advice, "candidates tie");
        }
    }
}

#[test]
fn a_real_difference_is_found_and_its_figure_named() {
    let rising = Folder::with(String::from_iter((0..30_000).map(|key| format!("{key}\n"))));
    let advice = rising.json("tune in --workers 8 --scheduler fixed");
    assert_eq!(recommended(&advice), ["hashed", "fixed"]);
    assert_reason(&advice, "leads every other pair");
    assert_reason(&advice, "ordered with fixed (0.167) mainly on balance");

    // Any number of payers pay 200 shops, which are then best kept on one worker each.
    for seed in 0..3 {
        let shops = pairs(drawn(seed, 50_000).zip(drawn(100 + seed, 200)).take(2_000));
        let advice = shops.json(&format!("{PAIRS} --workers 8"));
        assert_eq!(recommended(&advice), ["hashed-to", "adaptive"]);
        assert_reason(&advice, "mainly on conflict rate");
    }
}

#[test]
#[ignore = "needs KEYLANE_DATA"]
fn on_a_real_trace_the_key_functions_tie_and_the_schedulers_do_not() {
    let data = std::env::var_os("KEYLANE_DATA").expect("KEYLANE_DATA names the data folder");
    let trace = std::fs::read(std::path::Path::new(&data).join("traces/web07.txt.zst"));
    let advice = Folder::with(trace.unwrap()).json("tune in --workers 8");
    assert_eq!(recommended(&advice), ["ordered", "adaptive"]);
    assert_reason(&advice, "2 candidates tie");
    assert_reason(&advice, "mainly on balance");
}

#[test]
fn the_choice_follows_from_the_figures_as_they_are_defined_everywhere() {
    let folder = pairs(drawn(1, 50_000).zip(drawn(2, 200)).take(3_200));
    let advice = folder.json(&format!("{PAIRS} --workers 8 --report out"));
    let number = |of: &Value, name: &str| of[name].as_f64().unwrap();
    let margin = number(&advice, "margin");
    assert!((margin - 0.15).abs() < 1e-9, "{margin}");

    let candidates = advice["candidates"].as_array().unwrap().iter();
    let keyed = candidates.filter(|c| c["scheduler"] != "round-robin");
    let best = keyed
        .clone()
        .map(|c| number(c, "efficiency"))
        .fold(0.0, f64::max);
    for candidate in keyed {
        let [balance, locality, conflicts, efficiency] =
            ["balance", "locality", "conflict_rate", "efficiency"]
                .map(|name| number(candidate, name));
        assert!((efficiency - balance / (2.0 - locality + 8.0 * conflicts)).abs() < 1e-9);
        assert_eq!(candidate["tied"], efficiency * (1.0 + margin) >= best);
    }

    let text = folder.text(&format!("{PAIRS} --workers 8"));
    // Round-robin has next to no locality, and the recommended pair next to no conflicts.
    let bars = |wanted: &str| {
        let row = text.lines().find(|line| line.contains(wanted)).unwrap();
        row.matches(" █").count()
    };
    assert_eq!(
        [bars("round-robin"), bars("  recommended")],
        [3, 3],
        "{text}"
    );
    let (text, page) = (text.replace('\n', " "), folder.read("out"));
    let definitions = advice["definitions"].as_object().unwrap();
    assert_eq!(definitions.len(), 5);
    for sentence in definitions.values().chain([&advice["reason"]]) {
        let sentence = sentence.as_str().unwrap();
        assert!(
            text.contains(sentence) && page.contains(sentence),
            "{sentence}"
        );
    }
    for name in ["Efficiency", "Balance", "Locality", "Conflict rate"] {
        assert!(page.contains(&format!("{name}, in percent</figcaption>\n<svg")));
    }
}
