use crate::Folder;

const BRIEF: &str = "paper --workers 2 --seconds 0.005 --runs 2 --structure hash-table";

#[test]
fn every_distribution_and_scheduler_has_its_real_points() {
    let results = Folder::with("").json(&format!("{BRIEF} --contention polka"));
    let points = results["points"].as_array().unwrap();
    let panels = ["uniform", "gaussian", "exponential"];
    let schedulers = ["round-robin", "fixed", "adaptive-once", "adaptive"];
    assert_eq!(points.len(), 3 * 2 * 4);
    for (place, point) in points.iter().enumerate() {
        assert_eq!(point["structure"], "hash-table");
        assert_eq!(point["distribution"], panels[place / 8]);
        assert_eq!(point["workers"], 1 + place / 4 % 2);
        assert_eq!(point["scheduler"], schedulers[place % 4]);
        assert_eq!(point["simulated"], false);
        assert!(point["throughput"].is_f64() && point["conflicts"].is_u64());
    }
    assert_eq!(results["overhead"].as_array().unwrap().len(), 3 * 2);
    assert!(results["simulation"].is_null());
}

#[test]
fn simulated_points_are_labelled_in_json_text_and_the_report() {
    let folder = Folder::with("");
    let command = format!("{BRIEF} --distribution gaussian --scheduler fixed --simulate 5");

    let results = folder.json(&format!("{command} --report out"));
    let points = results["points"].as_array().unwrap().iter();
    let kinds = points.map(|at| (at["workers"].as_u64().unwrap(), at["simulated"] == true));
    assert!(kinds.eq([(1, false), (2, false), (4, true), (5, true)]));

    for text in [folder.text(&command), folder.read("out")] {
        assert!(text.contains("5 (simulated)") && !text.contains("2 (simulated)"));
    }
    let page = folder.read("out");
    for words in [
        "<h3>Ranges and loads on 5 simulated workers<",
        "<figcaption>fixed on 5 simulated workers<",
        "bucket numbers",
    ] {
        assert!(page.contains(words), "{words}");
    }
}

#[test]
fn wrong_flags_are_refused_before_any_run() {
    for flags in [
        "--simulate 0",
        "--simulate 257",
        "--quick --seconds 1",
        "--structure hash-map",
    ] {
        let folder = Folder::with("");
        folder.keylane(&format!("paper {flags}")).assert().code(2);
    }
}
