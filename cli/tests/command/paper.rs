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
fn one_run_settles_no_claim_and_marks_every_difference_as_noise() {
    let folder = Folder::with("");
    let command = "paper --workers 2 --seconds 0.005 --runs 1 --structure hash-table \
                   --distribution uniform";

    let results = folder.json(&format!("{command} --report out"));
    let claims = results["claims"].as_array().unwrap();
    let named = |name: &str| claims.iter().find(|claim| claim["name"] == name).unwrap();
    let (measured, absent) = (named("hash-table-key-based"), named("tree-adaptive"));
    assert_eq!(measured["verdict"], "within-noise");
    assert_eq!(measured["simulated"], false);
    assert_eq!(measured["comparisons"][0]["workers"], 2);
    assert!(measured["comparisons"][0]["high"].is_null());
    assert_eq!(absent["verdict"], "not-measured");
    assert_eq!(
        absent["comparisons"][0]["needs"],
        "red-black-tree with uniform keys"
    );

    let page = folder.read("out");
    let (lead, folded) = page.split_once("<details>").unwrap();
    let sections = Vec::from_iter(lead.split("<section>").skip(1));
    assert_eq!(sections.len(), claims.len());
    for (section, claim) in sections.iter().zip(claims) {
        let comparisons = claim["comparisons"].as_array().unwrap();
        let has_evidence = comparisons.iter().any(|one| one["needs"].is_null());
        assert_eq!(section.matches("<svg").count(), usize::from(has_evidence));
        assert!(section.contains(&format!("<p class={}>", claim["verdict"])));
    }
    assert!(folded.contains("Key histogram"));

    let text = folder.text(command);
    let lines = |start: &'static str| text.lines().filter(move |line| line.starts_with(start));
    let marks = lines("hash-table").map(|row| row.matches('~').count());
    assert!(marks.eq([3, 3, 3]), "{text}");
    let claim = lines("Hash table: scheduling by key").next().unwrap();
    assert!(claim.contains("within the noise"), "{text}");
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
