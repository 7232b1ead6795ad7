//! The figures by which candidates are judged, each with its one definition.

use keylane::tune::Score;

const BAR_CELLS: usize = 5;

pub(super) struct Figure {
    /// Its name in JSON.
    pub(super) field: &'static str,
    pub(super) name: &'static str,
    pub(super) definition: &'static str,
    pub(super) of: fn(&Score) -> f64,
}

pub(super) const BALANCE: Figure = Figure {
    field: "balance",
    name: "balance",
    definition: "Balance is the mean worker's load over the busiest worker's; 1 is even.",
    of: |score| score.balance,
};
pub(super) const LOCALITY: Figure = Figure {
    field: "locality",
    name: "locality",
    definition: "Locality is the share of accesses whose key was last touched by the same worker.",
    of: |score| score.locality,
};
pub(super) const CONFLICT_RATE: Figure = Figure {
    field: "conflict_rate",
    name: "conflict rate",
    definition: "Conflict rate is the share of rows that meet a key which another worker holds.",
    of: |score| score.conflict_rate,
};
pub(super) const EFFICIENCY: Figure = Figure {
    field: "efficiency",
    name: "efficiency",
    definition: "Efficiency is the share of ideal throughput that is left, and ranks the \
        candidates: balance / (1 + (1 - locality) + 8 * conflict rate). The weights are rough.",
    of: Score::efficiency,
};
pub(super) const FIGURES: [Figure; 4] = [BALANCE, LOCALITY, CONFLICT_RATE, EFFICIENCY];

pub(super) const MARGIN: &str = "The margin is the lead in efficiency that still counts as a tie: \
    5% for the rough weights, and 2 * sqrt(workers / scored rows) for chance.";

impl Figure {
    pub(super) fn shown(&self, score: &Score) -> String {
        format!("{:.3}", (self.of)(score))
    }

    /// The value, and a bar for the terminal that is full for the greatest of `all`.
    pub(super) fn with_bar<'a>(
        &self,
        score: &Score,
        all: impl Iterator<Item = &'a Score>,
    ) -> String {
        const EIGHTHS: [&str; 8] = ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"];
        let greatest = all.map(self.of).fold(f64::MIN_POSITIVE, f64::max);
        let eighths = ((self.of)(score) / greatest * (8 * BAR_CELLS) as f64).round() as usize;
        let bar = "█".repeat(eighths / 8) + EIGHTHS[eighths % 8];
        format!("{} {bar:BAR_CELLS$}", self.shown(score))
    }
}
