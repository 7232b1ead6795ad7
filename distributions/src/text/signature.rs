//! Names the formats that are not read, so that their bytes never become rows.

use flate2::{Decompress, FlushDecompress};

const TAR_MAGIC_OFFSET: usize = 257;

/// The first bytes of each compressed format, its name, and a command that unpacks it.
const COMPRESSED: [(&[u8], &str, &str); 12] = [
    (b"\x04\x22\x4d\x18", "lz4", "lz4 -dc"),
    (b"\x02\x21\x4c\x18", "lz4", "lz4 -dc"),
    (b"\x1f\x9d", "Unix compress (.Z)", "gzip -dc"),
    (b"\x5d\0\0", "lzma", "xz -dc"),
    (b"LZIP\x01", "lzip", "lzip -dc"),
    (b"\x89LZO\0", "lzop", "lzop -dc"),
    (b"\xff\x06\0\0sNaPpY", "Snappy", "snzip -dc"),
    (b"\xff\x06\0\0S2sTwO", "S2", "s2d -c"),
    (b"7z\xbc\xaf\x27\x1c", "7z", "7z x -so"),
    (b"Rar!\x1a\x07", "RAR", "unrar p -inul"),
    (b"MSCF\0\0\0\0", "a cabinet archive", "cabextract -p"),
    (b"!<arch>\n", "an ar archive", "ar p"),
];

const NOT_TEXT: [(&[u8], &str); 5] = [
    (b"PAR1\x15", "a Parquet file"),
    (b"ARROW1\0\0", "an Arrow file"),
    (b"Obj\x01", "an Avro file"),
    (b"SQLite format 3\0", "an SQLite database"),
    (b"%PDF-", "a PDF document"),
];

fn unpack_first(format: &str, command: &str) -> String {
    format!("{format} is not read; unpack it first, or pipe it from `{command}` to `-`")
}

/// Why a stream that starts with `head` is refused, if its format is known. Any gzip, zstd or xz
/// around it has been removed.
pub(super) fn refusal(head: &[u8]) -> Option<String> {
    if let Some((_, format, command)) = COMPRESSED.iter().find(|row| head.starts_with(row.0)) {
        return Some(unpack_first(format, command));
    }
    if let Some((_, format)) = NOT_TEXT.iter().find(|row| head.starts_with(row.0)) {
        return Some(format!("this is {format}; export it as text, such as CSV"));
    }
    let cause = match head {
        [b'P', b'K', 3, 4, ..]
        | [b'P', b'K', 5, 6, ..]
        | [b'P', b'K', 7, 8, ..]
        | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            "this is a workbook or a zip archive; save it as CSV, or unzip it"
        }
        // A first block, or the end of an empty stream.
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', b'&', ..]
        | [b'B', b'Z', b'h', _, 0x17, b'r', b'E', b'8', ..] => {
            return Some(unpack_first("bzip2", "bzcat"));
        }
        [0x1f, 0x8b, 8, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] | [0xfd, b'7', b'z', b'X', b'Z', ..] => {
            "it is compressed twice; unpack it once first"
        }
        _ if is_tar(head) => {
            "this is a tar archive; unpack it first, or pipe it from `tar -xOf` to `-`"
        }
        _ if is_utf32(head) => "the text is UTF-32; save it as UTF-8",
        _ if is_zlib(head) => return Some(unpack_first("zlib", "pigz -dc")),
        _ => return None,
    };
    Some(cause.to_owned())
}

fn is_tar(head: &[u8]) -> bool {
    let magic = head.get(TAR_MAGIC_OFFSET..);
    matches!(magic, Some([b'u', b's', b't', b'a', b'r', 0 | b' ', ..]))
        && head[..TAR_MAGIC_OFFSET].contains(&0)
}

/// Without a byte-order mark, it shows in every group of four bytes being a character.
fn is_utf32(head: &[u8]) -> bool {
    let (groups, _) = head.as_chunks();
    [u32::from_le_bytes, u32::from_be_bytes].iter().any(|read| {
        let mut codes = groups.iter().map(|&group| read(group));
        codes.clone().next() == Some(0xfeff)
            || groups.len() > 1 && codes.all(|code| (1..0x3_0000).contains(&code))
    })
}

/// Text can start with zlib's two bytes, so the rest has to unpack too: to its checksum, or for
/// longer than chance allows.
fn is_zlib(head: &[u8]) -> bool {
    if !matches!(head, [0x78, 0x01 | 0x5e | 0x9c | 0xda, ..]) {
        return false;
    }
    let (mut decoder, mut text) = (Decompress::new(true), vec![0; 1 << 16]);
    let status = decoder.decompress(head, &mut text, FlushDecompress::None);
    status.is_ok_and(|status| status == flate2::Status::StreamEnd || decoder.total_out() > 1_024)
}
