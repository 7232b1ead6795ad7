//! Bowyer and Watson's step: remove the triangles whose circles hold a new point, and join the
//! point to the rim of the hole. How far the cavity reaches is found only by digging it.

use super::geometry::Point;
use super::{NONE, Triangle};

/// The triangles, in a vector or behind a transaction.
pub(crate) trait Store {
    /// Why a step cannot go on.
    type Stop;
    fn get(&mut self, id: u32) -> Result<&Triangle, Self::Stop>;
    fn change(&mut self, id: u32, change: impl FnOnce(&mut Triangle)) -> Result<(), Self::Stop>;
}

impl Store for Vec<Triangle> {
    type Stop = crate::Error;

    #[inline]
    fn get(&mut self, id: u32) -> Result<&Triangle, Self::Stop> {
        Ok(&self[id as usize])
    }

    #[inline]
    fn change(&mut self, id: u32, change: impl FnOnce(&mut Triangle)) -> Result<(), Self::Stop> {
        change(&mut self[id as usize]);
        Ok(())
    }
}

/// A side of a triangle in the cavity.
#[derive(Clone, Copy)]
pub(crate) struct Side {
    pub(crate) from: Point,
    pub(crate) to: Point,
    pub(crate) inside: u32,
    pub(crate) outside: u32,
    pub(crate) is_segment: bool,
}

impl Side {
    /// A triangle's sides, anticlockwise from side `first`.
    #[inline]
    pub(crate) fn all(id: u32, triangle: &Triangle, first: usize) -> [Self; 3] {
        let side = |side| {
            let (from, to) = triangle.side(side);
            Self {
                from,
                to,
                inside: id,
                outside: triangle.neighbours[side],
                is_segment: triangle.segments[side],
            }
        };
        [side(first), side((first + 1) % 3), side((first + 2) % 3)]
    }
}

/// One cavity at a time. Keep it to reuse its lists.
#[derive(Default)]
pub(crate) struct Cavity {
    /// The triangles to remove. The new ones take over their slots.
    pub(crate) slots: Vec<u32>,
    /// The sides around them, anticlockwise.
    pub(crate) rim: Vec<Side>,
    /// Sides yet to be looked behind, the next one last.
    front: Vec<Side>,
}

impl Cavity {
    /// Starts with one triangle.
    pub(crate) fn open(&mut self, id: u32, triangle: &Triangle) {
        self.clear();
        self.slots.push(id);
        self.front
            .extend(Side::all(id, triangle, 0).into_iter().rev());
    }

    /// Starts with the one or two triangles beside a segment, which is to be split.
    pub(crate) fn open_at<S: Store>(&mut self, mesh: &mut S, segment: Side) -> Result<(), S::Stop> {
        self.clear();
        for (id, start) in [
            (segment.outside, segment.to),
            (segment.inside, segment.from),
        ] {
            if id != NONE {
                self.enter(id, mesh.get(id)?, start);
            }
        }
        Ok(())
    }

    fn clear(&mut self) {
        self.slots.clear();
        self.rim.clear();
        self.front.clear();
    }

    /// Takes in a triangle, through its side that begins at `start`.
    #[inline(always)]
    fn enter(&mut self, id: u32, triangle: &Triangle, start: Point) {
        let [_, second, third] = Side::all(id, triangle, triangle.side_from(start));
        self.slots.push(id);
        self.front.extend([third, second]);
    }

    /// Spreads over the triangles that are `doomed`, but never across a segment.
    pub(crate) fn dig<S: Store>(
        &mut self,
        mesh: &mut S,
        doomed: impl Fn(&Triangle) -> bool,
    ) -> Result<(), S::Stop> {
        while let Some(side) = self.front.pop() {
            if !side.is_segment && !self.slots.contains(&side.outside) {
                let triangle = mesh.get(side.outside)?;
                if doomed(triangle) {
                    self.enter(side.outside, triangle, side.to);
                    continue;
                }
            }
            self.rim.push(side);
        }
        Ok(())
    }

    /// Joins `point` to each side of the rim, and shows `made` the new triangles. The caller has
    /// added slots, so that there is one for each side. `split` is the segment that `point` is on.
    pub(crate) fn fill<S: Store>(
        &self,
        mesh: &mut S,
        point: Point,
        split: Option<Side>,
        mut made: impl FnMut(u32, &Triangle),
    ) -> Result<(), S::Stop> {
        let last = self.rim.len() - 1;
        let is_half = |end: Point| split.is_some_and(|split| end == split.from || end == split.to);
        // On the boundary the fan is open: its first and last triangles do not meet.
        let is_open = split.is_some_and(|split| split.outside == NONE);
        let wrap = |slot: usize| if is_open { NONE } else { self.slots[slot] };
        for (place, (side, &id)) in self.rim.iter().zip(&self.slots).enumerate() {
            let next = if place < last {
                self.slots[place + 1]
            } else {
                wrap(0)
            };
            let previous = if place > 0 {
                self.slots[place - 1]
            } else {
                wrap(last)
            };
            let triangle = Triangle {
                corners: [side.from, side.to, point],
                neighbours: [side.outside, next, previous],
                segments: [side.is_segment, is_half(side.to), is_half(side.from)],
            };
            mesh.change(id, |slot| *slot = triangle)?;
            if side.outside != NONE && side.inside != id {
                mesh.change(side.outside, |outer| {
                    outer.neighbours[outer.side_from(side.to)] = id
                })?;
            }
            made(id, &triangle);
        }
        Ok(())
    }
}
