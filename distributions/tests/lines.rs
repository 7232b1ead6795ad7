//! Compression, encodings and line ends.

mod common;

use std::io::{self, Cursor, Read};

use common::{archives, utf16};
use keylane_distributions::{InputError, LINE_BYTES_MAX, Lines};
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

fn read_from(reader: impl Read + Send + 'static) -> Result<Vec<String>, InputError> {
    let mut lines = Lines::from_reader("sample", reader)?;
    let mut all = Vec::new();
    while let Some(line) = lines.next_line()? {
        assert_eq!(line.number, all.len() as u64 + 1);
        all.push(line.text.to_owned());
    }
    Ok(all)
}

fn read(bytes: impl Into<Vec<u8>>) -> Result<Vec<String>, InputError> {
    read_from(Cursor::new(bytes.into()))
}

/// A slow pipe, which splits every character and every CRLF.
struct ByteByByte(Cursor<Vec<u8>>);

impl Read for ByteByByte {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.by_ref().take(1).read(buffer)
    }
}

#[test]
fn every_encoding_line_end_and_archive_gives_the_same_lines() {
    let expected = ["key", "", "café €5", "7"].repeat(60);
    for end in ["\n", "\r\n", "\r"] {
        let text = expected.join(end);
        let marked = format!("\u{feff}{text}{end}");
        let saved = [
            text.clone().into_bytes(),
            marked.clone().into_bytes(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(&text, u16::to_le_bytes),
            utf16(&text, u16::to_be_bytes),
            encoding_rs::WINDOWS_1252.encode(&text).0.into_owned(),
        ];
        for bytes in saved {
            let packed = archives(&bytes).map(|(_, packed)| packed);
            for file in packed.into_iter().chain([bytes]) {
                assert_eq!(read(file.clone()).unwrap(), expected);
                assert_eq!(read_from(ByteByByte(Cursor::new(file))).unwrap(), expected);
            }
        }
    }
}

#[test]
fn a_stray_windows_byte_leaves_the_utf8_around_it_alone() {
    assert_eq!(read(b"\xc3\xa9t\xe9\n").unwrap(), ["été"]);
}

#[test]
fn joined_archives_are_read_to_the_end() {
    for (first, second) in archives(b"1\n").into_iter().zip(archives(b"2\n")) {
        assert_eq!(read([first.1, second.1].concat()).unwrap(), ["1", "2"]);
    }
    let [_, (_, zstd), _] = archives(b"1\n");
    let skippable = b"\x50\x2a\x4d\x18\x02\0\0\0hi";
    let file = [skippable, &zstd[..], skippable].concat();
    assert_eq!(read(file).unwrap(), ["1"]);
}

#[test]
fn an_archive_cut_anywhere_is_an_error() {
    let text: String = (0..200).map(|n| format!("{}\n", n * 7919)).collect();
    for (format, packed) in archives(text.as_bytes()) {
        for length in 6..packed.len() {
            let error = read(&packed[..length]).expect_err(format).to_string();
            assert!(error.starts_with("sample, line "), "{error}");
            assert!(error.contains(&format!("{format} archive is cut off")));
        }
    }
}

#[test]
fn a_damaged_archive_never_gives_other_text() {
    let text = "the quick brown fox\njumps over\n";
    for (format, packed) in archives(text.as_bytes()) {
        for place in 10..packed.len() {
            let mut damaged = packed.clone();
            damaged[place] ^= 4;
            if let Ok(lines) = read(damaged) {
                assert_eq!(lines.join("\n"), text.trim(), "{format}, byte {place}");
            }
        }
    }
}

#[test]
fn a_line_is_refused_as_soon_as_it_passes_the_limit() {
    assert_eq!(read(vec![b'x'; LINE_BYTES_MAX]).unwrap().len(), 1);
    assert!(read(vec![b'x'; LINE_BYTES_MAX + 1]).is_err());
    let endless = read_from(b"1\n".chain(io::repeat(b'x'))).unwrap_err();
    assert_eq!(endless.line(), Some(2));
    assert!(endless.cause().contains("1 MiB"));
}

#[test]
fn what_is_not_text_is_named() {
    let cause = |bytes: &[u8]| read(bytes).unwrap_err().cause().to_owned();
    assert!(cause(b"PK\x03\x04rest").contains("save it as CSV"));
    let tar = [&b"keys.txt"[..], &[0; 249], b"ustar  \0", &[0; 247], b"7\n"].concat();
    assert!(cause(&tar).contains("tar archive"));
    assert!(cause(b"BZh91AY&SY").contains("bzip2"));
    assert!(cause(b"\xff\xfe\0\x001\0\0\0").contains("UTF-32"));
    assert!(cause(&(0..=255).collect::<Vec<u8>>()).contains("binary"));
    let open = |path| Lines::open(path).unwrap_err().to_string();
    assert_eq!(
        open("absent.csv"),
        "absent.csv: no such file; check the path"
    );
    assert!(open("src").starts_with("src: "));
}

const BYTE_ORDERS: [fn(u16) -> [u8; 2]; 2] = [u16::to_le_bytes, u16::to_be_bytes];
const SCRIPTS: [&str; 13] = [
    "Москва Казань Пермь",
    "Αθήνα Πάτρα Βόλος",
    "ירושלים חיפה אילת",
    "القاهرة دمشق بغداد",
    "दिल्ली मुंबई पुणे",
    "અમદાવાદ સુરત રાજકોટ",
    "കൊച്ചി കൊല്ലം കണ്ണൂർ",
    "กรุงเทพ ภูเก็ต เชียงใหม่",
    "北京市 上海市 广州市",
    "東京タワー さいたま 大阪",
    "あおい いぬ ねこ",
    "서울특별시 부산 인천",
    "😀😁 🚀🌍 🎉🎈",
];

#[test]
fn utf16_needs_no_byte_order_mark_in_any_script() {
    for words in SCRIPTS {
        for (repeats, end) in [(1, "\n"), (1, "\r\n"), (400, "\n"), (400, "\r")] {
            let expected = Vec::from_iter(words.split(' ')).repeat(repeats);
            for order in BYTE_ORDERS {
                let file = utf16(&(expected.join(end) + end), order);
                assert_eq!(read(file).expect(words), expected, "{end:?}");
            }
        }
    }
}

#[test]
fn utf16_is_found_in_a_line_too_long_to_show_its_end() {
    for sentence in [
        "съешь ещё этих булок ",
        "天地玄黄，宇宙洪荒。日月盈昃，辰宿列张。",
    ] {
        let line = sentence.repeat(200);
        for order in BYTE_ORDERS {
            assert!(read(utf16(&line, order)).expect(sentence) == [line.as_str()]);
        }
    }
}

#[test]
fn utf16_is_found_when_its_characters_hold_line_feed_bytes() {
    let file = utf16(&"上海\n".repeat(9), u16::to_le_bytes);
    assert_eq!(read(file).unwrap(), ["上海"; 9]);
}

#[test]
fn eight_bit_text_is_not_taken_for_utf16() {
    let stray = format!("{0}abcd\0\n{0}", "north\n".repeat(9));
    let c_strings = String::from_iter((60..90).map(|length| "x".repeat(length) + "\n\0"));
    let texts = [
        "1\n2\n3\n",
        "a\tb\tc\td\n",
        "ab\0\0\0\nabcd\0\n",
        "1234\0\n5678\0\n",
        "x^2\n",
    ];
    for text in texts
        .into_iter()
        .chain(SCRIPTS)
        .chain([&*stray, &*c_strings])
    {
        assert_eq!(read(text).unwrap(), Vec::from_iter(text.lines()));
    }
}

#[test]
fn broken_utf16_is_an_error_on_its_line() {
    for order in BYTE_ORDERS {
        for start in ["\u{feff}key\nok\nbad", "key\nok\nbad", "ключ\nслово\nсбой"] {
            let start = utf16(start, order);
            for (rest, cause) in [
                ([order(0xd800), order(10)].concat(), "half of a surrogate"),
                ([order(0xdc00), order(10)].concat(), "half of a surrogate"),
                (order(0xd800).to_vec(), "ends in the middle"),
                (vec![b'x'], "ends in the middle"),
            ] {
                let file = [&start[..], &rest].concat();
                let error = read(file.clone()).unwrap_err();
                assert!(error.cause().contains(cause), "{error}");
                assert_eq!(error.line(), Some(3));
                assert_eq!(read_from(ByteByByte(Cursor::new(file))), Err(error));
            }
        }
    }
}

#[test]
fn zeros_may_pad_gzip_and_xz_but_other_bytes_may_not() {
    let [(_, gzip), _, (_, xz)] = archives(b"1\n");
    for (packed, zeros) in [(&gzip, 1), (&gzip, 200_000), (&xz, 512)] {
        let padded = [packed.clone(), vec![0; zeros]].concat();
        assert_eq!(read(padded.clone()).unwrap(), ["1"]);
        assert_eq!(read(padded.repeat(2)).unwrap(), ["1", "1"]);
        let error = read([&padded[..], b"2\n"].concat()).unwrap_err();
        assert!(error.cause().contains("damaged"), "{error}");
    }
}

#[test]
fn a_zstd_frame_holds_the_size_that_it_states() {
    // No checksum, and one raw block of four bytes.
    let frame = |header: &[u8]| [b"\x28\xb5\x2f\xfd", header, b"\x21\0\0", b"1\n2\n"].concat();
    for header in [&[0x20, 4][..], &[0x80, 0, 4, 0, 0, 0], &[0, 0]] {
        assert_eq!(read(frame(header).repeat(2)).unwrap(), ["1", "2", "1", "2"]);
    }
    let sizes = [0, 3, 5].map(|size| vec![0x80, 0, size, 0, 0, 0]);
    for header in sizes.into_iter().chain([vec![0x20, 9], vec![0x28, 4]]) {
        for file in [frame(&header), [frame(&header), frame(&[0, 0])].concat()] {
            let error = read(file).unwrap_err();
            assert!(error.cause().contains("zstd archive is cut off or damaged"));
        }
    }
    let error = read(frame(&[0x21, 7, 4])).unwrap_err();
    assert!(error.cause().contains("needs a dictionary"), "{error}");
}

#[test]
fn other_formats_are_refused_by_name_even_inside_an_archive() {
    let utf32 = "1\n2\n".chars().flat_map(|c| u32::from(c).to_be_bytes());
    for (file, name) in [
        (&b"\x04\x22\x4d\x18\x64\x40\xa7\x02\0\0\x801\n"[..], "lz4"),
        (b"\x02\x21\x4c\x18\x03\0\0\0\x201\n", "lz4"),
        (b"\x1f\x9d\x90\x31\x14\0", "compress"),
        (b"\x5d\0\0\x80\0\xff\xff", "lzma"),
        (b"\x78\x9c\x33\xe4\x02\0\0\x6e\0\x3c", "zlib"),
        (b"7z\xbc\xaf\x27\x1c\0\x04", "7z"),
        (b"Rar!\x1a\x07\x01\0", "RAR"),
        (b"\xff\x06\0\0sNaPpY", "Snappy"),
        (b"PAR1\x15\x04", "Parquet"),
        (&Vec::from_iter(utf32), "UTF-32"),
    ] {
        let [(_, gzip), ..] = archives(file);
        for file in [file, &gzip] {
            let error = read(file).expect_err(name);
            assert!(error.cause().contains(name), "{error}");
        }
    }
    for (_, twice) in archives(&archives(b"1\n")[0].1) {
        assert!(read(twice).unwrap_err().cause().contains("twice"));
    }
}

#[test]
fn mutated_utf16_gives_exactly_its_text_or_an_error() {
    let (mut random, mut refused) = (Xoshiro256PlusPlus::seed_from_u64(1), 0);
    for _ in 0..2_000 {
        let words = SCRIPTS.choose(&mut random).unwrap();
        let mut units = Vec::from_iter(words.replace(' ', "\n").encode_utf16());
        let place = random.random_range(0..units.len());
        units[place] = random.random_range(0xd000..0xe800);
        let order = *BYTE_ORDERS.choose(&mut random).unwrap();
        let file = Vec::from_iter([0xfeff].iter().chain(&units).flat_map(|&unit| order(unit)));
        let text = read(file).ok().map(|lines| lines.join("\n"));
        refused += usize::from(text.is_none());
        assert_eq!(text, String::from_utf16(&units).ok());
    }
    assert!((400..1_600).contains(&refused), "{refused}");
}

#[test]
fn random_lines_read_alike_in_utf8_and_unmarked_utf16() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(2);
    for _ in 0..1_000 {
        let words = Vec::from_iter(SCRIPTS.choose(&mut random).unwrap().split(' '));
        let mut text = String::new();
        for _ in 0..random.random_range(8..40) {
            text += words.choose(&mut random).unwrap();
            text += ["\n", "\r\n", ",7\n", "\tget\n"]
                .choose(&mut random)
                .unwrap();
        }
        let expected = Vec::from_iter(text.lines());
        let order = *BYTE_ORDERS.choose(&mut random).unwrap();
        assert_eq!(read(utf16(&text, order)).expect(&text), expected);
        assert_eq!(read(text.as_str()).unwrap(), expected);
    }
}
