//! The sheets of verdicts. Each takes the claims as judged under delegation, and under Polka.

use std::iter::zip;

use keylane_benchmarks::sheet::{Sheet, figure};
use keylane_dictionary_benches::experiment::{Claim, Comparison};
use serde_json::json;

pub(crate) fn verdicts([delegation, polka]: &[Vec<Claim>; 2]) -> Sheet {
    let mut sheet = Sheet::new(
        "The paper's claims, judged by [these rules](../docs/paper.md#how-a-claim-is-judged) from \
         the runs in this section. The paper used Polka, and its adaptive scheduler is \
         `adaptive-once`. Only delegation is simulated. After each verdict, its comparisons are \
         counted: for the claim, against it, and unclear.",
        &["name", "claim", "under delegation", "under Polka"],
    );
    let cell = |claim: &Claim| format!("**{}**; {}", claim.verdict_label(), claim.basis());
    for (ours, theirs) in zip(delegation, polka) {
        sheet.row(json!([ours.name, ours.statement, cell(ours), cell(theirs)]));
    }
    sheet
}

fn finding(comparison: &Comparison) -> String {
    let Ok(evidence) = comparison.evidence else {
        return String::new();
    };
    let interval = evidence.interval;
    let [value, low, high] = [interval.value, interval.low, interval.high].map(figure);
    let kind = if evidence.is_simulated {
        ", simulated"
    } else {
        ""
    };
    format!("{value} ({low} to {high}{kind}): {}", comparison.verdict())
}

pub(crate) fn comparisons([delegation, polka]: &[Vec<Claim>; 2]) -> Sheet {
    let mut sheet = Sheet::new(
        "The comparisons behind the verdicts, each with its 95% interval. A simulated one has the \
         simulation's median error in its place. An empty cell was not measured.",
        &[
            "claim",
            "comparison",
            "expected",
            "under delegation",
            "under Polka",
        ],
    );
    for (ours, theirs) in zip(delegation, polka) {
        let mut claim = Some(format!("{}: {}", ours.name, ours.unit));
        for (ours, theirs) in zip(&ours.comparisons, &theirs.comparisons) {
            if ours.evidence.is_ok() || theirs.evidence.is_ok() {
                let expected = ours.expected.to_string();
                sheet.row(json!([
                    claim.take(),
                    ours.subject,
                    expected,
                    finding(ours),
                    finding(theirs)
                ]));
            }
        }
    }
    sheet
}
