//! Each generator against the law that it claims to follow.

use keylane_distributions::{Distribution, Generator};
use statrs::distribution::{ChiSquared, ContinuousCDF, Exp, Normal};

const DRAWS: usize = 100_000;
const KEYS: u64 = 1 << 16;
const SIGNIFICANCE: f64 = 0.001;

fn keys_of(generator: Generator) -> Vec<u64> {
    generator.take(DRAWS).map(|drawn| drawn.key).collect()
}

/// Pearson's test over about 50 equally likely ranges. `below(k)` is the claimed
/// probability of a key under `k`.
fn fits(keys: &[u64], key_count: u64, below: impl Fn(u64) -> f64) -> bool {
    let mut edges = vec![0];
    for key in 1..key_count {
        if below(key) - below(edges[edges.len() - 1]) >= 0.02 && below(key) < 0.99 {
            edges.push(key);
        }
    }
    edges.push(key_count);
    let mut sorted = keys.to_vec();
    sorted.sort_unstable();
    let seen_below = |edge| sorted.partition_point(|&key| key < edge) as f64;
    let deviation = |range: &[u64]| {
        let expected = (below(range[1]) - below(range[0])) * keys.len() as f64;
        (seen_below(range[1]) - seen_below(range[0]) - expected).powi(2) / expected
    };
    let statistic = edges.windows(2).map(deviation).sum();
    let freedom = (edges.len() - 2) as f64;
    ChiSquared::new(freedom).unwrap().sf(statistic) > SIGNIFICANCE
}

fn zipf_below(exponent: f64) -> impl Fn(u64) -> f64 {
    let mut sums = vec![0.0];
    for rank in 1..=KEYS {
        sums.push(sums[sums.len() - 1] + (rank as f64).powf(-exponent));
    }
    move |key| sums[key as usize] / sums[KEYS as usize]
}

#[test]
fn uniform_keys_fill_the_range_evenly() {
    let keys = keys_of(Generator::new(Distribution::Uniform, 1));
    assert!(fits(&keys, KEYS, |key| key as f64 / KEYS as f64));
    assert!(!fits(&keys, KEYS, |k| (k as f64 / KEYS as f64).powf(1.05)));
}

#[test]
fn gaussian_values_have_the_papers_mean_and_deviation() {
    let keys = keys_of(Generator::new(Distribution::Gaussian, 2));
    let law = |deviation| {
        move |key| {
            Normal::new(65_536.0, deviation)
                .unwrap()
                .cdf(2.0 * key as f64)
        }
    };
    assert!(fits(&keys, KEYS, law(12_000.0)));
    assert!(!fits(&keys, KEYS, law(12_500.0)));
}

#[test]
fn exponential_values_have_the_papers_rate() {
    let keys = keys_of(Generator::new(Distribution::Exponential, 3));
    let law = |rate| move |key| Exp::new(rate).unwrap().cdf(2.0 * key as f64);
    assert!(fits(&keys, KEYS, law(0.001)));
    assert!(!fits(&keys, KEYS, law(0.00105)));
    let beyond = keys.iter().filter(|&&key| 2 * key > 6_907).count();
    assert!((70..=130).contains(&beyond), "{beyond} is not near 0.1%");
}

#[test]
fn zipf_keys_follow_their_rank() {
    let keys = keys_of(Generator::new(Distribution::Zipf, 4));
    assert!(fits(&keys, KEYS, zipf_below(0.99)));
    assert!(!fits(&keys, KEYS, zipf_below(0.96)));
}

#[test]
fn fewer_keys_shrink_the_curve_in_proportion() {
    let keys = keys_of(Generator::new(Distribution::Gaussian, 5).keys(4_096));
    let law = Normal::new(2_048.0, 375.0).unwrap();
    assert!(fits(&keys, 4_096, |key| law.cdf(key as f64)));
}

#[test]
fn the_drifting_window_holds_nine_tenths_all_the_way_round() {
    let generator = Generator::new(Distribution::Drifting, 6);
    // A window of 100 keys that moves one key in 5 operations, twice round.
    let keys = keys_of(generator.keys(10_000).drift_period(500));
    let offsets: Vec<u64> = (0..)
        .zip(&keys)
        .map(|(drawn, key)| (key + 20_000 - drawn / 5) % 10_000)
        .collect();
    let below = |offset: u64| {
        0.9 * offset.min(100) as f64 / 100.0 + 0.1 * offset.saturating_sub(100) as f64 / 9_900.0
    };
    assert!(fits(&offsets, 10_000, below));
    assert!(!fits(&keys, 10_000, below));
}

#[test]
fn half_the_operations_insert_and_all_keys_are_in_range() {
    for &distribution in Distribution::ALL {
        let generator = Generator::new(distribution, 7);
        let inserts = generator.clone().take(DRAWS).filter(|o| o.insert).count();
        assert!(inserts.abs_diff(DRAWS / 2) < 600, "{distribution}");
        for keys in [1, 2, 99, 1 << 48] {
            let mut drawn = generator.clone().keys(keys).take(1_000);
            assert!(drawn.all(|operation| operation.key < keys));
        }
    }
}

#[test]
fn a_seed_names_one_stream() {
    for &distribution in Distribution::ALL {
        let stream = |seed| Vec::from_iter(Generator::new(distribution, seed).take(100));
        assert_eq!(stream(8), stream(8));
        assert_ne!(stream(8), stream(9));
        assert_eq!(distribution.to_string().parse(), Ok(distribution));
    }
}
