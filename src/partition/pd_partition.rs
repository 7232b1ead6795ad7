//! PD-partition: from samples to boundaries of equal probability, in linear time.
//!
//! Count the samples in cells of equal width, add the counts up into a piecewise-linear CDF, and
//! read off where it crosses each multiple of `1 / count` (Bai et al., section 4.2).

const CELLS: usize = 1024;
const CELLS_MIN: usize = 16;

/// What to do when a boundary falls in a cell that holds much of the sample.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Crowding {
    /// Interpolate all the same, as published. One outlier can put every sample in one cell.
    Interpolate,
    /// Draw a finer histogram of that cell. Each level resolves four to ten more bits, and
    /// has cells in proportion to its samples, so the time stays linear.
    Zoom,
}

/// The `count - 1` keys that split `samples` into `count` equal parts, in order. They repeat
/// where one key holds more than a part.
pub(super) fn quantiles(samples: &[u64], count: usize, crowding: Crowding) -> Vec<u64> {
    let part = samples.len() as f64 / count as f64;
    let ranks: Vec<f64> = (1..count).map(|index| index as f64 * part).collect();
    let crowded = match crowding {
        Crowding::Interpolate => usize::MAX,
        Crowding::Zoom => (part / 8.0) as usize + 1,
    };
    let mut found = Vec::with_capacity(ranks.len());
    locate(samples, CELLS, &ranks, crowded, &mut found);
    found
}

/// Appends the key at each of `ranks`, which ascend and are below `samples.len()`.
fn locate(samples: &[u64], cells: usize, mut ranks: &[f64], crowded: usize, found: &mut Vec<u64>) {
    let (Some(&low), Some(&high)) = (samples.iter().min(), samples.iter().max()) else {
        return;
    };
    let width = (high - low) / cells as u64 + 1;
    let cell_of = |key: u64| ((key - low) / width) as usize;
    let mut counts = vec![0_usize; cells];
    for &key in samples {
        counts[cell_of(key)] += 1;
    }

    let zooms = |count: usize| count > crowded && width > 1;
    let mut members: Vec<Vec<u64>> = Vec::new();
    if counts.iter().any(|&count| zooms(count)) {
        members.resize(cells, Vec::new());
        for &key in samples.iter().filter(|&&key| zooms(counts[cell_of(key)])) {
            members[cell_of(key)].push(key);
        }
    }

    let mut below = 0.0;
    for (cell, &count) in counts.iter().enumerate() {
        let above = below + count as f64;
        let inside;
        (inside, ranks) = ranks.split_at(ranks.partition_point(|&rank| rank < above));
        let within = inside.iter().map(|rank| rank - below);
        if zooms(count) && !inside.is_empty() {
            locate(
                &members[cell],
                count.clamp(CELLS_MIN, CELLS),
                &within.collect::<Vec<f64>>(),
                crowded,
                found,
            );
        } else {
            found.extend(within.map(|rank| {
                let offset = ((rank / count as f64 * width as f64) as u64).min(width - 1);
                (low + cell as u64 * width).saturating_add(offset).min(high)
            }));
        }
        below = above;
    }
}
