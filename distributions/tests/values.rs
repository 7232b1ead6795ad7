//! Amounts and keys.

use std::hash::{BuildHasher, RandomState};

use keylane_distributions::{Amount, AmountReader, DecimalMark, TraceKey};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

fn amount(text: &str) -> Amount {
    text.parse().expect(text)
}

#[test]
fn every_spelling_of_an_amount_displays_in_one_form() {
    for (canonical, spellings) in [
        ("0", &["-0", "0.000", "+.0", "0e999999999"][..]),
        ("-12.5", &["-012.50", "\u{2212}12.5", "-1.25E+01", "-12,5"]),
        ("1200", &["1.2e3", " +1200. ", "1 200", "1,200.00"]),
        ("0.125", &[".125", "125e-3", "0,125"]),
        ("1234567.5", &["1.234.567,5", "1'234'567.5"]),
    ] {
        for spelling in spellings {
            assert_eq!(amount(spelling).to_string(), canonical, "{spelling}");
        }
    }
}

#[test]
fn a_currency_and_a_sign_may_stand_on_either_side() {
    for text in [
        "-$5.75",
        "$-5.75",
        "- £ 5.75",
        "($5.75)",
        "$ (5.75)",
        "(5.75)",
        "5.75-",
        "5,75- €",
        "-5,75\u{a0}€",
        "USD -5.75",
        "-5.75EUR",
        "-R$ 5,75",
        "-5,75 zł",
    ] {
        assert_eq!(amount(text).to_string(), "-5.75", "{text}");
    }
    let ambiguous = "$1,200".parse::<Amount>().unwrap_err().to_string();
    assert!(ambiguous.contains("\"$1,200\" may have"), "{ambiguous}");
}

#[test]
fn sums_stay_exact_where_they_outgrow_a_word() {
    let (most, least) = (Amount::from(i64::MAX), Amount::from(i64::MIN));
    assert_eq!(
        (most.clone() + &amount("1")).to_string(),
        "9223372036854775808"
    );
    assert_eq!((-least.clone()).to_string(), "9223372036854775808");
    let beyond = least.clone() - &amount("0.5");
    assert_eq!(beyond.to_string(), "-9223372036854775808.5");
    assert!(beyond < least && amount("1e-30") < most);
    assert_eq!(beyond + &most, amount("-1.5"));
}

#[test]
fn a_key_hashes_as_its_number_or_its_text_whatever_its_length() {
    // Checkpoints of a cluster depend on it.
    let state = RandomState::new();
    assert_eq!(state.hash_one(TraceKey::new("-7")), state.hash_one(-7_i64));
    for length in 1..40 {
        let text = "k".repeat(length);
        assert_eq!(state.hash_one(TraceKey::new(&text)), state.hash_one(&text));
        assert!(TraceKey::new(&text) < TraceKey::new(&format!("{text}a")));
    }
}

#[test]
fn what_is_not_an_amount_is_refused() {
    for text in [
        "", "-", ".", "e5", "1e", "NaN", "inf", "0x10", "1_000", "12 kg", "(5", "-5-", "--5",
        "(-5)", "$", "$5€", "$5M", "5 CR", "1$2", "1.2.3", "1,23,4", "12 34", "１２",
    ] {
        let error = text.parse::<Amount>().expect_err(text).to_string();
        assert!(error.contains("is not a number"), "{error}");
    }
}

#[test]
fn the_limit_is_a_hundred_digits_and_sums_may_pass_it() {
    let nines = "9".repeat(100);
    for text in [&format!("{nines}9"), "1e100", "1e-101", "1.5e999999999"] {
        let error = text.parse::<Amount>().expect_err(text).to_string();
        assert!(error.contains("limit of 100 digits"), "{error}");
    }
    let sum = amount(&nines) + &amount("1e-100");
    assert_eq!(sum.to_string(), format!("{nines}.{}1", "0".repeat(99)));
    let stored = serde_json::to_string(&sum).unwrap();
    assert_eq!(serde_json::from_str::<Amount>(&stored).unwrap(), sum);
}

#[test]
fn a_column_keeps_to_one_decimal_mark() {
    let last = |mark, column: &[&str]| {
        let mut reader = AmountReader::new(mark);
        let read: Result<Vec<_>, _> = column.iter().map(|text| reader.read(text)).collect();
        read.map_or_else(|e| e.to_string(), |all| all[all.len() - 1].to_string())
    };
    assert_eq!(last(None, &["1.234"]), "1.234");
    assert_eq!(last(None, &["0.5", "1,234"]), "1234");
    assert_eq!(last(None, &["0,5", "1,234"]), "1.234");
    assert_eq!(last(Some(DecimalMark::Comma), &["1.234"]), "1234");
    assert!(last(None, &["7", "1,234"]).contains("--decimal-mark"));
    assert!(last(None, &["1.234", "0,5"]).contains("--decimal-mark"));
}

#[test]
fn points_that_may_all_mark_thousands_are_a_warning() {
    let warns = |mark, column: &[&str]| {
        let mut reader = AmountReader::new(mark);
        column
            .iter()
            .for_each(|text| drop(reader.read(text).unwrap()));
        reader.warning().is_some()
    };
    assert!(warns(None, &["1.200", "30", "25.000"]));
    assert!(!warns(None, &["1.200", "2.5"]));
    assert!(!warns(None, &["0.125", "1.200"]));
    assert!(!warns(Some(DecimalMark::Point), &["1.200"]));
}

#[test]
fn arithmetic_agrees_with_scaled_integers() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let (mut balance, mut millionths) = (Amount::default(), 0_i128);
    for _ in 0..2_000 {
        let (units, scale) = (random.random::<i32>(), random.random_range(0..=6));
        let step = amount(&format!("{units}e-{scale}"));
        let exact = i128::from(units) * 10_i128.pow(6 - scale);
        assert_eq!(balance.cmp(&step), millionths.cmp(&exact));
        if random.random() {
            (balance, millionths) = (balance + &step, millionths + exact);
        } else {
            (balance, millionths) = (balance - &step, millionths - exact);
        }
        assert_eq!(balance, amount(&format!("{millionths}e-6")));
        assert_eq!(balance.is_negative(), millionths < 0);
    }
}

#[test]
fn keys_keep_their_text_and_whole_numbers_their_order() {
    let huge = "9".repeat(400);
    let texts = [
        &format!("-{huge}"),
        "-9223372036854775809",
        "-9223372036854775808",
        "-10",
        "-9",
        "-0",
        "0",
        "+7",
        "007",
        "7",
        "10",
        "9223372036854775807",
        "9223372036854775808",
        "18446744073709551615",
        "18446744073709551616",
        "99999999999999999999",
        "100000000000000000000",
        &huge,
        "-",
        "1.5",
        "a",
    ];
    let keys = texts.map(TraceKey::new);
    for (place, key) in keys.iter().enumerate() {
        assert_eq!(key.to_string(), texts[place]);
        assert_eq!(key.word().is_none(), key.point().is_some());
        for (other_place, other) in keys.iter().enumerate() {
            assert_eq!(key.cmp(other), place.cmp(&other_place), "{key} and {other}");
            assert_eq!(key == other, place == other_place);
        }
    }
    let points: Vec<_> = keys.iter().filter_map(TraceKey::point).collect();
    assert!(points.len() == 18 && points.is_sorted());
    assert_eq!(TraceKey::number_at(points[3]), Some(-10));
    assert_eq!(TraceKey::number_at(points[8]), Some(7));
    assert_eq!(TraceKey::number_at(points[0]), None);
}
