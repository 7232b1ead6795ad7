use keylane_distributions::{Distribution, Generator};
use serde_json::{Value, json};

use crate::{Folder, json_of};

/// One figure of one candidate.
#[track_caller]
pub(crate) fn figure(advice: &Value, function: &str, scheduler: &str, name: &str) -> f64 {
    let mut candidates = advice["candidates"].as_array().unwrap().iter();
    let found = candidates.find(|c| c["key_function"] == function && c["scheduler"] == scheduler);
    found.unwrap()[name].as_f64().unwrap()
}

#[test]
fn rising_keys_defeat_ranges_that_never_move() {
    let file: String = (-40_000..40_000).map(|key| format!("{key}\n")).collect();
    let folder = Folder::with(&file);
    let advice = folder.json("tune in --workers 8");
    let balance = |function, scheduler| figure(&advice, function, scheduler, "balance");

    // Each window of 10,000 rows falls in one of the 8 ranges.
    assert_eq!(balance("ordered", "fixed"), 0.125);
    assert_eq!(balance("ordered", "round-robin"), 1.0);
    assert!(balance("ordered", "adaptive") > 0.85 && balance("hashed", "fixed") > 0.85);
    assert!(
        advice["candidates"]
            .as_array()
            .unwrap()
            .contains(&advice["recommended"])
    );
    assert_eq!(
        json_of(folder.keylane("tune - --workers 8").write_stdin(file)),
        advice
    );
}

#[test]
fn the_rust_has_the_range_that_fixed_was_modelled_with() {
    for (keys, range) in [
        (5..25, "5..=24"),
        (-10..10, "Key::signed(-10).point()..=Key::signed(9).point()"),
    ] {
        let folder = Folder::with(String::from_iter(keys.map(|key| format!("{key}\n"))));
        let text = folder.text("tune in --workers 4 --scheduler fixed");
        assert!(
            text.contains("modelled") && text.contains("Key::ordered(&key)"),
            "{text}"
        );
        assert!(text.contains(&format!(".key_range({range})")), "{text}");
    }
}

#[test]
fn the_rust_has_a_range_for_adaptive_and_for_text_keys() {
    let numbers = String::from_iter((5..25).map(|key| format!("{key}\n")));
    let words = String::from_iter(('a'..='t').map(|key| format!("{key}\n")));
    for (keys, scheduler, range) in [
        (numbers, "adaptive", "5..=24"),
        (words, "fixed", "Key::ordered(&least).point()..="),
    ] {
        let text = Folder::with(keys).text(&format!("tune in --workers 4 --scheduler {scheduler}"));
        assert!(text.contains(&format!(".key_range({range}")), "{text}");
    }
}

#[test]
fn adaptive_keeps_the_locality_of_adaptive_once_on_steady_keys() {
    let mut ratios = Vec::new();
    for distribution in [
        Distribution::Uniform,
        Distribution::Gaussian,
        Distribution::Exponential,
    ] {
        let rows = Generator::new(distribution, 1).take(100_000);
        let folder = Folder::with(String::from_iter(rows.map(|row| format!("{}\n", row.key))));
        for workers in [2, 8, 16] {
            let advice = folder.json(&format!("tune in --workers {workers}"));
            let locality = |scheduler| figure(&advice, "ordered", scheduler, "locality");
            let ratio = locality("adaptive") / locality("adaptive-once");
            ratios.push((distribution, workers, ratio));
        }
    }
    println!("{ratios:.3?}");
    assert!(ratios.iter().all(|&(.., ratio)| ratio >= 0.9));
}

#[test]
fn a_learned_function_keeps_accounts_that_trade_together() {
    // 40 circles of 10 accounts. The names say nothing about the circle.
    let drawn = |seed, keys| {
        Generator::new(Distribution::Uniform, seed)
            .keys(keys)
            .map(|o| o.key)
    };
    let rows = drawn(1, 400).zip(drawn(2, 10)).take(20_000);
    let lines = rows.map(|(from, seat)| format!("{from},{}\n", from % 40 + 40 * seat));
    let advice = Folder::with(String::from_iter(lines)).json("tune in --from 1 --to 2 --workers 4");

    assert_eq!(advice["recommended"]["key_function"], "learned");
    let locality = |function| figure(&advice, function, "fixed", "locality");
    assert!(locality("learned") > 0.9 && locality("ordered") < 0.7);
}

#[test]
fn hot_keys_are_exact_and_stay_text_in_the_report() {
    let hostile = "<script>alert(1)</script>";
    let folder = Folder::with(format!(
        "{hostile},a\nb,{hostile}\n{hostile},a\nc,{hostile}\n"
    ));
    let advice = folder.json("tune in --from 1 --to 2 --workers 8 --report out");

    assert_eq!(advice["hot_keys"][0], json!({"key": hostile, "share": 0.5}));
    assert_eq!(advice["hot_keys"][1], json!({"key": "a", "share": 0.25}));
    let page = folder.read("out");
    assert!(page.contains("&lt;script&gt;alert(1)") && !page.contains("<script"));
}

#[test]
fn a_report_can_draw_any_spread_of_keys() {
    let extremes = format!("-{0}\n0\n{0}\n", "9".repeat(400));
    for keys in [
        "7",
        "a",
        &extremes,
        "4000000000000000000\n4000000000000000001",
    ] {
        let folder = Folder::with(keys);
        folder.json("tune in --workers 256 --report out");
        let page = folder.read("out");
        assert!(page.contains("Key CDF") && !page.contains("NaN"), "{keys}");
    }
}
