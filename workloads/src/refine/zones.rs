//! The plane is cut into square zones, with a key for each.

use keylane::Key;

use super::Angle;
use crate::Mesh;
use crate::mesh::geometry::{Bounds, Point};

/// There are `2^ZONE_BITS` zones a side.
const ZONE_BITS: u32 = 5;
const ZONE_SHIFT: u32 = u32::BITS - ZONE_BITS;
pub(super) const ZONES: usize = 1 << (2 * ZONE_BITS);
const TRIANGLES_PER_BATCH: usize = 16;

/// A zone, by its place along the Hilbert curve.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Zone(u32);

impl Zone {
    fn at(column: u32, row: u32) -> Self {
        let key = Key::spatial(column << ZONE_SHIFT, row << ZONE_SHIFT);
        Self((key.point() >> (2 * ZONE_SHIFT)) as u32)
    }

    pub(super) fn index(self) -> usize {
        self.0 as usize
    }

    pub(super) fn key(self) -> Key {
        Key::from(u64::from(self.0) << (2 * ZONE_SHIFT))
    }
}

/// The bad triangles of a mesh, for each zone that has any, in the order of the zones.
pub(super) struct BadTriangles {
    zones: Vec<(Zone, Vec<u32>)>,
    /// A guess at how many triangles mending them will add.
    pub(super) growth: usize,
}

impl BadTriangles {
    pub(super) fn of(mesh: &Mesh, angle: Angle) -> Self {
        let bad = (0..)
            .zip(&mesh.slots)
            .filter(|(_, triangle)| angle.is_bad(triangle));
        let bad: Vec<(u32, Point)> = bad
            .map(|(id, triangle)| (id, triangle.corners[0]))
            .collect();
        let growth = angle.expected_growth(bad.len());
        let bounds = Bounds::around(bad.iter().map(|&(_, place)| place));
        let mut zones = vec![(Zone::default(), Vec::new()); ZONES];
        for (id, place) in bad {
            let [column, row] = bounds.scale(place).map(|offset| offset >> ZONE_SHIFT);
            let (zone, ids) = &mut zones[((row << ZONE_BITS) + column) as usize];
            if ids.is_empty() {
                *zone = Zone::at(column, row);
            }
            ids.push(id);
        }
        zones.retain(|(_, ids)| !ids.is_empty());
        zones.sort_unstable();
        Self { zones, growth }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (Zone, u32)> {
        let zones = self.zones.iter();
        zones.flat_map(|(zone, ids)| ids.iter().map(|&id| (*zone, id)))
    }

    /// As many of one zone at a time as a transaction starts with.
    pub(super) fn batches(&self) -> impl Iterator<Item = (Zone, &[u32])> {
        let zones = self.zones.iter();
        zones.flat_map(|(zone, ids)| ids.chunks(TRIANGLES_PER_BATCH).map(|ids| (*zone, ids)))
    }
}
