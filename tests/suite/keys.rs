//! `Key`, `Ranges` and `sample_size`, which need no executor.

use std::collections::HashSet;
use std::fmt::Debug;

use keylane::{Error, Key, Ranges, Scheduler, ToKey, sample_size};
use proptest::collection::vec;
use proptest::prelude::*;
use rand::RngExt;

use crate::common::*;

/// Keys of every magnitude, and those at the ends of the line.
fn points() -> impl Strategy<Value = u64> {
    let any_magnitude = (any::<u64>(), 0..64_u32).prop_map(|(bits, shift)| bits >> shift);
    prop_oneof![4 => any_magnitude, 1 => 0..3_u64, 1 => u64::MAX - 2..=u64::MAX]
}

#[track_caller]
fn assert_cover_the_line(ranges: &Ranges) {
    assert_eq!(
        &Ranges::from_starts(ranges.starts().to_vec()).unwrap(),
        ranges
    );
    let mut next = Some(0);
    for (index, range) in ranges.iter().enumerate() {
        assert_eq!(Some(*range.start()), next);
        assert_eq!(ranges.index_of(*range.start()), index);
        assert_eq!(ranges.index_of(*range.end()), index);
        next = range.end().checked_add(1);
    }
    assert_eq!(next, None);
}

fn loads(ranges: &Ranges, keys: &[u64]) -> Vec<usize> {
    let mut loads = vec![0; ranges.starts().len()];
    keys.iter()
        .for_each(|&key| loads[ranges.index_of(key)] += 1);
    loads
}

#[test]
fn ranges_from_any_samples_cover_the_line() {
    for_all(
        300,
        (vec(points(), 0..200), 0..40_usize),
        |(samples, count)| {
            let ranges = Ranges::from_samples(&samples, count);
            assert_cover_the_line(&ranges);
            assert!(ranges.starts().len() <= count.max(1));
        },
    );
}

#[test]
fn ranges_share_distinct_samples_evenly_despite_clusters_and_outliers() {
    let clusters = vec((points(), 16..40_u32), 1..5);
    let inputs = (clusters, vec(points(), 0..4), 2..17_usize);
    for_all(40, inputs, |(clusters, mut samples, count)| {
        let mut random = random(count as u64);
        for &(origin, bits) in clusters.iter().cycle().take(4_000) {
            samples.push(origin ^ random.random_range(0..1 << bits));
        }
        let loads = loads(&Ranges::from_samples(&samples, count), &samples);
        let is_fair = |load: &usize| load * count <= samples.len() * 115 / 100;
        assert!(loads.iter().all(is_fair), "{loads:?}");
    });
}

#[test]
fn even_ranges_differ_in_width_by_at_most_one_key() {
    for_all(
        300,
        (points(), points(), 0..40_usize),
        |(one, other, count)| {
            let (low, high) = (one.min(other), one.max(other));
            let ranges = Ranges::even(low..=high, count);
            assert_cover_the_line(&ranges);
            let keys = u128::from(high - low) + 1;
            let count = keys.min(count.max(1) as u128);
            assert_eq!(ranges.starts().len() as u128, count);
            for range in ranges.iter() {
                let width = u128::from(high.min(*range.end()) - low.max(*range.start())) + 1;
                assert!((keys / count..=keys.div_ceil(count)).contains(&width));
            }
        },
    );
}

#[test]
fn range_starts_must_ascend_from_zero() {
    for starts in [vec![], vec![1], vec![0, 5, 5], vec![0, 5, 4]] {
        assert!(matches!(
            Ranges::from_starts(starts),
            Err(Error::Invalid(_))
        ));
    }
}

#[test]
fn integer_keys_keep_their_order() {
    fn keeps_order<T: ToKey + Ord + Debug>(one: T, other: T) {
        assert_eq!(one.to_key().cmp(&other.to_key()), one.cmp(&other));
    }
    fn never_reverses<T: ToKey + Ord + Copy>(one: T, other: T) {
        assert!(one.min(other).to_key() <= one.max(other).to_key());
    }
    for_all(1_000, (points(), points(), 0..65_u32), |(a, b, shift)| {
        keeps_order(a, b);
        keeps_order(a as i64, b as i64);
        keeps_order(a as usize, b as usize);
        keeps_order(a as i32, b as i32);
        keeps_order(a as u16, b as u16);
        keeps_order(a as i8, b as i8);
        let (wide, other) = (u128::from(a) << shift, u128::from(b) << (64 - shift));
        never_reverses(wide, other);
        never_reverses(wide as i128, other as i128);
        never_reverses((wide as i128).wrapping_neg(), i128::from(b as i64));
    });
}

