//! 95% confidence intervals from a few runs, by Student's t.

/// An estimate, and the lower and upper ends of its interval. One run gives no width.
pub type Estimate = (f64, f64, f64);

/// The 97.5th percentile of Student's t.
fn student_t(degrees_of_freedom: usize) -> f64 {
    const FIRST: [f64; 7] = [12.7062, 4.3027, 3.1824, 2.7764, 2.5706, 2.4469, 2.3646];
    // Fisher's series in 1/n (Abramowitz and Stegun, 26.7.5), good to four digits from there on.
    const SERIES: [f64; 5] = [1.959_964, 2.372_271, 2.822_499, 2.555_850, 1.589_534];
    let n = degrees_of_freedom as f64;
    let by_series = || SERIES.iter().rfold(0.0, |sum, term| sum / n + term);
    (FIRST.get(degrees_of_freedom - 1).copied()).unwrap_or_else(by_series)
}

fn mean(samples: &[f64]) -> Estimate {
    let count = samples.len() as f64;
    let mean = samples.iter().sum::<f64>() / count;
    if samples.len() < 2 {
        return (mean, mean, mean);
    }
    let squares: f64 = samples.iter().map(|sample| (sample - mean).powi(2)).sum();
    let margin = student_t(samples.len() - 1) * (squares / (count - 1.0) / count).sqrt();
    (mean, mean - margin, mean + margin)
}

/// The mean of rates, which cannot be negative.
pub fn of_mean(rates: &[f64]) -> Estimate {
    let (value, low, high) = mean(rates);
    (value, low.max(0.0), high)
}

/// The geometric mean of the ratios within each round. Pairing the runs of a round cancels slow
/// changes in the machine's speed.
pub fn of_ratio(rates: &[f64], baseline: &[f64]) -> Estimate {
    let logs = rates.iter().zip(baseline).map(|(a, b)| (a / b).ln());
    let (value, low, high) = mean(&Vec::from_iter(logs));
    (value.exp(), low.exp(), high.exp())
}

#[cfg(all(test, not(keylane_loom)))]
mod tests {
    use statrs::distribution::{ContinuousCDF, StudentsT};

    #[test]
    fn students_t_agrees_with_statrs() {
        for freedom in (1..40).chain([100, 999]) {
            let exact = StudentsT::new(0.0, 1.0, freedom as f64).unwrap();
            let error = super::student_t(freedom) - exact.inverse_cdf(0.975);
            assert!(error.abs() < 1e-4, "{freedom}: {error}");
        }
    }
}
