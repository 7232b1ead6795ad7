//! Contenders are measured in turn, so that a slow spell of the machine falls on all of them.

use std::convert::Infallible;

use crate::options::Options;
use crate::row::quantile;

/// Measures each of `contenders` by its index, once a round, for `--runs` rounds. Returns each
/// one's measurements in the order of the rounds, or the first error.
pub fn try_take_turns<M, E>(
    contenders: usize,
    options: &Options,
    mut measure: impl FnMut(usize) -> Result<M, E>,
) -> Result<Vec<Vec<M>>, E> {
    let mut samples = Vec::from_iter((0..contenders).map(|_| Vec::new()));
    for _ in 0..options.runs {
        for (index, samples) in samples.iter_mut().enumerate() {
            samples.push(measure(index)?);
        }
    }
    Ok(samples)
}

/// Like [`try_take_turns`], for a measurement that cannot fail.
pub fn take_turns<M>(
    contenders: usize,
    options: &Options,
    mut measure: impl FnMut(usize) -> M,
) -> Vec<Vec<M>> {
    let Ok(samples) = try_take_turns(contenders, options, |index| {
        Ok::<_, Infallible>(measure(index))
    });
    samples
}

/// The median of each contender's measurements, which take turns.
pub fn medians<T, const N: usize>(
    contenders: [T; N],
    options: &Options,
    mut measure: impl FnMut(&T) -> f64,
) -> [f64; N] {
    let samples = take_turns(N, options, |index| measure(&contenders[index]));
    std::array::from_fn(|index| quantile(&samples[index], 0.5))
}
