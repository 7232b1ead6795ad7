//! Transactional triangles whose number is not known in advance.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering};

use keylane::{Tx, TxArray, TxError, TxResult};

use super::{Grow, too_large};
use crate::Error;
use crate::mesh::cavity::Store;
use crate::mesh::{Mesh, TRIANGLES_MAX, Triangle};

const PAGE: usize = 1 << 14;
const BLOCK: u32 = 64;

/// One array for as many triangles as are expected, and pages made on first use for any more.
///
/// One count of used slots would make all transactions conflict. So each zone of the plane has its
/// own spare slots, and only taking a new block of them is shared. That step is not rolled back,
/// which at worst leaves a block vacant.
#[derive(Debug)]
pub(super) struct Arena {
    expected: TxArray<Triangle>,
    pages: Vec<OnceLock<TxArray<Triangle>>>,
    spare: TxArray<Range<u32>>,
    // Relaxed: it only has to hand out distinct numbers.
    next_block: AtomicU32,
}

impl Arena {
    pub(super) fn new(mesh: &Mesh, growth: usize, zones: usize) -> Self {
        let slots = (mesh.slots.len() + growth).min(TRIANGLES_MAX);
        Self {
            expected: TxArray::from_fn(slots, |slot| {
                mesh.slots[..].get(slot).copied().unwrap_or_default()
            }),
            pages: vec![OnceLock::new(); TRIANGLES_MAX / PAGE],
            spare: TxArray::from_fn(zones, |_| 0..0),
            next_block: AtomicU32::new(mesh.slots.len() as u32),
        }
    }

    #[inline(always)]
    fn place(&self, id: u32) -> (&TxArray<Triangle>, usize) {
        match (id as usize).checked_sub(self.expected.len()) {
            None => (&self.expected, id as usize),
            Some(beyond) => (self.page(beyond / PAGE), beyond % PAGE),
        }
    }

    #[inline(never)]
    fn page(&self, page: usize) -> &TxArray<Triangle> {
        self.pages[page].get_or_init(|| TxArray::from_fn(PAGE, |_| Triangle::default()))
    }

    pub(super) fn to_mesh(&self, tx: &mut Tx<'_>) -> TxResult<Mesh> {
        let end = self.next_block.load(Ordering::Relaxed);
        let mut slots = Vec::with_capacity(end as usize);
        for (page, slot) in (0..end).map(|id| self.place(id)) {
            slots.push(*page.get_ref(tx, slot)?);
        }
        Ok(Mesh { slots })
    }
}

/// Why a transaction stopped short.
pub(super) enum Stop {
    /// The attempt has to be rolled back.
    Attempt(TxError),
    /// The mesh cannot be refined.
    Mesh(Box<Error>),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Mesh(Box::new(error))
    }
}

/// The arena as one transaction sees it.
pub(super) struct View<'a, 'scope> {
    pub(super) arena: &'a Arena,
    pub(super) tx: &'a mut Tx<'scope>,
    pub(super) zone: usize,
}

impl Store for View<'_, '_> {
    type Stop = Stop;

    #[inline(always)]
    fn get(&mut self, id: u32) -> Result<&Triangle, Stop> {
        let (page, slot) = self.arena.place(id);
        page.get_ref(self.tx, slot).map_err(Stop::Attempt)
    }

    #[inline(always)]
    fn change(&mut self, id: u32, change: impl FnOnce(&mut Triangle)) -> Result<(), Stop> {
        let (page, slot) = self.arena.place(id);
        page.modify(self.tx, slot, change).map_err(Stop::Attempt)
    }
}

impl Grow for View<'_, '_> {
    fn add_slot(&mut self) -> Result<u32, Stop> {
        let take = |spare: &mut Range<u32>| {
            if spare.start == spare.end {
                let start = self.arena.next_block.fetch_add(BLOCK, Ordering::Relaxed);
                *spare = start..start + BLOCK;
            }
            spare.next().filter(|_| spare.end as usize <= TRIANGLES_MAX)
        };
        let slot = self
            .arena
            .spare
            .modify(self.tx, self.zone, take)
            .map_err(Stop::Attempt)?;
        slot.ok_or_else(|| too_large().into())
    }
}
