//! Seeded fuzzing of the parsers. `KEYLANE_FUZZ_ROUNDS` makes it run longer.

mod common;

use std::io::{self, Cursor, Read};

use keylane_distributions::{
    Amount, Column, InputError, Lines, Quoting, Table, TableOptions, TraceKey,
};
use rand::rngs::Xoshiro256PlusPlus as Random;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

const SEEDS: [&str; 29] = [
    "Title\n\nkey,op\n\"a,\"\"b\",get\n# note\n-7,\"s\net\"\n",
    "sep=;\nkey;op\ncafé;1,5\n;;\n",
    "# key\top\n1\t\t2\n3\t4\n",
    "1 1 0 0\r\n2 1 0 0\r\n",
    "{\"key\": \"a\\u00e9\", \"op\": 1.5e3}\n{\"op\": [1], \"key\": 2}\n",
    "[1, \"a\"]\n[2, \"b\"]\n",
    "```\n-1,234.50e-7\n1.234,5\n+007\n```\n",
    "h - - [1/Jan/2024:10:00:01 +0000] \"GET /\\\"a\\x22\" 200 1 \"-\" \"A (b; c)\"\n",
    "OK\n1.1 [0 lua] \"SET\" \"a\\\\\" \"1\"\n1.2 [0 lua] \"ping\"\n",
    "at=1 key=\"a, b\" \"c\"\nat=2 key=\"\" \"d\"\n",
    "key\top\n1\t\"a\n2\tx\n3\tb\"\n",
    "[{\"key\": \"a]\", \"op\": {\"key\": 1.5}},\n{\"key\": 2, \"op\": {\"key\": [3]}}]",
    "[\n1,\n\"a\"\n]",
    "%%MatrixMarket matrix\n% a\n3 3 2\n2 1\n3 1\n",
    "key;op\n($1,000.50);5 €\nUS$ 5.75-;- 3 zł\n",
    "#Software: x\n#Fields: n key op\n1 B+(a;+b) get\n#Fields: op key\nset /a\n",
    "#separator \\x09\n#fields\tkey\top\na\t\"b\n#close\tnow\n",
    "#Fields: key op n\na\tget\t1\n",
    "Mar 11 08:00:01 lb haproxy[7]: 192.0.2.1:1 {B (a; b)} \"GET /\"\n",
    "op=get msg=\"a \\\"b\" key=ann\n10:00 key=\" b\" op=set\n",
    "1.1 [0 lua] \"set\" \"k \" \"1\"\n1.2 [0 lua] \"set\" \" k\" \"2\"\n",
    "%MatrixMarket matrix coordinate pattern general\n9 9 20\n2 1\n",
    "2024-03-01 08:00:01,978 INFO a b; c\n",
    "web | {\"key\":\"a\",\"op\":\"get\"}\nweb | up\nweb | { \"key\":1}\n",
    "n=1 key='a b' msg='op=get x=\"y\"'\x1dX=1\nkey='c op=set\n",
    "08:00:01 a key here\n08:00:02 none\n<13>key=a op=get\n",
    "a, b - - [1/Jan/2024:10:00:01 +0000] \"GET /\" 200 1\n",
    "n key op\n1 a get\n2 b get\nn key op\n3 b set\nop n key\nset 4 c\n",
    "\x1b[32mINFO\x1b[0m \x1b[3mkey\x1b[0m=a op=\x1b[1;31mget\x1b[m\n",
];
const TOKENS: [&str; 30] = [
    "\"", "\"\"", ",", ";", "\t", " ", "\n", "\r", "#", "\0", "{", "[", "key", "e", "-", ".",
    "99999", "é", "\u{a0}", "\u{feff}", "\\", "\\\"", "]", "}", "%", "$", "(", ")", "=",
    "#Fields:",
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

fn fields(
    file: Vec<u8>,
    columns: &[Column],
    options: &TableOptions,
) -> Result<Vec<String>, InputError> {
    let lines = Lines::from_reader("fuzz", Cursor::new(file))?;
    let mut table = Table::new(lines, columns, options)?;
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
        vec![column("5"), column("4")],
        vec![column("op.key")],
    ];
    let (mut read, mut refused) = (0, 0);
    for mut random in rounds() {
        let mut file = seeds.choose(&mut random).unwrap().clone();
        for _ in 0..random.random_range(1..5) {
            mutate(&mut file, &mut random);
        }
        let columns = choices.choose(&mut random).unwrap();
        let mut options = TableOptions::default();
        (options.header, options.skip_bad_rows) = random.random();
        let quotings = [Quoting::Doubled, Quoting::Backslash, Quoting::None];
        options.quotes = quotings.get(random.random_range(0..9)).copied();
        let has_quotes = file.contains(&b'"');
        match fields(file, columns, &options) {
            Ok(fields) => {
                read += 1;
                for field in fields {
                    assert!(
                        !field.is_empty() && (has_quotes || field.trim() == field),
                        "{field:?}"
                    );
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
        let mut options = TableOptions::default();
        let mut read = fields(file.clone().into_bytes(), &columns, &options);
        // Two forms can also be read another way, and need the flag.
        let may_hide_rows = |error: &InputError| error.cause().contains("looks like a row");
        if read.as_ref().is_err_and(may_hide_rows)
            || file.contains("\\\"") && file.lines().count() > 1 + expected.len() / 2
        {
            options.quotes = Some(Quoting::Doubled);
            read = fields(file.clone().into_bytes(), &columns, &options);
        }
        assert_eq!(read, Ok(expected), "{file:?}");
    }
}

/// Text of random tokens on one line, which trimming leaves as it is.
fn one_line(random: &mut Random) -> String {
    let pieces = (0..random.random_range(0..6)).map(|_| *TOKENS.choose(random).unwrap());
    let inner = String::from_iter(pieces.filter(|p| !p.contains(['\r', '\n', '\t'])));
    format!("<{inner}>")
}

#[test]
fn any_fields_of_a_log_or_a_json_array_come_back_unchanged() {
    for mut random in rounds().step_by(5) {
        let keys = Vec::from_iter((0..random.random_range(1..4)).map(|_| one_line(&mut random)));
        let read = |file: String, column| {
            let columns = [Column::parse(column).unwrap()];
            fields(file.into_bytes(), &columns, &TableOptions::default())
        };
        let items = serde_json::Value::from_iter(
            keys.iter().map(|key| serde_json::json!({"a": {"b": key}})),
        );
        assert_eq!(read(format!("{items}"), "a.b").as_ref(), Ok(&keys));
        assert_eq!(read(format!("{items:#}"), "a.b").as_ref(), Ok(&keys));

        let keys = Vec::from_iter(keys.iter().map(|key| key.replace('\\', "\\\\")));
        let quote = *["\\\"", "\\x22"].choose(&mut random).unwrap();
        let line = |key: &String| format!("1.5 [0 lua] \"{0}\" \"{0}\"\n", key.replace('"', quote));
        assert_eq!(
            read(keys.iter().map(line).collect(), "5").as_ref(),
            Ok(&keys)
        );
        let pairs = |key: &String| format!("n=1 key=\"{}\" op=get\n", key.replace('"', quote));
        assert_eq!(read(keys.iter().map(pairs).collect(), "key"), Ok(keys));
    }
}

/// Gives one byte at a time, so that no whole line is ever buffered.
struct ByteByByte(Cursor<Vec<u8>>);

impl Read for ByteByByte {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.by_ref().take(1).read(buffer)
    }
}

#[test]
fn rows_read_by_the_block_equal_rows_read_by_the_line() {
    let columns = ["op", "key"].map(|name| Column::Name(name.into()));
    let mut options = TableOptions::default();
    options.skip_bad_rows = true;
    let read = |lines: Result<Lines, InputError>| {
        let mut table = Table::new(lines.unwrap(), &columns, &options).unwrap();
        let mut seen = Vec::new();
        while let Some(row) = table.next_row().transpose() {
            seen.push(format!("{row:?}"));
            if row.is_err() {
                break;
            }
        }
        (seen, table.warnings())
    };
    // Each file has to be longer than the sample, so there are fewer of them.
    for mut random in rounds().step_by(250) {
        let separator = *[",", ";", "\t", " ", ", "].choose(&mut random).unwrap();
        let end = *["\n", "\r\n"].choose(&mut random).unwrap();
        let row = |fields: [&str; 3]| fields.join(separator) + end;
        let header = row(["key", "n", "op"]);
        let mut file = (header.clone() + &row(["a", "1", "b"]).repeat(1_100)).into_bytes();
        for _ in 0..100 {
            let mut line = match random.random_range(0..30) {
                0 => header.clone().into_bytes(),
                _ => row(["café", "12", "a-longer-word"]).into_bytes(),
            };
            if random.random_ratio(1, 3) {
                let at = random.random_range(0..line.len());
                let token = TOKENS.choose(&mut random).unwrap();
                let is_boundary = str::from_utf8(&line[..at]).is_ok();
                let at = if is_boundary && random.random() {
                    at
                } else {
                    0
                };
                // Some tokens would make most files end early, in an error or on the slow path.
                if !token.contains(['"', '\r', '\u{feff}']) && token.trim() != separator.trim()
                    || random.random_ratio(1, 8)
                {
                    line.splice(at..at, token.bytes());
                }
            }
            file.extend(line);
        }
        let by_block = read(Lines::from_reader("fuzz", Cursor::new(file.clone())));
        let by_line = read(Lines::from_reader("fuzz", ByteByByte(Cursor::new(file))));
        assert_eq!(by_block, by_line);
    }
}

#[test]
fn a_mutated_file_in_a_named_encoding_never_gives_a_replacement_character() {
    for mut random in rounds() {
        let mut file = b"\xb8\xb6\xbf\xee,n\n\xbc\xd7,1\n\x81\x30\x81\x30,2\n".to_vec();
        mutate(&mut file, &mut random);
        let name = ["gb18030", "shift_jis", "windows-1251", "utf-8"].choose(&mut random);
        let encoding = name.unwrap().parse().ok();
        let Ok(mut lines) = Lines::from_reader_as("fuzz", Cursor::new(file), encoding) else {
            continue;
        };
        while let Ok(Some(line)) = lines.next_line() {
            assert!(!line.text.contains('\u{fffd}'));
        }
        assert_eq!(lines.first_windows_1252_line(), None);
    }
}
