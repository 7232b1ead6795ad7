//! From a path to numbered lines of UTF-8: bytes are counted, unpacked, decoded
//! and then cut at line ends. Every stage goes by content, never by file name.

mod bulk;
mod decode;
mod detect;
mod signature;
mod transcode;
mod unpack;

use std::fmt;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::InputError;
pub use decode::{Encoding, UnknownEncoding};

/// The longest line that is read: 1 MiB.
pub const LINE_BYTES_MAX: usize = 1 << 20;
const BUFFER_BYTES: usize = 64 << 10;

type Stream = Box<dyn Read + Send>;

/// Reads the first bytes of a stream, and returns them with the whole stream.
fn peek(mut stream: Stream, bytes: u64) -> io::Result<(Vec<u8>, Stream)> {
    let mut head = Vec::new();
    stream.by_ref().take(bytes).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(stream))))
}

/// How much of a file has been read, counted before decompression.
#[derive(Debug, Clone)]
pub struct Progress {
    // Relaxed throughout: the count is only ever displayed.
    bytes_read: Arc<AtomicU64>,
    bytes_total: Option<u64>,
}

impl Progress {
    /// The bytes read so far.
    pub fn bytes_read(&self) -> u64 {
        self.bytes_read.load(Ordering::Relaxed)
    }

    /// The file's size, unless it is a pipe.
    pub fn bytes_total(&self) -> Option<u64> {
        self.bytes_total
    }
}

struct Counted<R>(R, Arc<AtomicU64>);

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.0.read(buffer)?;
        self.1.fetch_add(bytes as u64, Ordering::Relaxed);
        Ok(bytes)
    }
}

/// One line, without its line end.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Line<'a> {
    /// Its place in the file, from 1.
    pub number: u64,
    /// Its text, untrimmed.
    pub text: &'a str,
    file: &'a str,
}

impl Line<'_> {
    /// An error that names the file and this line.
    pub fn error(&self, cause: impl fmt::Display) -> InputError {
        InputError::new(self.file, cause).at_line(self.number)
    }
}

/// The lines of a text file, streamed in constant memory.
///
/// The file may be plain, gzip, zstd or xz, and UTF-8 or UTF-16, with or without
/// a byte-order mark. Bytes that are neither are read as Windows-1252. Lines end
/// in LF, CRLF or CR, and one over [`LINE_BYTES_MAX`] is an error. So are broken
/// UTF-16 and other archives, such as lz4.
///
/// ```
/// use keylane_distributions::Lines;
///
/// let mut lines = Lines::from_reader("menu.txt", &b"tea\r\ncaf\xe9"[..])?;
/// let mut seen = Vec::new();
/// while let Some(line) = lines.next_line()? {
///     seen.push(format!("{} {}", line.number, line.text));
/// }
/// assert_eq!(seen, ["1 tea", "2 café"]);
/// # Ok::<(), keylane_distributions::InputError>(())
/// ```
pub struct Lines {
    name: String,
    stream: BufReader<Stream>,
    progress: Progress,
    bytes: Vec<u8>,
    text: String,
    number: u64,
    after_carriage_return: bool,
    /// The latest line goes on beyond `bytes`.
    is_too_long: bool,
    first_windows_1252_line: Option<u64>,
}

