//! Why the recommended candidate was chosen, in sentences.

use keylane::Scheduler;
use keylane::tune::{Candidate, Report, Score};

use super::figures::{BALANCE, CONFLICT_RATE, EFFICIENCY, Figure, LOCALITY};

fn name(candidate: &Candidate) -> String {
    format!("{} with {}", candidate.key_function, candidate.scheduler)
}

fn best<'a>(candidates: impl Iterator<Item = &'a Candidate>) -> Option<&'a Candidate> {
    candidates.max_by(|a, b| a.score.efficiency().total_cmp(&b.score.efficiency()))
}

/// The figure that would gain `rival` most if it had the value that `chosen` has.
fn deciding_figure(chosen: &Score, rival: &Score) -> Figure {
    let mut changed = [rival.clone(), rival.clone(), rival.clone()];
    changed[0].balance = chosen.balance;
    changed[1].locality = chosen.locality;
    changed[2].conflict_rate = chosen.conflict_rate;
    let gains = changed.iter().map(Score::efficiency);
    let figures = gains.zip([BALANCE, LOCALITY, CONFLICT_RATE]);
    let most = figures.max_by(|a, b| a.0.total_cmp(&b.0));
    most.map_or(BALANCE, |(_, figure)| figure)
}

fn choice(report: &Report) -> String {
    let (chosen, tied) = (report.recommended(), report.tied().len());
    let (efficiency, margin) = (EFFICIENCY.shown(&chosen.score), 100.0 * report.margin());
    match best(report.tied()) {
        _ if chosen.scheduler == Scheduler::RoundRobin => {
            "Round-robin ignores keys, so all key functions tie, and this is the simplest.".into()
        }
        Some(leader) if tied > 1 => format!(
            "{tied} candidates tie: the best efficiency is {}, and they are within the margin of \
             {margin:.1}%. This one, at {efficiency}, is the simplest of them: key functions count \
             in the table's order, and then the default scheduler, adaptive, comes first.",
            EFFICIENCY.shown(&leader.score),
        ),
        _ => format!(
            "Its efficiency, {efficiency}, leads every other pair that routes by key by more than \
             the margin of {margin:.1}%."
        ),
    }
}

pub(super) fn reason(report: &Report) -> String {
    let chosen = report.recommended();
    let mut sentences = vec![choice(report)];
    let others = || {
        let candidates = report.candidates().iter();
        candidates.filter(|&candidate| report.tied().all(|tied| tied != candidate))
    };
    // The nearest loser with another key function, and the nearest with another scheduler.
    for has_same_function in [false, true] {
        let rivals = others().filter(|rival| {
            rival.scheduler != Scheduler::RoundRobin
                && (rival.key_function == chosen.key_function) == has_same_function
        });
        if let Some(rival) = best(rivals) {
            let figure = deciding_figure(&chosen.score, &rival.score);
            sentences.push(format!(
                "It beats {} ({}) mainly on {}: {} against {}.",
                name(rival),
                EFFICIENCY.shown(&rival.score),
                figure.name,
                figure.shown(&chosen.score),
                figure.shown(&rival.score),
            ));
        }
    }
    if others().any(|other| other.score.efficiency() >= chosen.score.efficiency()) {
        sentences.push("Round-robin does as well or better, but keeps no order for a key.".into());
    }
    sentences.join(" ")
}
