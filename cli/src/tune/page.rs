//! The outcome of tuning, as a page.

use anyhow::Result;

use super::advice::{Advice, HOT_KEYS};
use super::figures::{BALANCE, CONFLICT_RATE, EFFICIENCY, Figure, LOCALITY, MARGIN};
use crate::interval::Interval;
use crate::report::{Chart, Estimate, KeySpread, Page};

/// `spread` is of the first key function.
pub(super) fn of(advice: &Advice, spread: &KeySpread) -> Result<Page> {
    let mut page = Page::new("Key functions and schedulers compared");
    page.paragraph(&advice.method());
    page.heading(&advice.verdict());
    page.paragraph(&advice.reason).code(&advice.rust);
    for note in &advice.notes {
        page.paragraph(note);
    }
    page.heading("The figures that decided it (modelled)");
    for figure in [EFFICIENCY, BALANCE, LOCALITY, CONFLICT_RATE] {
        add_figure(&mut page, advice, &figure);
    }
    page.heading("Candidates (modelled)")
        .table(&advice.table(false));

    let with = |function: &str| {
        let candidates = advice.candidates.iter();
        Vec::from_iter(candidates.filter(|scored| scored.key_function == function))
    };
    page.heading("Keys and ranges with ordered");
    let partitions = with("ordered")
        .into_iter()
        .map(|s| (&s.scheduler[..], &s.score.partition));
    page.ranges(spread, &Vec::from_iter(partitions))?;

    let function = &advice.recommended.key_function;
    let chosen = with(function).into_iter();
    let loads = chosen.map(|s| (&s.scheduler[..], s.colour, &s.score.worker_loads[..]));
    page.heading(&format!("Each worker's load with {function} (modelled)"));
    page.paragraph(
        "These are totals. A load that moves from worker to worker looks even here, \
         and still has a low balance.",
    );
    page.charts(Chart::loads(&Vec::from_iter(loads))?);
    page.heading("Hot keys").table(&advice.hot_table(HOT_KEYS));
    Ok(page)
}

/// A figure's definition, beside a chart of every candidate's value.
fn add_figure(page: &mut Page, advice: &Advice, figure: &Figure) {
    let (mut paragraphs, mut band) = (vec![figure.definition], 0.0..0.0);
    if figure.field == EFFICIENCY.field {
        let tied = advice.distinct().filter(|scored| scored.tied);
        let best = 100.0 * tied.map(|scored| scored.efficiency).fold(0.0, f64::max);
        band = best / (1.0 + advice.margin)..best;
        paragraphs.extend([MARGIN, "The shaded band is that margin."]);
    }
    let names = Vec::from_iter(advice.distinct().map(|scored| {
        let standing = advice
            .standing(scored)
            .map(|standing| format!("({standing}) "));
        let (function, scheduler) = (scored.function_shown(), &scored.scheduler);
        format!(
            "{}{function} with {scheduler}",
            standing.unwrap_or_default()
        )
    }));
    let rows = advice.distinct().zip(&names).map(|(scored, name)| {
        let mut bar = Interval::exact(100.0 * (figure.of)(&scored.score));
        bar.low = 0.0;
        Estimate {
            name,
            class: advice.standing(scored).unwrap_or("other"),
            interval: bar,
            expected: band.clone(),
            dashed: true,
        }
    });
    let title = figure.name[..1].to_uppercase() + &figure.name[1..];
    let chart = Chart::intervals(&format!("{title}, in percent"), &Vec::from_iter(rows));
    let chosen = format!(
        "Recommended: {:.1}%",
        100.0 * (figure.of)(&advice.recommended.score)
    );
    page.finding(&title, ("recommended", &chosen), &paragraphs, Some(chart));
}