impl Lines {
    /// Opens a file, or standard input if `path` is `-`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, InputError> {
        Self::open_as(path, None)
    }

    /// Like [`open`](Self::open). With an `encoding`, bytes that are no text in it are an error,
    /// and only a byte-order mark overrides it.
    pub fn open_as(path: impl AsRef<Path>, encoding: Option<Encoding>) -> Result<Self, InputError> {
        let path = path.as_ref();
        if path == Path::new("-") {
            return Self::from_reader_as("standard input", io::stdin(), encoding);
        }
        let name = path.display().to_string();
        let file = File::open(path).map_err(|error| match error.kind() {
            ErrorKind::NotFound => InputError::new(&name, "no such file; check the path"),
            _ => InputError::new(&name, format!("cannot open it: {error}")),
        })?;
        let metadata = file.metadata().ok();
        if metadata.as_ref().is_some_and(|about| about.is_dir()) {
            return Err(InputError::new(name, "it is a folder; name a file in it"));
        }
        let mut lines = Self::from_reader_as(name, file, encoding)?;
        lines.progress.bytes_total = metadata.filter(|m| m.is_file()).map(|m| m.len());
        Ok(lines)
    }

    /// Reads any stream of bytes. `name` stands for it in errors.
    pub fn from_reader(
        name: impl Into<String>,
        reader: impl Read + Send + 'static,
    ) -> Result<Self, InputError> {
        Self::from_reader_as(name, reader, None)
    }

    /// Like [`from_reader`](Self::from_reader), with an encoding as for [`open_as`](Self::open_as).
    pub fn from_reader_as(
        name: impl Into<String>,
        reader: impl Read + Send + 'static,
        encoding: Option<Encoding>,
    ) -> Result<Self, InputError> {
        let name = name.into();
        let bytes_read = Arc::new(AtomicU64::new(0));
        let stream = unpack::unpack(Box::new(Counted(reader, Arc::clone(&bytes_read))))
            .and_then(|stream| decode::transcoded(stream, encoding))
            .map_err(|error| InputError::new(&name, error).at_line(1))?;
        Ok(Self {
            name,
            stream: BufReader::with_capacity(BUFFER_BYTES, stream),
            progress: Progress {
                bytes_read,
                bytes_total: None,
            },
            bytes: Vec::new(),
            text: String::new(),
            number: 0,
            after_carriage_return: false,
            is_too_long: false,
            first_windows_1252_line: None,
        })
    }

    /// The next line, or `None` at the end. Stop reading after an error.
    pub fn next_line(&mut self) -> Result<Option<Line<'_>>, InputError> {
        if self.advance()?.is_none() {
            return Ok(None);
        }
        if self.is_too_long {
            return Err(self.too_long(self.number));
        }
        Ok(Some(Line {
            number: self.number,
            text: &self.text,
            file: &self.name,
        }))
    }

    pub(crate) fn too_long(&self, line: u64) -> InputError {
        let cause = "the line is longer than the limit of 1 MiB; \
                     check that this is a text file with one row a line";
        self.error(cause).at_line(line)
    }

    /// The next line's number and text, and whether it is too long. If so, the text ends with its
    /// last whole word within the limit, and the caller either stops or calls `skip_rest_of_line`.
    pub(crate) fn advance(&mut self) -> Result<Option<(u64, &str, bool)>, InputError> {
        match self.read_line_bytes() {
            Ok(true) => self.number += 1,
            Ok(false) => return Ok(None),
            Err(error) => return Err(self.error(error).at_line(self.number + 1)),
        }
        if self.is_too_long {
            let last = |byte: u8| memchr::memrchr(byte, &self.bytes);
            self.bytes
                .truncate(last(b'\t').or_else(|| last(b' ')).unwrap_or(0));
        }
        // Files joined with `cat` have byte-order marks in the middle too.
        let bytes = self.bytes.strip_prefix(b"\xef\xbb\xbf");
        if decode::decode_line(bytes.unwrap_or(&self.bytes), &mut self.text) {
            self.first_windows_1252_line.get_or_insert(self.number);
        }
        Ok(Some((self.number, &self.text, self.is_too_long)))
    }

    pub(crate) fn skip_rest_of_line(&mut self) -> Result<(), InputError> {
        while self.is_too_long {
            let skipped = self.read_line_bytes();
            skipped.map_err(|error| self.error(error).at_line(self.number))?;
        }
        Ok(())
    }

    /// Fills `self.bytes` with a line, or as much of it as the limit allows. False at the end of
    /// the file.
    fn read_line_bytes(&mut self) -> io::Result<bool> {
        self.bytes.clear();
        self.is_too_long = false;
        loop {
            let available = match self.stream.fill_buf() {
                Ok([]) => return Ok(!self.bytes.is_empty()),
                Ok(available) => available,
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Err(error) => return Err(error),
            };
            if std::mem::take(&mut self.after_carriage_return) && available[0] == b'\n' {
                self.stream.consume(1);
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', available);
            let length = end.unwrap_or(available.len());
            if self.bytes.len() + length > LINE_BYTES_MAX {
                let room = LINE_BYTES_MAX - self.bytes.len();
                self.bytes.extend_from_slice(&available[..room]);
                self.stream.consume(room);
                self.is_too_long = true;
                return Ok(true);
            }
            self.bytes.extend_from_slice(&available[..length]);
            if end.is_some() {
                self.after_carriage_return = available[length] == b'\r';
                self.stream.consume(length + 1);
                return Ok(true);
            }
            self.stream.consume(length);
        }
    }

    /// What errors call this file.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// An error about the file as a whole. See also [`Line::error`].
    pub fn error(&self, cause: impl fmt::Display) -> InputError {
        InputError::new(&self.name, cause)
    }

    /// A live view of how far the file has been read.
    pub fn progress(&self) -> Progress {
        self.progress.clone()
    }

    /// The first line so far that had to be read as Windows-1252.
    pub fn first_windows_1252_line(&self) -> Option<u64> {
        self.first_windows_1252_line
    }
}

impl fmt::Debug for Lines {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lines")
            .field("name", &self.name)
            .field("number", &self.number)
            .finish_non_exhaustive()
    }
}
