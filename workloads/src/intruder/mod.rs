//! Network intrusion detection, from STAMP (Cao Minh et al., IISWC 2008).
//!
//! The packets of many flows arrive shuffled, and pass through three stages:
//!
//! 1. Capture takes a packet from the stream. STAMP's threads pop one shared queue. Here the
//!    executor hands each packet to the worker of its flow, so that queue's conflicts do not arise.
//! 2. Reassembly, one transaction for each packet, files it in an ordered map of unfinished flows.
//! 3. Detection searches a finished flow for signatures. It runs after the commit.
//!
//! ```
//! use keylane::Executor;
//! use keylane_workloads::intruder::{self, Parameters, Stream};
//!
//! let stream = Stream::generate(Parameters::SMALL)?;
//! let flows = intruder::parallel(&Executor::new()?, &stream)?;
//! intruder::check(&stream, &flows)?;
//! assert!(flows.iter().any(|flow| flow.is_attack));
//! # Ok::<(), keylane_workloads::Error>(())
//! ```

mod detection;
mod reassembly;
mod stream;

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use detection::SIGNATURES;
pub use detection::{Flow, detect};
use keylane::{Executor, TxTreeMap};
pub use reassembly::{Fragments, reassemble};
pub use stream::{Packet, Parameters, Stream};

use crate::Error;
use crate::error::require;
use crate::parameters::spread_keys;

/// Every flow with its verdict, in the order in which they were finished.
///
/// # Errors
/// If the executor fails.
pub fn parallel(executor: &Executor, stream: &Stream) -> Result<Vec<Flow>, Error> {
    let unfinished = TxTreeMap::new();
    let flows = Mutex::new(Vec::with_capacity(stream.flows()));
    let report = &|fragments: Fragments| {
        let flow = detect(stream, &fragments);
        (flows.lock().unwrap_or_else(PoisonError::into_inner)).push(flow);
    };
    let key = spread_keys(stream.flows());
    executor.for_each(
        stream.packets(),
        |packet| key(packet.flow()),
        |packet, tx| {
            if let Some(fragments) = reassembly::reassemble_shared(tx, &unfinished, packet)? {
                tx.on_commit(move || report(fragments));
            }
            Ok(())
        },
    )?;
    Ok(flows.into_inner().unwrap_or_else(PoisonError::into_inner))
}

/// The same on one thread.
pub fn sequential(stream: &Stream) -> Vec<Flow> {
    let mut unfinished = BTreeMap::new();
    (stream.packets().iter())
        .filter_map(|packet| reassemble(&mut unfinished, packet))
        .map(|fragments| detect(stream, &fragments))
        .collect()
}

/// Checks that each flow is reported once, with the text that was sent, and as an attack just if a
/// comparison at each place of that text finds a signature.
///
/// # Errors
/// [`Error::Wrong`] with the first fault.
pub fn check(stream: &Stream, flows: &[Flow]) -> Result<(), Error> {
    let mut is_reported = vec![false; stream.flows()];
    for flow in flows {
        let id = flow.id as usize;
        require!(id < stream.flows(), "flow {id} was never sent");
        require!(!is_reported[id], "flow {id} is reported twice");
        is_reported[id] = true;
        let sent = stream.sent(id);
        require!(flow.text == sent, "flow {id} differs from what was sent");
        let occurs = |signature: &&str| {
            let mut places = sent.as_bytes().windows(signature.len());
            places.any(|place| place.eq_ignore_ascii_case(signature.as_bytes()))
        };
        let is_attack = SIGNATURES.iter().any(occurs);
        require!(
            flow.is_attack || !is_attack,
            "the attack in flow {id} was missed"
        );
        require!(is_attack || !flow.is_attack, "flow {id} is a false alarm");
    }
    match is_reported.iter().position(|&is_reported| !is_reported) {
        Some(id) => Err(Error::Wrong(format!("flow {id} was never finished"))),
        None => Ok(()),
    }
}
