//! Seeded fuzzing of the parsers. `KEYLANE_FUZZ_ROUNDS` makes it run longer.

mod common;

use std::io::Cursor;

use keylane_distributions::{Amount, Column, InputError, Lines, Table, TableOptions, TraceKey};
use rand::rngs::Xoshiro256PlusPlus as Random;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

const SEEDS: [&str; 7] = [
    "Title\n\nkey,op\n\"a,\"\"b\",get\n# note\n-7,\"s\net\"\n",
    "sep=;\nkey;op\ncafé;1,5\n;;\n",
    "# key\top\n1\t\t2\n3\t4\n",
    "1 1 0 0\r\n2 1 0 0\r\n",
    "{\"key\": \"a\\u00e9\", \"op\": 1.5e3}\n{\"op\": [1], \"key\": 2}\n",
    "[1, \"a\"]\n[2, \"b\"]\n",
    "```\n-1,234.50e-7\n1.234,5\n+007\n```\n",
];
const TOKENS: [&str; 20] = [
    "\"", "\"\"", ",", ";", "\t", " ", "\n", "\r", "#", "\0", "{", "[", "key", "e", "-", ".",
    "99999", "é", "\u{a0}", "\u{feff}",
];

fn rounds() -> impl Iterator<Item = Random> {
    let rounds = std::env::var("KEYLANE_FUZZ_ROUNDS").map_or(5_000, |n| n.parse().unwrap());
    (0..rounds).map(Random::seed_from_u64)
}

fn mutate(bytes: &mut Vec<u8>, random: &mut Random) {
    let start = random.random_range(0..=bytes.len());
    let end = (start + random.random_range(0..4)).min(bytes.len());
    let inserted = match random.random_range(0..5) {
        0 => vec![random.random()],
        1 => bytes[..start].to_vec(),
        2 => Vec::new(),
        _ => TOKENS.choose(random).unwrap().as_bytes().to_vec(),
    };
    bytes.splice(start..end, inserted);
}

fn fields(file: Vec<u8>, columns: &[Column], header: bool) -> Result<Vec<String>, InputError> {
    let mut options = TableOptions::default();
    options.header = header;
    let lines = Lines::from_reader("fuzz", Cursor::new(file))?;
    let mut table = Table::new(lines, columns, &options)?;
    let mut fields = Vec::new();
    while let Some(row) = table.next_row()? {
        fields.extend((0..columns.len()).map(|index| row.field(index).to_owned()));
    }
    Ok(fields)
}

#[test]
fn a_mutated_file_gives_clean_fields_or_a_one_line_error() {
    let seeds: Vec<Vec<u8>> = (SEEDS.iter().map(|seed| seed.as_bytes().to_vec()))
        .chain([common::utf16(SEEDS[0], u16::to_le_bytes)])
        .chain(common::archives(SEEDS[0].as_bytes()).map(|(_, packed)| packed))
        .collect();
    let column = |text| Column::parse(text).unwrap();
    let choices = [
        vec![Column::Only],
        vec![column("1")],
        vec![column("2"), column("1")],
        vec![column("key")],
        vec![column("key"), column("op")],
    ];
    let (mut read, mut refused) = (0, 0);
    for mut random in rounds() {
        let mut file = seeds.choose(&mut random).unwrap().clone();
        for _ in 0..random.random_range(1..5) {
            mutate(&mut file, &mut random);
        }
        let columns = choices.choose(&mut random).unwrap();
        match fields(file, columns, random.random()) {
            Ok(fields) => {
                read += 1;
                for field in fields {
                    assert!(!field.is_empty() && field.trim() == field, "{field:?}");
                    assert_eq!(TraceKey::new(&field).to_string(), field);
                    if let Ok(amount) = field.parse::<Amount>() {
                        assert_eq!(amount.to_string().parse(), Ok(amount), "{field:?}");
                    }
                }
            }
            Err(error) => {
                refused += 1;
                let message = error.to_string();
                assert!(message.starts_with("fuzz") && !message.contains(char::is_control));
            }
        }
    }
    assert!(10 * read > refused && 10 * refused > read, "{read} read");
}

#[test]
fn any_fields_that_are_quoted_properly_come_back_unchanged() {
    let columns = ["key", "op"].map(|name| Column::Name(name.into()));
    for mut random in rounds() {
        let separator = *[",", ";", "\t", " ", ", "].choose(&mut random).unwrap();
        let mut file = format!("key{separator}op\n");
        let mut expected = Vec::new();
        for place in 0..2 * random.random_range(1..5) {
            let pieces =
                (0..random.random_range(0..5)).map(|_| TOKENS.choose(&mut random).unwrap());
            let inner: String = pieces
                .filter(|p| !p.contains(['\r', '\u{feff}']))
                .copied()
                .collect();
            let field = format!("<{inner}>");
            if inner.contains(|c: char| !c.is_alphanumeric()) || random.random() {
                file += &format!("\"{}\"", field.replace('"', "\"\""));
            } else {
                file += &field;
            }
            file += [separator, "\n"][place % 2];
            expected.push(field);
        }
        let read = fields(file.clone().into_bytes(), &columns, false);
        assert_eq!(read, Ok(expected), "{file:?}");
    }
}
