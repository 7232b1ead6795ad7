//! Recognises compressed streams by their first bytes, and unpacks them.

use std::io::{self, BufRead, BufReader, ErrorKind, Read};

use flate2::bufread::GzDecoder;
use lzma_rust2::XzReader;
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use super::{BUFFER_BYTES, Stream, peek};

/// Twice what `xz -9` needs.
const XZ_MEMORY_KIB_MAX: u32 = 132 << 10;

pub(super) fn unpack(stream: Stream) -> io::Result<Stream> {
    let (head, stream) = peek(stream, 10)?;
    let packed = BufReader::with_capacity(BUFFER_BYTES, stream);
    let (format, decoder): (_, Stream) = match head[..] {
        [0x1f, 0x8b, ..] => ("gzip", Box::new(GzipMembers(Some(GzDecoder::new(packed))))),
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            ("zstd", Box::new(ZstdFrames::new(packed)))
        }
        [0xfd, b'7', b'z', b'X', b'Z', ..] => {
            let decoder = XzReader::new_mem_limit(packed, true, XZ_MEMORY_KIB_MAX);
            ("xz", Box::new(decoder))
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
                // The disk or the pipe failed, and the archive may be sound.
                _ if error.raw_os_error().is_some() => error,
                ErrorKind::Unsupported => io::Error::other(format!(
                    "the {format} archive needs a dictionary or a filter; unpack it first"
                )),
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

/// A gzip file is any number of members. Tapes and block devices pad them with zeros.
struct GzipMembers(Option<GzDecoder<BufReader<Stream>>>);

/// Consumes zeros, and says whether anything follows them.
fn skip_zeros(packed: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let available = packed.fill_buf()?;
        let zeros = available.iter().take_while(|&&byte| byte == 0).count();
        if zeros == 0 {
            return Ok(!available.is_empty());
        }
        packed.consume(zeros);
    }
}

impl Read for GzipMembers {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            let bytes = member.read(buffer)?;
            if bytes > 0 || buffer.is_empty() {
                return Ok(bytes);
            }
            let has_more = skip_zeros(member.get_mut())?;
            let ended = self.0.take().filter(|_| has_more);
            self.0 = ended.map(|member| GzDecoder::new(member.into_inner()));
        }
        Ok(0)
    }
}

/// The bits of a zstd frame's descriptor that announce a content size (RFC 8878, 3.1.1.1.1).
const ZSTD_HAS_CONTENT_SIZE: u8 = 0b1110_0000;
const ZSTD_RESERVED: u8 = 0b0000_1000;

/// A zstd file is any number of frames. The decoder reads one, and leaves its
/// checksum and its content size for the caller to compare.
struct ZstdFrames {
    packed: BufReader<Stream>,
    frame: FrameDecoder,
    /// What is left of the content size, if the frame has one.
    bytes_left: Option<u64>,
}

impl ZstdFrames {
    fn new(packed: BufReader<Stream>) -> Self {
        Self {
            packed,
            frame: FrameDecoder::new(),
            bytes_left: None,
        }
    }

    fn start_frame(&mut self) -> io::Result<()> {
        // The decoder gives 0 for a size that is absent, so only the descriptor tells them apart.
        let mut start = [0; 5];
        self.packed.read_exact(&mut start)?;
        let [.., descriptor] = start;
        match self.frame.reset(start.chain(&mut self.packed)) {
            Ok(()) if descriptor & ZSTD_RESERVED != 0 => Err(ErrorKind::InvalidData.into()),
            Ok(()) => {
                let has_size = descriptor & ZSTD_HAS_CONTENT_SIZE != 0;
                self.bytes_left = has_size.then(|| self.frame.content_size());
                Ok(())
            }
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
            Err(FrameDecoderError::DictNotProvided { .. }) => Err(ErrorKind::Unsupported.into()),
            Err(error) => Err(io::Error::other(error)),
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
            let is_short = self.bytes_left.is_some_and(|left| left > 0);
            if is_short || stored.is_some() && stored != self.frame.get_calculated_checksum() {
                return Err(ErrorKind::InvalidData.into());
            }
            if self.packed.fill_buf()?.is_empty() {
                return Ok(0);
            }
            self.start_frame()?;
        }
        let bytes = self.frame.read(buffer)?;
        if let Some(left) = &mut self.bytes_left {
            *left = (left.checked_sub(bytes as u64)).ok_or(ErrorKind::InvalidData)?;
        }
        Ok(bytes)
    }
}
