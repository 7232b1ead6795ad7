//! Recognises compressed streams by their first bytes, and unpacks them.

use std::io::{self, BufRead, BufReader, ErrorKind, Read};

use flate2::bufread::MultiGzDecoder;
use lzma_rust2::XzReader;
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use super::{BUFFER_BYTES, Stream, peek};

/// Twice what `xz -9` needs.
const XZ_MEMORY_KIB_MAX: u32 = 132 << 10;

pub(super) fn unpack(stream: Stream) -> io::Result<Stream> {
    let (head, stream) = peek(stream, 10)?;
    let packed = BufReader::with_capacity(BUFFER_BYTES, stream);
    let refuse = |cause| Err(io::Error::other(cause));
    let (format, decoder): (_, Stream) = match head[..] {
        [0x1f, 0x8b, ..] => ("gzip", Box::new(MultiGzDecoder::new(packed))),
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            let frame = FrameDecoder::new();
            ("zstd", Box::new(ZstdFrames { packed, frame }))
        }
        [0xfd, b'7', b'z', b'X', b'Z', ..] => {
            let decoder = XzReader::new_mem_limit(packed, true, XZ_MEMORY_KIB_MAX);
            ("xz", Box::new(decoder))
        }
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            return refuse("this is a workbook or a zip archive; save it as CSV, or unzip it");
        }
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', b'&', ..] => {
            return refuse("bzip2 is not read; unpack it first, or pipe it from `bzcat` to `-`");
        }
        _ => return Ok(Box::new(packed)),
    };
    Ok(Box::new(Archive { format, decoder }))
}

/// Puts a decoder's complaints in the user's terms.
struct Archive {
    format: &'static str,
    decoder: Stream,
}

impl Read for Archive {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.decoder.read(buffer).map_err(|error| {
            let format = self.format;
            match error.kind() {
                ErrorKind::Interrupted => error,
                ErrorKind::OutOfMemory => io::Error::other(format!(
                    "the {format} archive needs over 128 MiB to unpack; unpack it first"
                )),
                _ => io::Error::other(format!(
                    "the {format} archive is cut off or damaged; copy or download it again"
                )),
            }
        })
    }
}

/// A zstd file is any number of frames. The decoder reads one, and leaves its
/// checksum for the caller to compare.
struct ZstdFrames {
    packed: BufReader<Stream>,
    frame: FrameDecoder,
}

impl ZstdFrames {
    fn start_frame(&mut self) -> io::Result<()> {
        match self.frame.reset(&mut self.packed) {
            Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                length,
                ..
            })) => {
                let mut skipped = self.packed.by_ref().take(length.into());
                io::copy(&mut skipped, &mut io::sink())?;
                match skipped.limit() {
                    0 => Ok(()),
                    _ => Err(ErrorKind::UnexpectedEof.into()),
                }
            }
            Err(FrameDecoderError::WindowSizeTooBig { .. }) => Err(ErrorKind::OutOfMemory.into()),
            other => other.map_err(io::Error::other),
        }
    }
}

impl Read for ZstdFrames {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.frame.can_collect() == 0 {
            if !self.frame.is_finished() {
                self.frame
                    .decode_blocks(&mut self.packed, BlockDecodingStrategy::UptoBlocks(1))
                    .map_err(io::Error::other)?;
                continue;
            }
            let stored = self.frame.get_checksum_from_data();
            if stored.is_some() && stored != self.frame.get_calculated_checksum() {
                return Err(ErrorKind::InvalidData.into());
            }
            if self.packed.fill_buf()?.is_empty() {
                return Ok(0);
            }
            self.start_frame()?;
        }
        self.frame.read(buffer)
    }
}
