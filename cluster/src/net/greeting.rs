//! The handshake on a new connection, before timely sees it.
//!
//! 1. The caller sends its greeting, and the listener answers with its own. Each side compares
//!    them.
//! 2. The caller proves that it knows the secret: an HMAC of its role and both greetings, which
//!    hold fresh random bytes, so a recorded proof is of no use.
//! 3. The listener gives its verdict and, if that is a welcome, its own proof.
//!
//! Every version starts a greeting with the magic, its protocol number and a length byte.

use std::io::{self, Read, Write};

use hmac::{Hmac, KeyInit, Mac};
use serde::{Deserialize, Serialize};
use sha2::Sha256;

use super::Membership;
use crate::codec;

const MAGIC: &[u8; 8] = b"keylane\0";
/// Raise this with any change to what processes send each other, or to where this crate or the
/// `keylane` command puts a key.
const PROTOCOL: u8 = 2;

const WELCOME: u8 = 0;
const WRONG_SECRET: u8 = 1;
const PLACE_TAKEN: u8 = 2;
const OTHER_SECRET: &str = "has another secret (KEYLANE_SECRET)";

#[derive(Serialize, Deserialize)]
struct Greeting {
    release: String,
    process: usize,
    hosts_hash: u64,
    job_hash: u64,
    nonce: [u8; 16],
}

/// Why a connection did not become a link.
pub(super) enum Refusal {
    /// It broke or timed out. Another try may succeed.
    Broken(io::Error),
    /// The other end does not speak this protocol at all.
    Stranger,
    /// The other end is a keylane process, and this completes a sentence about it.
    Differs(String),
}

impl From<io::Error> for Refusal {
    fn from(cause: io::Error) -> Self {
        Self::Broken(cause)
    }
}

/// Greets `peer`, which this process has called.
pub(super) fn call(
    socket: &mut (impl Read + Write),
    us: &Membership,
    peer: usize,
) -> Result<(), Refusal> {
    let ours = send_greeting(socket, us)?;
    let theirs = receive_greeting(socket)?;
    let process = compare(&theirs, us)?;
    if process != peer {
        return Err(Refusal::Differs(format!("says it is process {process}")));
    }
    let transcript = [ours, theirs].concat();
    socket.write_all(&proof(us, b"caller", &transcript).finalize().into_bytes())?;
    match read_array(socket)? {
        [WELCOME] => proof(us, b"listener", &transcript)
            .verify_slice(&read_array::<32>(socket)?)
            .map_err(|_| Refusal::Differs(OTHER_SECRET.into())),
        [WRONG_SECRET] => Err(Refusal::Differs(OTHER_SECRET.into())),
        [PLACE_TAKEN] => Err(Refusal::Differs(format!(
            "has no place for another process {}",
            us.process
        ))),
        _ => Err(Refusal::Stranger),
    }
}

/// Greets a caller and returns its number. `reserve` is asked for that place only once the caller
/// has proved itself.
pub(super) fn answer(
    socket: &mut (impl Read + Write),
    us: &Membership,
    reserve: impl FnOnce(usize) -> bool,
) -> Result<usize, Refusal> {
    let theirs = receive_greeting(socket)?;
    let ours = send_greeting(socket, us)?;
    let process = compare(&theirs, us)?;
    let transcript = [theirs, ours].concat();
    let claimed = read_array::<32>(socket)?;
    if proof(us, b"caller", &transcript)
        .verify_slice(&claimed)
        .is_err()
    {
        socket.write_all(&[WRONG_SECRET])?;
        return Err(Refusal::Differs(OTHER_SECRET.into()));
    }
    if !reserve(process) {
        socket.write_all(&[PLACE_TAKEN])?;
        return Err(Refusal::Differs(format!("is a second process {process}")));
    }
    let own_proof = proof(us, b"listener", &transcript).finalize().into_bytes();
    socket.write_all(&[&[WELCOME], &own_proof[..]].concat())?;
    Ok(process)
}

/// Returns what it sent after the magic, without the length.
fn send_greeting(socket: &mut impl Write, us: &Membership) -> io::Result<Vec<u8>> {
    let mut nonce = [0; 16];
    getrandom::fill(&mut nonce).map_err(|cause| io::Error::other(cause.to_string()))?;
    let greeting = Greeting {
        release: env!("CARGO_PKG_VERSION").into(),
        process: us.process,
        hosts_hash: codec::stable_hash(&us.addresses),
        job_hash: codec::stable_hash(&us.job),
        nonce,
    };
    let body = codec::encode(&greeting).map_err(io::Error::other)?;
    let length = u8::try_from(body.len()).map_err(io::Error::other)?;
    socket.write_all(&[MAGIC, &[PROTOCOL, length][..], &body].concat())?;
    Ok([&[PROTOCOL], &body[..]].concat())
}

/// Returns the protocol number followed by the body.
fn receive_greeting(socket: &mut impl Read) -> Result<Vec<u8>, Refusal> {
    if read_array(socket)? != *MAGIC {
        return Err(Refusal::Stranger);
    }
    let [protocol, length] = read_array(socket)?;
    let mut greeting = vec![protocol; 1 + usize::from(length)];
    socket.read_exact(&mut greeting[1..])?;
    Ok(greeting)
}

/// Returns the number that the other end claims, if all else in its greeting matches.
fn compare(received: &[u8], us: &Membership) -> Result<usize, Refusal> {
    let (protocol, mut body) = (received[0], &received[1..]);
    if protocol != PROTOCOL {
        return Err(Refusal::Differs(format!(
            "has another version: protocol {protocol}, not {PROTOCOL}"
        )));
    }
    let theirs: Greeting = codec::take(&mut body).map_err(|_| Refusal::Stranger)?;
    let release = env!("CARGO_PKG_VERSION");
    let difference = if theirs.release != release {
        format!("has another version: {:?}, not {release:?}", theirs.release)
    } else if theirs.hosts_hash != codec::stable_hash(&us.addresses) {
        "has another host list".into()
    } else if theirs.job_hash != codec::stable_hash(&us.job) {
        format!(
            "has another job or other settings than this one ({})",
            us.job
        )
    } else {
        return Ok(theirs.process);
    };
    Err(Refusal::Differs(difference))
}

fn proof(us: &Membership, role: &[u8], transcript: &[u8]) -> Hmac<Sha256> {
    Hmac::<Sha256>::new_from_slice(&us.secret)
        .expect("HMAC takes a key of any length")
        .chain_update(role)
        .chain_update(transcript)
}

pub(super) fn read_array<const N: usize>(reader: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    reader.read_exact(&mut bytes)?;
    Ok(bytes)
}
