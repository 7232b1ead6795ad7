//! Detects keys that are equal but have different owners.
//!
//! The default position hashes a key's encoding, and equal keys need not have the same one: think
//! of names that ignore case. A position taken from `Hash` would mend that, but `Hash` may differ
//! between processes. So keys are compared across processes, which most types can be spared:
//!
//! 1. Equal keys give `Hash` the same input. Call a key *regular* if its encoding can be rebuilt
//!    from that input, as for numbers, text, and most types that derive both traits. Two regular
//!    keys that are equal then have one encoding, and so one owner.
//! 2. Once a process submits or restores a key that is not regular, it asks for [`compare`] in
//!    every epoch, before any command runs.

use std::any::type_name;
use std::hash::{Hash, Hasher};

use serde::Serialize;
use xxhash_rust::xxh3::xxh3_64;

use crate::net::{Network, Purpose};
use crate::store::Store;
use crate::{Command, Error, codec};

const SHOWN_BYTES_MAX: usize = 80;

/// Decides whether keys have to be compared.
#[derive(Default)]
pub(crate) struct KeyCheck {
    /// `None` while all keys have been regular.
    needed: Option<bool>,
    hash_input: HashInput,
}

impl KeyCheck {
    pub(crate) fn observe(&mut self, key: &(impl Hash + Serialize), position: u64) {
        if self.needed.is_some() {
            return;
        }
        self.hash_input.bytes.clear();
        self.hash_input.slice_start = None;
        key.hash(&mut self.hash_input);
        let rebuilt = &self.hash_input.bytes[..];
        // An array hashes its length first, but does not encode it.
        let without_length = rebuilt.get(1..).unwrap_or_default();
        if xxh3_64(rebuilt) != position && xxh3_64(without_length) != position {
            // A program that chooses its own positions answers for them.
            self.needed = Some(position == codec::stable_hash(key));
        }
    }

    pub(crate) fn is_needed(&self) -> bool {
        self.needed == Some(true)
    }
}

/// Records what a key gives to `Hash`, in the form in which it would be encoded.
#[derive(Default)]
struct HashInput {
    bytes: Vec<u8>,
    /// Where the last write began, if that was of a slice.
    slice_start: Option<usize>,
}

macro_rules! numbers {
    ($($method:ident($kind:ty))*) => {$(
        fn $method(&mut self, number: $kind) {
            self.slice_start = None;
            codec::append(&mut self.bytes, &number).expect("numbers can be encoded");
        }
    )*};
}

impl Hasher for HashInput {
    numbers! {
        write_u16(u16) write_u32(u32) write_u64(u64) write_u128(u128) write_usize(usize)
        write_i8(i8) write_i16(i16) write_i32(i32) write_i64(i64) write_i128(i128)
    }

    /// This is how an enum's variant arrives, and that is encoded without a sign.
    fn write_isize(&mut self, variant: isize) {
        self.write_usize(variant.cast_unsigned());
    }

    fn write(&mut self, bytes: &[u8]) {
        self.slice_start = Some(self.bytes.len());
        self.bytes.extend(bytes);
    }

    fn write_u8(&mut self, byte: u8) {
        match self.slice_start.take() {
            // Text is hashed with 0xff after it, and encoded with its length before it.
            Some(start) if byte == 0xff => {
                let length = self.bytes.len() - start;
                self.write_usize(length);
                self.bytes[start..].rotate_left(length);
            }
            _ => self.bytes.push(byte),
        }
    }

    fn finish(&self) -> u64 {
        xxh3_64(&self.bytes)
    }
}

/// Sends the keys that this process owns in this epoch to all others, and fails if one of theirs
/// equals a key that is used or stored here.
pub(crate) fn compare<C: Command>(
    network: &mut Network,
    store: &Store<C>,
    own: &foldhash::HashSet<&C::Key>,
) -> Result<(), Error> {
    let (here, processes) = (network.process(), network.processes());
    let peers = (0..processes).filter(|&peer| peer != here);
    let copies = own
        .iter()
        .flat_map(|key| peers.clone().map(move |peer| Ok((peer, key))));
    network.stream(Purpose::Keys, copies, |mut bytes| {
        while !bytes.is_empty() {
            let key: C::Key = codec::take(&mut bytes)?;
            if own.contains(&key) || store.contains(&key)? {
                return Err(split(&key));
            }
        }
        Ok(())
    })
}

/// The error for a key that is equal to another, from which it has been kept apart.
pub(crate) fn split<K: Serialize>(key: &K) -> Error {
    let mut bytes = codec::encode(key).unwrap_or_default();
    bytes.truncate(SHOWN_BYTES_MAX);
    Error::Usage(format!(
        "two keys of type {} are equal but have different positions, so they would be two \
         entries. One is encoded as \"{}\". Serialize equal keys alike, or write a \
         Command::position that gives them one position",
        type_name::<K>(),
        bytes.escape_ascii()
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn needs_comparing(key: impl Hash + Serialize) -> bool {
        let mut check = KeyCheck::default();
        check.observe(&key, codec::stable_hash(&key));
        check.is_needed()
    }

    #[test]
    fn ordinary_keys_are_never_compared() {
        #[derive(Hash, Serialize)]
        enum Account {
            Bank,
            Customer { region: u8, name: String },
        }
        let name = "é".repeat(100);
        assert!(!needs_comparing((
            u64::MAX,
            -7_i32,
            255_u8,
            true,
            "",
            Some("text")
        )));
        assert!(!needs_comparing((
            Account::Bank,
            Account::Customer { region: 255, name }
        )));
        assert!(!needs_comparing(vec![255_u8; 300]));
        assert!(!needs_comparing([9_u8; 32]));
    }
}
