use serde_json::Value;

use crate::{Folder, busiest_share, numbers};

const QUICK: &str = "compare --workers 2 --seconds 0.02";

fn results(comparison: &Value) -> &[Value] {
    comparison["results"].as_array().unwrap()
}

#[test]
fn every_scheduler_has_consistent_figures() {
    for flags in ["", "--producers 3 --structure tree-map --work 10"] {
        let comparison = Folder::with("").json(&format!("{QUICK} --runs 2 {flags}"));
        let names: Vec<_> = results(&comparison)
            .iter()
            .map(|r| &r["scheduler"])
            .collect();
        assert_eq!(names, ["round-robin", "fixed", "adaptive-once", "adaptive"]);
        for result in results(&comparison) {
            let figure = |name: &str| result[name].as_f64().unwrap();
            assert!(figure("throughput") > 0.0 && figure("conflicts") <= figure("committed"));
            assert!(
                (figure("throughput_low")..=figure("throughput_high"))
                    .contains(&figure("throughput"))
            );
            // Two runs lasted at least 0.02 s each.
            assert!(figure("throughput") <= figure("committed") / 0.04);
            let loads = numbers(&result["worker_committed"]);
            assert_eq!(result["workers"], loads.len());
            assert_eq!(result["committed"], loads.iter().sum::<u64>());
        }
    }
}

#[test]
fn adaptive_alone_reports_its_choice_in_each_run() {
    for flags in ["", "--producers 1"] {
        let comparison = Folder::with("").json(&format!("{QUICK} --runs 2 {flags}"));
        let (adaptive, others) = results(&comparison).split_last().unwrap();
        assert!(others.iter().all(|r| r.get("run_parallelism").is_none()));
        assert_eq!(adaptive["workers"], 2);
        let choices = adaptive["run_parallelism"].as_array().unwrap();
        assert_eq!(choices.len(), 2);
        for choice in choices {
            let workers = choice["workers"].as_u64().unwrap();
            assert!((1..=2).contains(&workers), "{choice}");
            assert!(choice["switches"].is_u64() && choice["short_regions"].is_boolean());
            let summary = choice["summary"].as_str().unwrap();
            assert!(
                summary.starts_with(&format!("{workers} worker")),
                "{choice}"
            );
            // On a busy machine, a run this short may end before the first comparison.
            if let Some(chosen) = choice["measurements"].as_array().unwrap().first() {
                assert_eq!(chosen["workers"], workers);
                assert_eq!(chosen["short_regions"], choice["short_regions"]);
                assert!(chosen["throughput"].as_f64().unwrap() > 0.0);
                assert!(chosen["conflict_rate"].is_f64());
            }
        }
    }
}

#[test]
fn the_text_and_the_report_give_the_choice_if_adaptive_ran() {
    let folder = Folder::with("");
    for (scheduler, is_shown) in [("adaptive", true), ("fixed", false)] {
        let flags = format!("--runs 1 --scheduler {scheduler} --report out");
        for text in [folder.text(&format!("{QUICK} {flags}")), folder.read("out")] {
            assert_eq!(text.contains("what adaptive chose"), is_shown, "{text}");
        }
    }
}

#[test]
fn fixed_ranges_leave_exponential_keys_to_one_worker() {
    let flags = "--runs 1 --structure tree-map --distribution exponential --scheduler fixed";
    let comparison = Folder::with("").json(&format!("{QUICK} {flags}"));
    let [_, fixed] = results(&comparison) else {
        panic!("{comparison}");
    };
    assert_eq!(fixed["ranges"], "2 ranges, cut at 32768");
    assert_eq!(busiest_share(fixed), 1.0);
}

#[test]
fn the_table_says_what_cannot_be_trusted() {
    let text =
        Folder::with("").text("compare --workers 2 --producers 256 --seconds 0.001 --runs 1");
    assert!(text.contains("Threads outnumber cores (258 on"), "{text}");
    assert!(
        text.contains("(noise)") && text.contains("--runs 5"),
        "{text}"
    );
}

#[test]
fn a_report_stands_alone_and_keeps_a_files_name_as_text() {
    let folder = Folder::with("b\n7\n07\na\n");
    std::fs::rename(folder.path().join("in"), folder.path().join("a&lt;b")).unwrap();
    folder.json(&format!("{QUICK} --runs 2 --trace a&lt;b --report out"));
    let page = folder.read("out");
    assert!(page.contains("4 rows of a&amp;lt;b"));
    assert_eq!(page.matches("<svg").count(), 8);
    assert!(!page.contains("src=") && !page.contains("href=") && !page.contains("NaN"));
}

#[test]
fn the_papers_structures_are_routed_by_the_papers_keys() {
    // The hash table is routed by bucket, and 30,031 + 10 falls in bucket 10.
    let folder = Folder::with("0\n4\n30041\n");
    for (structure, cut) in [
        ("hash-table", 5),
        ("red-black-tree", 15_021),
        ("sorted-list", 15_021),
    ] {
        let flags = format!("--runs 1 --scheduler fixed --trace in --structure {structure}");
        let comparison = folder.json(&format!("{QUICK} {flags}"));
        let fixed = &results(&comparison)[1];
        assert_eq!(fixed["ranges"], format!("2 ranges, cut at {cut}"));
        assert!(fixed["committed"].as_u64().unwrap() > 0);
    }
}

#[test]
fn a_sweep_of_transfers_has_each_scheduler_at_each_number_of_workers() {
    let flags = "compare --workload transfers --sweep --workers 3 --seconds 0.01 --runs 1";
    for structure in ["hash-map", "tree-map"] {
        let comparison = Folder::with("").json(&format!(
            "{flags} --scheduler adaptive --structure {structure}"
        ));
        let sweep = comparison["sweep"].as_array().unwrap();
        assert!(
            sweep
                .iter()
                .map(|point| &point["workers"])
                .eq(&[1, 1, 2, 2, 3, 3])
        );
        let figure = |index: usize, name: &str| sweep[index][name].as_f64().unwrap();
        let speedup = figure(5, "throughput") / figure(1, "throughput");
        assert!((figure(5, "speedup") / speedup - 1.0).abs() < 1e-9);
        assert_eq!(
            sweep[5]["throughput"],
            results(&comparison)[1]["throughput"]
        );
        assert!(results(&comparison)[1]["run_parallelism"][0]["by_pairs"].is_boolean());
    }
}

#[test]
fn only_a_sweep_adds_its_table_and_chart() {
    let folder = Folder::with("");
    let [plain, swept] = ["", " --sweep"].map(|flag| {
        let text = folder.text(&format!("{QUICK} --runs 2 --report out{flag}"));
        (
            text.matches("(1.00x)").count(),
            folder.read("out").matches("<svg").count(),
        )
    });
    assert!(
        swept.0 >= plain.0 + 4 && swept.1 > plain.1,
        "{plain:?}, {swept:?}"
    );
}
