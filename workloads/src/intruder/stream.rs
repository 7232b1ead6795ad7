//! The flows and their shuffled packets, generated from a seed.

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use super::SIGNATURES;
use crate::Error;
use crate::parameters::within;

const FLOWS_MAX: usize = 1 << 22;
const PACKETS_MAX: usize = u16::MAX as usize;
/// Twice STAMP's largest input.
const ALL_PACKETS_MAX: usize = 1 << 26;

/// STAMP's parameters, each with its flag there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Parameters {
    /// `-a`: the chance, in percent, that a signature is planted in a flow.
    pub attack_percent: usize,
    /// `-l`: the most packets in a flow. It is also the most bytes, unless a signature needs more.
    pub packets_max: usize,
    /// `-n`: how many flows there are.
    pub flows: usize,
    /// `-s`: chooses the flows and the order of their packets.
    pub seed: u64,
}

impl Parameters {
    /// STAMP's `-a10 -l16 -n4096 -s1`.
    pub const SMALL: Self = Self {
        attack_percent: 10,
        packets_max: 16,
        flows: 4_096,
        seed: 1,
    };

    fn validate(&self) -> Result<(), Error> {
        within("the percentage of attacks", self.attack_percent, 0..=100)?;
        within(
            "the most packets per flow",
            self.packets_max,
            1..=PACKETS_MAX,
        )?;
        within("the number of flows", self.flows, 1..=FLOWS_MAX)?;
        let all = self.flows.saturating_mul(self.packets_max);
        within("flows times packets per flow", all, 1..=ALL_PACKETS_MAX)
    }
}

/// A piece of one flow's text.
#[derive(Clone, Copy, Debug)]
pub struct Packet {
    pub(super) flow: u32,
    /// Its place among the `count` packets of its flow.
    pub(super) position: u16,
    pub(super) count: u16,
    /// Where its piece starts and ends in the stream's text.
    pub(super) span: [u32; 2],
}

impl Packet {
    /// The number of its flow, from 0.
    #[inline]
    pub fn flow(&self) -> u32 {
        self.flow
    }

    /// Whether its flow has no other packet, and so needs no reassembly.
    #[inline]
    pub fn is_whole_flow(&self) -> bool {
        self.count == 1
    }
}

/// The packets of all flows, in the order of their arrival.
#[derive(Clone, Debug)]
pub struct Stream {
    packets: Vec<Packet>,
    /// All flows, one after another. It is ASCII, so it can be cut anywhere.
    pub(super) text: String,
    /// Where each flow starts in `text`, and where the last ends.
    starts: Vec<usize>,
}

impl Stream {
    /// The same parameters give the same stream.
    ///
    /// # Errors
    /// [`Error::Invalid`] if a parameter is out of range, or the stream would be too large.
    pub fn generate(parameters: Parameters) -> Result<Self, Error> {
        parameters.validate()?;
        let random = &mut Xoshiro256PlusPlus::seed_from_u64(parameters.seed);
        let (mut packets, mut text, mut starts) = (Vec::new(), String::new(), vec![0]);
        for flow in 0..parameters.flows as u32 {
            let start = text.len();
            write_flow(&mut text, parameters, random);
            starts.push(text.len());
            let length = text.len() - start;
            let count = random.random_range(1..=length.min(parameters.packets_max));
            let cut = |position: usize| (start + position * length / count) as u32;
            packets.extend((0..count).map(|position| Packet {
                flow,
                position: position as u16,
                count: count as u16,
                span: [cut(position), cut(position + 1)],
            }));
        }
        packets.shuffle(random);
        Ok(Self {
            packets,
            text,
            starts,
        })
    }

    /// The packets, which may be handled in any order.
    pub fn packets(&self) -> &[Packet] {
        &self.packets
    }

    /// The number of flows.
    pub fn flows(&self) -> usize {
        self.starts.len() - 1
    }

    /// A flow's text before it was cut into packets.
    pub(super) fn sent(&self, flow: usize) -> &str {
        &self.text[self.starts[flow]..self.starts[flow + 1]]
    }
}

/// Appends random printable characters. An attack has a signature among them, in mixed case.
fn write_flow(text: &mut String, parameters: Parameters, random: &mut Xoshiro256PlusPlus) {
    let signature = match random.random_range(0..100) < parameters.attack_percent {
        true => SIGNATURES[random.random_range(0..SIGNATURES.len())],
        false => "",
    };
    let length = random.random_range(1..=parameters.packets_max);
    let others = length.saturating_sub(signature.len());
    let before = random.random_range(0..=others);
    text.extend((0..before).map(|_| random.random_range(' '..='~')));
    text.extend(signature.chars().map(|letter| match random.random() {
        true => letter.to_ascii_uppercase(),
        false => letter,
    }));
    text.extend((before..others).map(|_| random.random_range(' '..='~')));
}
