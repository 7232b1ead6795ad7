//! Checks, when processes join, that their builds put keys in the same places.
//!
//! The default position is specified. But a program's own may use `keylane::Key::hashed`, or
//! `Key::ordered` on text, and those differ between platforms and between versions of foldhash.
//! Builds in which they differ may still agree on the program's positions, so they try some keys.

use std::panic::{self, AssertUnwindSafe};

use keylane::Key;

use crate::net::{Network, Purpose};
use crate::{Command, Error, codec};

/// Differs between builds in which [`Key::hashed`] does.
pub(crate) fn hash_fingerprint() -> u64 {
    let of_text = (0..300).map(|length| Key::hashed("k".repeat(length)));
    let others = [
        Key::hashed((1_u8, 2_u32, 3_u64, 4_usize, 5_u128)),
        Key::ordered("some text"),
    ];
    let points: Vec<_> = of_text.chain(others).map(Key::point).collect();
    codec::stable_hash(&points)
}

/// Takes one round if all builds hash alike.
pub(crate) fn check_agreement<C: Command>(
    network: &mut Network,
    hash_fingerprint: u64,
) -> Result<(), Error> {
    let fingerprints = network.gather(Purpose::Join, &hash_fingerprint)?;
    let Some(other_build) = fingerprints
        .iter()
        .position(|&theirs| theirs != hash_fingerprint)
    else {
        return Ok(());
    };
    let own = trial_positions::<C>();
    let all = network.gather(Purpose::Join, &own)?;
    let (other, verb) = match all.iter().position(|theirs| *theirs != own) {
        Some(other) => (other, "gives"),
        None if own.is_empty() => (other_build, "may give"),
        None => return Ok(()),
    };
    let difference = format!(
        "is a build that {verb} keys other positions: keylane's Key::hashed, and Key::ordered on \
         text, differ there. Use one build everywhere, or a specified hash in Command::position"
    );
    Err(network.us.differs(other, difference))
}

/// The positions of the keys that some simple byte patterns decode to. A run of one byte reads as
/// small numbers and as text of that length, and the byte before it picks an enum's variant.
fn trial_positions<C: Command>() -> Vec<u64> {
    let patterns = (0..4).flat_map(|variant| (0..=64).map(move |byte| (variant, byte)));
    let positions = patterns.flat_map(|(variant, byte)| {
        let mut bytes = [byte; 1_024];
        bytes[0] = variant;
        [&bytes[..], &bytes[1..]].map(|mut bytes| {
            // The program may reject a key that it would never make.
            let position = || codec::take(&mut bytes).ok().map(|key| C::position(&key));
            panic::catch_unwind(AssertUnwindSafe(position))
                .ok()
                .flatten()
        })
    });
    positions.flatten().collect()
}

#[cfg(test)]
mod tests {
    use std::thread;
    use std::time::Duration;

    use serde::{Deserialize, Serialize};

    use super::*;
    use crate::net::Membership;
    use crate::test_hosts::free_hosts;
    use crate::{Entries, Outcome};

    /// Stands for one program in builds whose hashes differ.
    #[derive(Serialize, Deserialize)]
    struct Touch<const SEED: u64>(String);

    impl<const SEED: u64> Command for Touch<SEED> {
        type Key = String;
        type Value = ();
        type Output = ();

        fn keys(&self) -> impl IntoIterator<Item = &String> {
            [&self.0]
        }

        fn run(&self, entries: &mut Entries<String, ()>) -> Outcome<Self> {
            entries.insert(&self.0, ()).map(drop)
        }

        fn position(key: &String) -> u64 {
            Key::hashed((SEED, key)).point()
        }
    }

    /// Joins two processes with different fingerprints. The timeouts bound every wait.
    fn join<First: Command, Second: Command>() -> [Result<(), Error>; 2] {
        let hosts = free_hosts(2);
        let network = |process| {
            Network::join(Membership {
                addresses: hosts.addresses().to_vec(),
                process,
                job: String::new(),
                secret: Vec::new(),
                join_timeout: Duration::from_secs(60),
                silence_timeout: Duration::from_secs(60),
                message_bytes_max: 1 << 20,
            })
        };
        thread::scope(|scope| {
            let second = scope.spawn(|| check_agreement::<Second>(&mut network(1)?, 1));
            let first =
                network(0).and_then(|mut network| check_agreement::<First>(&mut network, 0));
            [first, second.join().unwrap()]
        })
    }

    #[test]
    fn builds_with_other_hashes_join_only_if_their_positions_agree() {
        assert!(join::<Touch<0>, Touch<0>>().iter().all(Result::is_ok));
        for result in join::<Touch<0>, Touch<1>>() {
            let message = result.unwrap_err().to_string();
            assert!(
                message.contains("is a build that gives keys other positions"),
                "{message}"
            );
        }
    }
}
