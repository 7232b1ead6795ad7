//! A connection that never fails as far as timely can tell.
//!
//! timely panics on any I/O error, waits for ever on a silent peer, and believes any length it
//! reads. So it gets a [`LinkStream`] instead of the socket. That passes on whole frames of a
//! bounded size only. When the peer is gone it records a [`Departure`] and feigns timely's clean
//! end of stream, and from then on it discards what is written.
//!
//! On the wire are *chunks*: a kind byte, a 32-bit length, and that many bytes. Data chunks carry
//! timely's stream; an empty one is a heartbeat. A farewell chunk comes last.

use std::io::{self, BufReader, Cursor, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use timely::communication::allocator::zero_copy::stream::Stream;

use super::Membership;
use super::greeting::read_array;
use crate::codec;

const DATA: u8 = 0;
const FAREWELL: u8 = 1;
const CHUNK_BYTES_MAX: usize = 1 << 18;
const REASON_CHARS_MAX: usize = 2_000;

/// timely's frame header is six big-endian words, and the fifth is the length of the body.
/// A header of zeros ends the stream.
const HEADER_BYTES: usize = 48;
const LENGTH_OFFSET: usize = 32;
/// Room for what timely wraps around a message, and for its progress reports.
const FRAME_OVERHEAD_BYTES: usize = 1 << 16;

/// The last words of a process that leaves of its own accord.
#[derive(Serialize, Deserialize)]
pub(super) struct Farewell {
    /// It has sent all that its peers need from it for this many rounds.
    pub(super) rounds: u64,
    pub(super) reason: String,
}

pub(super) enum Departure {
    Left(Farewell),
    Lost(String),
}

pub(super) struct Link {
    pub(super) peer: usize,
    pub(super) departure: OnceLock<Departure>,
    pub(super) bytes_sent: AtomicU64,
    socket: TcpStream,
    /// Held while a chunk is written, so that a heartbeat never lands inside another chunk.
    outgoing: Mutex<Vec<u8>>,
    own_farewell: OnceLock<Farewell>,
    silence_timeout: Duration,
    frame_bytes_max: usize,
}

impl Link {
    pub(super) fn new(peer: usize, socket: TcpStream, us: &Membership) -> io::Result<Arc<Self>> {
        socket.set_nodelay(true)?;
        // The peer's heartbeats start only when it has met all of its own peers.
        socket.set_read_timeout(Some(us.join_timeout + us.silence_timeout))?;
        Ok(Arc::new(Self {
            peer,
            departure: OnceLock::new(),
            bytes_sent: AtomicU64::new(0),
            socket,
            outgoing: Mutex::default(),
            own_farewell: OnceLock::new(),
            silence_timeout: us.silence_timeout,
            frame_bytes_max: us.message_bytes_max + FRAME_OVERHEAD_BYTES,
        }))
    }

    pub(super) fn send_heartbeat(&self) {
        self.send(DATA, &[]);
    }

    /// Sets what is sent once timely has written its last byte.
    pub(super) fn prepare_farewell(&self, rounds: u64, reason: &str) {
        let reason = reason.chars().take(REASON_CHARS_MAX).collect();
        self.own_farewell
            .get_or_init(|| Farewell { rounds, reason });
    }

    fn send(&self, kind: u8, bytes: &[u8]) {
        let mut chunk = self.outgoing.lock().expect("sending does not panic");
        chunk.clear();
        chunk.push(kind);
        chunk.extend((bytes.len() as u32).to_le_bytes());
        chunk.extend(bytes);
        // A broken connection also shows on the reading side, which reports it.
        if (&self.socket).write_all(&chunk).is_ok() {
            // Relaxed: a statistic.
            self.bytes_sent
                .fetch_add(chunk.len() as u64, Ordering::Relaxed);
        }
    }

    fn record_loss(&self, cause: &io::Error) {
        let cause = match cause.kind() {
            ErrorKind::UnexpectedEof => "the connection closed".into(),
            ErrorKind::WouldBlock | ErrorKind::TimedOut => {
                format!("it was silent for {:?}", self.silence_timeout)
            }
            _ => cause.to_string(),
        };
        self.departure.get_or_init(|| Departure::Lost(cause));
    }
}

/// Reads a link's socket without a copy of its file descriptor.
struct SharedSocket(Arc<Link>);

impl Read for SharedSocket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        (&self.0.socket).read(buffer)
    }
}

