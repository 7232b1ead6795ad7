//! Triangles behind transactions.

use std::ops::Range;

use keylane::{Tx, TxArray, TxError, TxResult, atomically};

use super::mend::{Grow, too_large};
use super::pages::Pages;
use super::zones::{ZONES, Zone};
use crate::Error;
use crate::mesh::cavity::Store;
use crate::mesh::{Mesh, Triangle};

#[derive(Debug)]
pub(super) struct Arena {
    triangles: Pages<TxArray<Triangle>>,
    /// Each zone's spare slots.
    spare: TxArray<Range<u32>>,
}

impl Arena {
    pub(super) fn new(mesh: &Mesh, growth: usize) -> Self {
        Self {
            triangles: Pages::new(mesh, growth),
            spare: TxArray::from_fn(ZONES, |_| 0..0),
        }
    }

    pub(super) fn to_mesh(&self, tx: &mut Tx<'_>) -> TxResult<Mesh> {
        let end = self.triangles.end();
        let mut slots = Vec::with_capacity(end as usize);
        for (page, slot) in (0..end).map(|id| self.triangles.place(id)) {
            slots.push(*page.get_ref(tx, slot)?);
        }
        Ok(Mesh { slots })
    }

    /// Unlike [`to_mesh`](Self::to_mesh), it locks no triangle and reuses the array's memory.
    pub(super) fn into_mesh(self) -> Result<Mesh, keylane::Error> {
        self.triangles.into_mesh(|page| {
            page.into_inner()
                .or_else(|page| atomically(|tx| page.to_vec(tx)))
        })
    }
}

/// Why a step stopped short.
pub(super) enum Stop<Conflict> {
    /// It has to be made again.
    Attempt(Conflict),
    /// The mesh cannot be refined.
    Mesh(Box<Error>),
}

impl<Conflict> From<Error> for Stop<Conflict> {
    fn from(error: Error) -> Self {
        Self::Mesh(Box::new(error))
    }
}

/// The arena as one transaction sees it.
pub(super) struct View<'a, 'scope> {
    pub(super) arena: &'a Arena,
    pub(super) tx: &'a mut Tx<'scope>,
    pub(super) zone: Zone,
}

impl Store for View<'_, '_> {
    type Stop = Stop<TxError>;

    #[inline(always)]
    fn get(&mut self, id: u32) -> Result<&Triangle, Self::Stop> {
        let (page, slot) = self.arena.triangles.place(id);
        page.get_ref(self.tx, slot).map_err(Stop::Attempt)
    }

    #[inline(always)]
    fn change(&mut self, id: u32, change: impl FnOnce(&mut Triangle)) -> Result<(), Self::Stop> {
        let (page, slot) = self.arena.triangles.place(id);
        page.modify(self.tx, slot, change).map_err(Stop::Attempt)
    }
}

impl Grow for View<'_, '_> {
    fn add_slot(&mut self) -> Result<u32, Self::Stop> {
        let Arena { triangles, spare } = self.arena;
        let slot = spare
            .modify(self.tx, self.zone.index(), |spare| {
                triangles.take_slot(spare)
            })
            .map_err(Stop::Attempt)?;
        slot.ok_or_else(|| too_large().into())
    }
}
