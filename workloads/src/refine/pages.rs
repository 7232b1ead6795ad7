//! Slots for triangles that threads share, and whose number is not known in advance.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering};

use crate::mesh::{Mesh, TRIANGLES_MAX, Triangle};

const PAGE: usize = 1 << 14;
const BLOCK: u32 = 64;

/// One array `P` for as many triangles as are expected, and pages made on first use for any more.
///
/// One count of used slots would be contended. So each user has its own spare slots, and only
/// taking a new block of them is shared. That step is never undone, which at worst leaves a block
/// vacant.
#[derive(Debug)]
pub(super) struct Pages<P> {
    expected: P,
    expected_length: usize,
    pages: Vec<OnceLock<P>>,
    // Relaxed: it only has to hand out distinct numbers.
    next_block: AtomicU32,
}

fn vacant<P: FromIterator<Triangle>>() -> P {
    (0..PAGE).map(|_| Triangle::default()).collect()
}

impl<P: FromIterator<Triangle>> Pages<P> {
    /// The triangles of `mesh`, with room for `growth` more.
    pub(super) fn new(mesh: &Mesh, growth: usize) -> Self {
        let expected_length = (mesh.slots.len() + growth).min(TRIANGLES_MAX);
        let triangle = |slot| mesh.slots.get(slot).copied().unwrap_or_default();
        Self {
            expected: (0..expected_length).map::<Triangle, _>(triangle).collect(),
            expected_length,
            pages: Vec::from_iter((0..TRIANGLES_MAX / PAGE).map(|_| OnceLock::new())),
            next_block: AtomicU32::new(mesh.slots.len() as u32),
        }
    }

    /// The array that has slot `id`, and the index in it.
    #[inline(always)]
    pub(super) fn place(&self, id: u32) -> (&P, usize) {
        match (id as usize).checked_sub(self.expected_length) {
            None => (&self.expected, id as usize),
            Some(beyond) => (self.page(beyond / PAGE), beyond % PAGE),
        }
    }

    #[inline(never)]
    fn page(&self, page: usize) -> &P {
        self.pages[page].get_or_init(vacant)
    }

    /// No slot from here on has been handed out.
    pub(super) fn end(&self) -> u32 {
        let end = self.next_block.load(Ordering::Relaxed);
        end.min(TRIANGLES_MAX as u32)
    }

    /// Takes a slot from `spare`, which is refilled if it is empty. `None` if the mesh is full.
    #[inline]
    pub(super) fn take_slot(&self, spare: &mut Range<u32>) -> Option<u32> {
        if spare.start == spare.end {
            let start = self.next_block.fetch_add(BLOCK, Ordering::Relaxed);
            *spare = start..start + BLOCK;
        }
        spare.next().filter(|_| spare.end as usize <= TRIANGLES_MAX)
    }

    /// The mesh, in the memory that `unwrap` leaves the first array in.
    pub(super) fn into_mesh<E>(
        self,
        unwrap: impl Fn(P) -> Result<Vec<Triangle>, E>,
    ) -> Result<Mesh, E> {
        let end = self.end() as usize;
        let mut slots = unwrap(self.expected)?;
        let used = end.saturating_sub(slots.len()).div_ceil(PAGE);
        slots.reserve_exact(used * PAGE);
        for page in self.pages.into_iter().take(used) {
            slots.extend(unwrap(page.into_inner().unwrap_or_else(vacant))?);
        }
        slots.truncate(end);
        Ok(Mesh { slots })
    }
}
