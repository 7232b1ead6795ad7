//! The `.node`, `.ele` and `.poly` files of Shewchuk's Triangle.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use keylane_distributions::{InputError, Lines};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::geometry::{Point, turn};
use super::{Mesh, NONE, TRIANGLES_MAX, Triangle, flip};
use crate::Error;
use crate::fields::{Fields, each_line};

const NODES_MAX: usize = TRIANGLES_MAX / 2;
const PACKINGS: [&str; 4] = ["", ".gz", ".zst", ".xz"];

/// Up to 2^23 numbered points in the plane.
#[derive(Clone, Debug, PartialEq)]
pub struct Nodes {
    pub(crate) points: Vec<Point>,
    /// The first point's number: 0 or 1.
    first: usize,
}

/// Reads a file's sections. Each is a line that starts with a count, and then that many rows.
/// `read` gets the section's place in `names`, and the row's in the section or `None` for the
/// rest of its first line. Anything after the last section is an error if `is_all`.
fn sections(
    lines: &mut Lines,
    names: &[&str],
    is_all: bool,
    mut read: impl FnMut(usize, Option<usize>, &mut Fields<'_>) -> Result<(), InputError>,
) -> Result<(), InputError> {
    let (mut begun, mut promised, mut rows, mut line) = (0, 0, 0, 1);
    each_line(lines, |fields| {
        if rows < promised {
            rows += 1;
            return read(begun - 1, Some(rows - 1), fields);
        }
        match names.get(begun) {
            Some(name) => {
                let most = if *name == "nodes" {
                    NODES_MAX
                } else {
                    TRIANGLES_MAX
                };
                promised = fields.whole(&format!("the number of {name}"), 0..=most)?;
                (begun, rows, line) = (begun + 1, 0, fields.line());
                read(begun - 1, None, fields)
            }
            None if is_all => Err(fields.error(format!(
                "line {line} promises only {promised} {}",
                names[begun - 1]
            ))),
            None => Ok(()),
        }
    })?;
    if rows < promised {
        let name = names[begun - 1];
        let cause = format!("{promised} {name} are promised, but the file ends after {rows}");
        return Err(lines.error(cause).at_line(line));
    }
    match names.get(begun) {
        Some(name) => Err(lines.error(format!("it ends before the number of {name}"))),
        None => Ok(()),
    }
}

impl Nodes {
    /// Reads a `.node` file. Attributes and boundary markers are ignored.
    ///
    /// # Errors
    /// For a malformed line, or another number of points than the first line promises.
    pub fn read(lines: Lines) -> Result<Self, InputError> {
        Self::read_section(lines, true)
    }

    /// The nodes are all of a `.node` file, and the first section of a `.poly` file.
    fn read_section(mut lines: Lines, is_all: bool) -> Result<Self, InputError> {
        let (mut points, mut first) = (Vec::new(), 0);
        sections(&mut lines, &["nodes"], is_all, |_, row, fields| {
            match row {
                None if fields.is_empty() => return Ok(()),
                None => return fields.whole("the dimension", 2..=2).map(drop),
                Some(0) => first = fields.whole("the first node's number", 0..=1)?,
                Some(row) => {
                    _ = fields.whole("the next node's number", first + row..=first + row)?
                }
            }
            points.push(Point {
                x: fields.coordinate()?,
                y: fields.coordinate()?,
            });
            Ok(())
        })?;
        Ok(Self { points, first })
    }

    /// Points spread at random over the unit square.
    ///
    /// # Errors
    /// [`Error::Invalid`] for more than 2^23.
    pub fn random(count: usize, seed: u64) -> Result<Self, Error> {
        if count > NODES_MAX {
            return Err(Error::Invalid(format!(
                "there can be at most {NODES_MAX} points, not {count}"
            )));
        }
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let points = (0..count).map(|_| Point {
            x: random.random(),
            y: random.random(),
        });
        Ok(Self {
            points: points.collect(),
            first: 0,
        })
    }

    fn named(&self, fields: &mut Fields<'_>) -> Result<Point, InputError> {
        let Some(last) = self.points.len().checked_sub(1) else {
            return Err(fields.error("it names a node, but the .node file has none"));
        };
        Ok(self.points[fields.whole("a node", self.first..=self.first + last)? - self.first])
    }
}

impl Mesh {
    /// Opens the mesh in `path.node`, `path.ele` and, if there is one, `path.poly`. Each may end in
    /// `.gz`, `.zst` or `.xz` as well. The path of one of the files will do too. If `path.node` is
    /// absent or has no nodes, those in `path.poly` are used.
    ///
    /// # Errors
    /// As for [`read`](Self::read), or if a file is missing.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, InputError> {
        let mut base = path.as_ref().to_owned();
        for endings in [["gz", "zst", "xz"], ["node", "ele", "poly"]] {
            if endings
                .iter()
                .any(|&ending| base.extension() == Some(ending.as_ref()))
            {
                base.set_extension("");
            }
        }
        let named = |ending: &str, packing: &str| {
            let mut name = base.clone().into_os_string();
            name.push(format!(".{ending}{packing}"));
            PathBuf::from(name)
        };
        let find = |ending| {
            PACKINGS
                .map(|packing| named(ending, packing))
                .into_iter()
                .find(|path| path.exists())
        };
        let open = |ending| Lines::open(find(ending).unwrap_or_else(|| named(ending, "")));
        let nodes = match open("node").and_then(Nodes::read) {
            Ok(nodes) if !nodes.points.is_empty() => nodes,
            Err(error) if find("node").is_some() => return Err(error),
            none if find("poly").is_none() => none?,
            none => match Nodes::read_section(open("poly")?, false)? {
                nodes if nodes.points.is_empty() => none?,
                nodes => nodes,
            },
        };
        Self::read(
            &nodes,
            open("ele")?,
            find("poly").map(Lines::open).transpose()?,
        )
    }

    /// Reads the triangles of an `.ele` file, and the segments of a `.poly` file. The boundary
    /// counts as segments in any case. Other sides are flipped until the mesh is Delaunay.
    ///
    /// # Errors
    /// For a malformed line, a flat triangle, two triangles on the same side of an edge, or a
    /// segment that is no triangle's side.
    pub fn read(
        nodes: &Nodes,
        mut elements: Lines,
        segments: Option<Lines>,
    ) -> Result<Self, InputError> {
        let (mut slots, mut sides) = (Vec::<Triangle>::new(), HashMap::new());
        sections(&mut elements, &["triangles"], true, |_, row, fields| {
            let Some(id) = row else { return Ok(()) };
            fields.whole("the triangle's number", 0..=u32::MAX)?;
            let [a, b, c] = [
                nodes.named(fields)?,
                nodes.named(fields)?,
                nodes.named(fields)?,
            ];
            let corners = match turn(a, b, c) {
                0.0 => return Err(fields.error("the triangle's corners are in a line")),
                ..0.0 => [a, c, b],
                _ => [a, b, c],
            };
            let mut triangle = Triangle {
                corners,
                neighbours: [NONE; 3],
                segments: [true; 3],
            };
            for side in 0..3 {
                let (from, to) = triangle.side(side);
                if sides.insert((from.bits(), to.bits()), (id, side)).is_some() {
                    return Err(fields.error("the triangle overlaps an earlier one"));
                }
                if let Some(&(other, across)) = sides.get(&(to.bits(), from.bits())) {
                    (triangle.neighbours[side], triangle.segments[side]) = (other as u32, false);
                    (
                        slots[other].neighbours[across],
                        slots[other].segments[across],
                    ) = (id as u32, false);
                }
            }
            slots.push(triangle);
            Ok(())
        })?;
        if let Some(mut lines) = segments {
            // Holes follow, but the triangles already show where they are.
            sections(
                &mut lines,
                &["nodes", "segments"],
                false,
                |section, row, fields| {
                    if section == 0 || row.is_none() {
                        return Ok(());
                    }
                    fields.whole("the segment's number", 0..=u32::MAX)?;
                    let (from, to) = (nodes.named(fields)?.bits(), nodes.named(fields)?.bits());
                    let beside = [sides.get(&(from, to)), sides.get(&(to, from))];
                    if beside == [None, None] {
                        return Err(fields.error("the segment is not a side of any triangle"));
                    }
                    beside
                        .into_iter()
                        .flatten()
                        .for_each(|&(id, side)| slots[id].segments[side] = true);
                    Ok(())
                },
            )?;
        }
        flip::make_delaunay(&mut slots);
        Ok(Self { slots })
    }
}
