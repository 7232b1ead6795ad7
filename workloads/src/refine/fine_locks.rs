//! Aida's fine-grained baseline: a lock for each triangle, and another turn if one is taken.
//!
//! A step locks all that it needs before it changes anything, so nothing is ever undone. A thread
//! keeps its locks for as many steps as a transaction makes, since the next step mostly needs the
//! same ones. A triangle's fields are atomics only so that safe code can share them, and are
//! `Relaxed` because its lock orders them.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::thread;

use super::arena::Stop;
use super::baselines::Batch;
use super::mend::{Grow, mend, too_large};
use super::pages::Pages;
use super::zones::BadTriangles;
use super::{Angle, STEPS_PER_TRANSACTION};
use crate::mesh::cavity::{Cavity, Side, Store};
use crate::mesh::geometry::Point;
use crate::mesh::{NONE, Triangle};
use crate::{Error, Mesh};

/// The owner of a triangle that is not locked.
const NOBODY: u32 = 0;

#[derive(Debug)]
struct Slot {
    owner: AtomicU32,
    corners: [[AtomicU64; 2]; 3],
    neighbours: [AtomicU32; 3],
    /// A byte for each side.
    segments: AtomicU32,
}

impl Slot {
    #[inline(always)]
    fn load(&self) -> Triangle {
        let corner = |corner: usize| Point {
            x: f64::from_bits(self.corners[corner][0].load(Relaxed)),
            y: f64::from_bits(self.corners[corner][1].load(Relaxed)),
        };
        let neighbour = |side: usize| self.neighbours[side].load(Relaxed);
        let [first, second, third, _] = self.segments.load(Relaxed).to_le_bytes();
        Triangle {
            corners: [corner(0), corner(1), corner(2)],
            neighbours: [neighbour(0), neighbour(1), neighbour(2)],
            segments: [first != 0, second != 0, third != 0],
        }
    }

    #[inline(always)]
    fn store(&self, triangle: &Triangle) {
        for side in 0..3 {
            let (x, y) = triangle.corners[side].bits();
            self.corners[side][0].store(x, Relaxed);
            self.corners[side][1].store(y, Relaxed);
            self.neighbours[side].store(triangle.neighbours[side], Relaxed);
        }
        let [first, second, third] = triangle.segments.map(u8::from);
        let segments = [first, second, third, 0];
        self.segments.store(u32::from_le_bytes(segments), Relaxed);
    }
}

#[derive(Debug)]
struct Page(Vec<Slot>);

impl FromIterator<Triangle> for Page {
    fn from_iter<I: IntoIterator<Item = Triangle>>(triangles: I) -> Self {
        let slot = |triangle| {
            let slot = Slot {
                owner: NOBODY.into(),
                corners: Default::default(),
                neighbours: Default::default(),
                segments: 0.into(),
            };
            slot.store(&triangle);
            slot
        };
        Self(triangles.into_iter().map(slot).collect())
    }
}

/// The mesh as one thread sees it.
struct Locker<'a> {
    triangles: &'a Pages<Page>,
    owner: u32,
    locked: Vec<&'a Slot>,
    spare: Range<u32>,
    /// What `get` lends out.
    copy: Triangle,
}

impl<'a> Locker<'a> {
    #[inline(always)]
    fn lock(&mut self, id: u32) -> Result<&'a Slot, Stop<()>> {
        let (page, index) = self.triangles.place(id);
        let slot = &page.0[index];
        // Relaxed: only this thread stores its own number.
        if slot.owner.load(Relaxed) != self.owner {
            let taken = slot
                .owner
                .compare_exchange(NOBODY, self.owner, Acquire, Relaxed);
            taken.map_err(|_| Stop::Attempt(()))?;
            self.locked.push(slot);
        }
        Ok(slot)
    }

    fn unlock_all(&mut self) {
        for slot in self.locked.drain(..) {
            // Release: the next owner's Acquire in `lock` sees the triangle as we leave it.
            slot.owner.store(NOBODY, Release);
        }
    }
}

impl Store for Locker<'_> {
    type Stop = Stop<()>;

    #[inline(always)]
    fn get(&mut self, id: u32) -> Result<&Triangle, Stop<()>> {
        self.copy = self.lock(id)?.load();
        Ok(&self.copy)
    }

    /// The triangle is locked already, or new. Others reach a new one only through those that are.
    #[inline(always)]
    fn change(&mut self, id: u32, change: impl FnOnce(&mut Triangle)) -> Result<(), Stop<()>> {
        let (page, index) = self.triangles.place(id);
        let mut triangle = page.0[index].load();
        change(&mut triangle);
        page.0[index].store(&triangle);
        Ok(())
    }
}

impl Grow for Locker<'_> {
    fn add_slot(&mut self) -> Result<u32, Stop<()>> {
        let slot = self.triangles.take_slot(&mut self.spare);
        slot.ok_or_else(|| too_large().into())
    }

    /// Digging has locked what lies behind the other sides.
    fn before_filling(&mut self, rim: &[Side]) -> Result<(), Stop<()>> {
        rim.iter()
            .filter(|side| side.is_segment && side.outside != NONE)
            .try_for_each(|side| self.lock(side.outside).map(drop))
    }
}

/// A lock for each triangle.
#[derive(Debug)]
pub struct FineLocks {
    triangles: Pages<Page>,
    angle: Angle,
    failure: OnceLock<Error>,
    // Relaxed: it only has to hand out distinct numbers.
    next_owner: AtomicU32,
}

impl FineLocks {
    /// The unrefined mesh, and the batches to start with.
    pub fn new(mesh: &Mesh, angle: Angle) -> (Self, Vec<Batch>) {
        let bad = BadTriangles::of(mesh, angle);
        let locked = Self {
            triangles: Pages::new(mesh, bad.growth),
            angle,
            failure: OnceLock::new(),
            next_owner: AtomicU32::new(NOBODY + 1),
        };
        (locked, Batch::all(&bad))
    }

    /// What one thread calls for each batch. It hands back what is left at a conflict.
    pub fn worker(&self) -> impl FnMut(Batch) -> Option<Batch> {
        let mut cavity = Cavity::default();
        let mut mesh = Locker {
            triangles: &self.triangles,
            owner: self.next_owner.fetch_add(1, Relaxed),
            locked: Vec::new(),
            spare: 0..0,
            copy: Triangle::default(),
        };
        move |Batch(mut work)| {
            while !work.is_empty() && self.failure.get().is_none() {
                let mut steps = Ok(());
                for _ in 0..STEPS_PER_TRANSACTION {
                    let Some(id) = work.pop() else { break };
                    steps = mend(&mut mesh, self.angle, id, &mut cavity, &mut work);
                    if steps.is_err() {
                        work.push(id);
                        break;
                    }
                }
                mesh.unlock_all();
                match steps {
                    Ok(()) => {}
                    Err(Stop::Mesh(error)) => drop(self.failure.set(*error)),
                    Err(Stop::Attempt(())) => {
                        // The owner may be waiting for a core.
                        thread::yield_now();
                        return Some(Batch(work));
                    }
                }
            }
            None
        }
    }

    /// The result, once all batches have been run.
    ///
    /// # Errors
    /// As for [`sequential`](super::sequential).
    pub fn into_mesh(self) -> Result<Mesh, Error> {
        match self.failure.into_inner() {
            Some(error) => Err(error),
            None => (self.triangles)
                .into_mesh(|page| Ok(page.0.into_iter().map(|slot| slot.load()).collect())),
        }
    }
}
