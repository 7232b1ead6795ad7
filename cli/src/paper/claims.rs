//! The paper's claims and their verdicts: as a table, as JSON, and at the head of the page.

use keylane_dictionary_benches::experiment::{Claim, Comparison, Verdict};
use serde_json::{Value, json};

use crate::report::{Chart, Estimate, Page};
use crate::table::Table;

pub(super) fn table(claims: &[Claim]) -> Table {
    let mut table = Table::new(&["claim", "verdict", "comparisons"]);
    for claim in claims {
        table.row([claim.title.into(), claim.verdict_label(), claim.basis()]);
    }
    table
}

/// JSON has no infinity, so an end that is open becomes `null`.
fn comparison_json(comparison: &Comparison) -> Value {
    let evidence = comparison.evidence.as_ref().ok();
    json!({
        "subject": comparison.subject, "verdict": comparison.verdict().name(),
        "expected_above": comparison.expected.above, "expected_below": comparison.expected.below,
        "value": evidence.map(|it| it.interval.value),
        "low": evidence.map(|it| it.interval.low), "high": evidence.map(|it| it.interval.high),
        "workers": evidence.map(|it| it.workers),
        "simulated": evidence.is_some_and(|it| it.is_simulated),
        "needs": comparison.evidence.as_ref().err(),
    })
}

pub(super) fn json(claim: &Claim) -> Value {
    json!({
        "name": claim.name, "statement": claim.statement, "unit": claim.unit,
        "verdict": claim.verdict().name(), "simulated": claim.is_simulated(),
        "comparisons": Vec::from_iter(claim.comparisons.iter().map(comparison_json)),
    })
}

/// The comparisons that were measured, if there are any.
fn chart(claim: &Claim) -> Option<Chart> {
    let rows = claim.comparisons.iter().filter_map(|comparison| {
        let evidence = comparison.evidence.as_ref().ok()?;
        Some(Estimate {
            name: &comparison.subject,
            class: comparison.verdict().name(),
            interval: evidence.interval,
            expected: comparison.expected.above..comparison.expected.below,
            dashed: evidence.is_simulated,
        })
    });
    let rows = Vec::from_iter(rows);
    let kind = if rows.first()?.dashed {
        "simulated "
    } else {
        ""
    };
    Some(Chart::intervals(&format!("{kind}{}", claim.unit), &rows))
}

/// How many claims have each verdict, in a sentence.
fn tally(claims: &[Claim]) -> String {
    let verdicts = [
        Verdict::Holds,
        Verdict::DoesNotHold,
        Verdict::WithinNoise,
        Verdict::NotMeasured,
    ];
    let counts = verdicts.map(|verdict| {
        let count = claims.iter().filter(|it| it.verdict() == verdict).count();
        format!("{verdict} ({count})")
    });
    let simulated = claims.iter().filter(|it| it.is_simulated()).count();
    format!(
        "Verdicts on the paper's {} claims: {}. Resting on simulated points: {simulated}.",
        claims.len(),
        counts.join(", "),
    )
}

/// `notes` give the limits of the run, which the reader needs beside the verdicts.
pub(super) fn add_to(page: &mut Page, claims: &[Claim], notes: &[String]) {
    let mut summary = Table::new(&["claim", "verdict"]);
    for claim in claims {
        summary.row([claim.title.into(), claim.verdict_label()]);
    }
    page.paragraph(&tally(claims)).table(&summary);
    for note in notes {
        page.paragraph(note);
    }
    page.heading("Each claim").paragraph(
        "A row of a chart is one comparison, with its 95% interval. The band holds the values \
         that agree with the claim. A comparison holds if its whole interval is in the band, and \
         is within the noise if part of it is. A hollow point is simulated, and its interval is \
         the simulation's median error. The paper's adaptive scheduler is adaptive-once.",
    );
    for claim in claims {
        let verdict = (claim.verdict().name(), &claim.verdict_label()[..]);
        let paragraphs = [claim.statement, &format!("({})", claim.basis())];
        page.finding(claim.title, verdict, &paragraphs, chart(claim));
    }
}