/// Reads the contents of data chunks as one stream, which a farewell ends.
struct Chunks {
    link: Arc<Link>,
    socket: BufReader<SharedSocket>,
    chunk_bytes_left: usize,
    heard: bool,
}

impl Read for Chunks {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.chunk_bytes_left == 0 {
            let [kind, length @ ..] = read_array::<5>(&mut self.socket)?;
            let length = u32::from_le_bytes(length) as usize;
            if !std::mem::replace(&mut self.heard, true) {
                self.link
                    .socket
                    .set_read_timeout(Some(self.link.silence_timeout))?;
            }
            if kind > FAREWELL || length > CHUNK_BYTES_MAX {
                return Err(io::Error::other("it sent a malformed message"));
            }
            if kind == FAREWELL {
                let mut bytes = vec![0; length];
                self.socket.read_exact(&mut bytes)?;
                let farewell = codec::take(&mut &bytes[..]).map_err(io::Error::other)?;
                self.link
                    .departure
                    .get_or_init(|| Departure::Left(farewell));
                return Ok(0);
            }
            self.chunk_bytes_left = length;
        }
        let wanted = buffer.len().min(self.chunk_bytes_left);
        let count = self.socket.read(&mut buffer[..wanted])?;
        self.chunk_bytes_left -= count;
        Ok(count)
    }
}

/// One of timely's handles on a link. It reads through one handle and writes through another.
pub(super) struct LinkStream {
    chunks: Chunks,
    frame: Cursor<Vec<u8>>,
    ended: bool,
}

impl LinkStream {
    pub(super) fn new(link: &Arc<Link>) -> Self {
        let chunks = Chunks {
            link: Arc::clone(link),
            socket: BufReader::new(SharedSocket(Arc::clone(link))),
            chunk_bytes_left: 0,
            heard: false,
        };
        Self {
            chunks,
            frame: Cursor::default(),
            ended: false,
        }
    }

    fn receive_frame(&mut self) -> io::Result<()> {
        let (header, length) = loop {
            let header = read_array::<HEADER_BYTES>(&mut self.chunks)?;
            let length = u64::from_be_bytes(read_array(&mut &header[LENGTH_OFFSET..])?);
            // The peer's own end of stream is skipped, to reach the farewell behind it.
            if length != 0 {
                break (header, length);
            }
        };
        if length > self.chunks.link.frame_bytes_max as u64 {
            return Err(io::Error::other(format!(
                "it sent a message of {length} bytes, which is over the limit"
            )));
        }
        let frame = self.frame.get_mut();
        frame.resize(HEADER_BYTES + length as usize, 0);
        frame[..HEADER_BYTES].copy_from_slice(&header);
        self.chunks.read_exact(&mut frame[HEADER_BYTES..])
    }
}

impl Read for LinkStream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.frame.position() == self.frame.get_ref().len() as u64 && !self.ended {
            self.frame.set_position(0);
            if let Err(cause) = self.receive_frame() {
                self.chunks.link.record_loss(&cause);
                // This frees a writer that is blocked on the peer, and lets a leaving peer finish.
                let _ = self.chunks.link.socket.shutdown(Shutdown::Both);
                self.frame = Cursor::new(vec![0; HEADER_BYTES]);
                self.ended = true;
            }
        }
        self.frame.read(buffer)
    }
}

impl Write for LinkStream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = bytes.len().min(CHUNK_BYTES_MAX);
        self.chunks.link.send(DATA, &bytes[..count]);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Stream for LinkStream {
    /// Never fails: after an error here, the threads that timely has already started would panic.
    fn try_clone(&self) -> io::Result<Self> {
        Ok(Self::new(&self.chunks.link))
    }

    fn set_nonblocking(&self, nonblocking: bool) -> io::Result<()> {
        self.chunks.link.socket.set_nonblocking(nonblocking)
    }

    fn shutdown(&self, how: Shutdown) -> io::Result<()> {
        let link = &self.chunks.link;
        if let Some(Ok(farewell)) = link.own_farewell.get().map(codec::encode) {
            link.send(FAREWELL, &farewell);
        }
        // It fails only if the connection is already gone.
        let _ = link.socket.shutdown(how);
        Ok(())
    }
}