#[test]
fn equal_texts_have_equal_keys_however_they_are_held() {
    for_all(200, vec(any::<char>(), 0..20), |letters| {
        let text = String::from_iter(letters);
        let key = Key::ordered(text.as_str());
        assert_eq!(text.to_key(), key);
        assert_eq!(Box::<str>::from(&*text).to_key(), key);
        assert_eq!((&text, 7).to_key(), key);
        assert_eq!(Key::hashed(&text), Key::hashed(text.as_str()));
        assert_eq!(Key::prefix(&text, 1_000), Key::prefix(&text, text.len()));
    });
}

#[test]
fn texts_with_a_long_common_prefix_spread_and_keep_close_neighbours_together() {
    let key = |number: u32| Key::ordered(&format!("tenant/eu-west/user{number:06}")).point();
    let keys: Vec<u64> = (0..40_000).map(key).collect();
    let loads = loads(&Ranges::even(0..=u64::MAX, 4), &keys);
    assert!(loads.iter().all(|&load| load > 6_000), "{loads:?}");
    assert!(key(123) < key(124) && key(124) - key(123) < 1 << 16);
}

#[test]
fn a_second_place_changes_neither_equality_nor_order() {
    let array = keylane::TxArray::from_fn(4, |_| 0);
    let keys = [
        Key::from(1),
        array.key_of(1),
        array.key_of(1).also(array.key_of(3)),
    ];
    assert_eq!(HashSet::from(keys).len(), 1);
    assert!(keys[2] < Key::from(2));
    assert_eq!(Key::modulo(9, 0), Key::from(9));
}

#[test]
fn the_spatial_curve_steps_from_each_point_to_a_neighbour() {
    for origin in [0, 4_096, u32::MAX - 31] {
        let mut points: Vec<_> = (0..1_024)
            .map(|n| (origin + n / 32, origin + n % 32))
            .collect();
        points.sort_by_key(|&(x, y)| Key::spatial(x, y));
        for pair in points.windows(2) {
            let [(x, y), (next_x, next_y)] = [pair[0], pair[1]];
            assert_eq!(x.abs_diff(next_x) + y.abs_diff(next_y), 1);
            assert_eq!(
                Key::spatial(x, y).point() + 1,
                Key::spatial(next_x, next_y).point()
            );
        }
    }
}

#[test]
fn sample_sizes_match_the_textbook_and_grow_with_the_demand() -> Outcome {
    assert_eq!(sample_size(0.01, 0.95)?, 9_604);
    assert_eq!(sample_size(0.05, 0.95)?, 385);
    assert_eq!(sample_size(0.01, 0.99)?, 16_588);
    for_all(
        200,
        (0.002..0.9, 0.01..0.99),
        |(tolerance, confidence): (f64, f64)| {
            let size = |tolerance, confidence| sample_size(tolerance, confidence).unwrap();
            assert!(size(tolerance / 2.0, confidence) >= size(tolerance, confidence));
            assert!(size(tolerance, confidence + 0.005) >= size(tolerance, confidence));
        },
    );
    Ok(())
}

#[test]
fn an_impossible_sample_size_is_an_error() {
    for bad in [0.0, 1.0, -0.5, f64::NAN, f64::INFINITY] {
        assert!(
            matches!(sample_size(bad, 0.95), Err(Error::Invalid(why)) if why.contains("tolerance"))
        );
        assert!(
            matches!(sample_size(0.01, bad), Err(Error::Invalid(why)) if why.contains("confidence"))
        );
    }
    assert!(sample_size(1e-9, 0.95).is_err());
    assert!(sample_size(f64::MIN_POSITIVE, 1.0_f64.next_down()).is_err());
}

#[test]
fn schedulers_are_parsed_from_their_names() {
    for &scheduler in Scheduler::ALL {
        assert_eq!(scheduler.to_string().parse().ok(), Some(scheduler));
    }
    assert!("fifo".parse::<Scheduler>().is_err());
}

#[test]
fn sample_sizes_agree_with_statrs() {
    use statrs::distribution::{ContinuousCDF, Normal};
    for confidence in [1e-6, 0.1, 0.5, 0.8, 0.9, 0.95, 0.99, 0.999, 0.999_999] {
        for tolerance in [0.9, 0.3, 0.05, 0.01, 0.001] {
            let deviations = Normal::standard().inverse_cdf((1.0 + confidence) / 2.0);
            let expected = (deviations * 0.5 / tolerance).powi(2).ceil() as usize;
            let size = keylane::sample_size(tolerance, confidence).unwrap();
            assert_eq!(size, expected, "{tolerance} at {confidence}");
        }
    }
}
