//! Compression, encodings and line ends.

mod common;

use std::io::{self, Cursor, Read};

use common::{archives, utf16};
use keylane_distributions::{InputError, LINE_BYTES_MAX, Lines};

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
