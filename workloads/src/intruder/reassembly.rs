//! Collecting the packets of each flow, in a plain map and in a transactional one.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Range;

use keylane::{Tx, TxResult, TxTreeMap};

use super::Packet;

/// The packets of one flow that have arrived.
#[derive(Clone, Debug)]
pub struct Fragments {
    pub(super) flow: u32,
    missing: u16,
    /// Where each packet's text starts and ends, by its position in the flow.
    spans: Box<[[u32; 2]]>,
}

impl Fragments {
    /// Starts a flow with the first of its packets to arrive.
    #[inline]
    pub fn new(packet: &Packet) -> Self {
        let mut fragments = Self {
            flow: packet.flow,
            missing: packet.count,
            spans: vec![[0; 2]; packet.count.into()].into(),
        };
        fragments.add(packet);
        fragments
    }

    /// Adds a packet of the same flow, which must not have been added before.
    #[inline]
    pub fn add(&mut self, packet: &Packet) {
        self.spans[usize::from(packet.position)] = packet.span;
        self.missing -= 1;
    }

    /// Whether all of the flow's packets have arrived.
    #[inline]
    pub fn is_complete(&self) -> bool {
        self.missing == 0
    }

    pub(super) fn spans(&self) -> impl Iterator<Item = Range<usize>> {
        (self.spans.iter()).map(|&[start, end]| start as usize..end as usize)
    }
}

/// Files `packet` under its flow. If it is the last to arrive, takes the flow out and returns it.
#[inline]
pub fn reassemble(unfinished: &mut BTreeMap<u32, Fragments>, packet: &Packet) -> Option<Fragments> {
    if packet.is_whole_flow() {
        return Some(Fragments::new(packet));
    }
    match unfinished.entry(packet.flow) {
        Entry::Vacant(place) => {
            place.insert(Fragments::new(packet));
            None
        }
        Entry::Occupied(mut fragments) => {
            fragments.get_mut().add(packet);
            fragments.get().is_complete().then(|| fragments.remove())
        }
    }
}

/// [`reassemble`] in a transaction.
#[inline]
pub(super) fn reassemble_shared(
    tx: &mut Tx<'_>,
    unfinished: &TxTreeMap<u32, Fragments>,
    packet: &Packet,
) -> TxResult<Option<Fragments>> {
    if packet.is_whole_flow() {
        return Ok(Some(Fragments::new(packet)));
    }
    // `modify` would copy all of the flow's spans for each packet.
    let Some(mut fragments) = unfinished.edit(tx, &packet.flow)? else {
        unfinished.put(tx, packet.flow, Fragments::new(packet))?;
        return Ok(None);
    };
    let position = usize::from(packet.position);
    *fragments.field(move |all| &mut all.spans[position]) = packet.span;
    *fragments.field(|all| &mut all.missing) -= 1;
    match fragments.is_complete() {
        true => unfinished.remove(tx, &packet.flow),
        false => Ok(None),
    }
}
