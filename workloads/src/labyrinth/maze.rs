//! A grid with walls, and the pairs of cells to connect.

use keylane_distributions::{InputError, Lines};

use crate::fields::{Fields, each_line};

const CELLS_MAX: usize = 1 << 26;

/// A three-dimensional grid, and requests for paths through it.
///
/// Cells are numbered with a border of walls around the grid, so a step never leaves it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Maze {
    size: [usize; 3],
    pub(super) walls: Vec<bool>,
    pub(super) requests: Vec<[usize; 2]>,
}

impl Maze {
    /// Reads STAMP's format: `d X Y Z` for the size, then `p` and two points for each path, and
    /// `w` and a point for each wall.
    ///
    /// # Errors
    /// For a malformed line, a point outside the grid, or a grid of over 2^26 cells.
    pub fn read(mut lines: Lines) -> Result<Self, InputError> {
        let mut maze = None;
        each_line(&mut lines, |fields| {
            match (fields.text(), &mut maze) {
                ("d" | "D", None) => maze = Some(Self::empty(fields)?),
                (other, None) => return Err(fields.expected("`d X Y Z` first", other)),
                ("p" | "P", Some(maze)) => {
                    let ends = [maze.cell(fields)?, maze.cell(fields)?];
                    maze.requests.push(ends);
                }
                ("w" | "W", Some(maze)) => {
                    let cell = maze.cell(fields)?;
                    maze.walls[cell] = true;
                }
                (other, Some(_)) => return Err(fields.expected("a `p` or `w` line", other)),
            }
            fields.end()
        })?;
        maze.ok_or_else(|| lines.error("it has no `d X Y Z` line"))
    }

    fn empty(fields: &mut Fields<'_>) -> Result<Self, InputError> {
        let mut side = || fields.whole("the length of a side", 1..=CELLS_MAX);
        let size = [side()?, side()?, side()?];
        let cells = size
            .iter()
            .fold(1, |cells: usize, side| cells.saturating_mul(side + 2));
        if cells > CELLS_MAX {
            return Err(fields.error(format!(
                "a grid has at most {CELLS_MAX} cells, its border included"
            )));
        }
        let mut maze = Self {
            size,
            walls: Vec::new(),
            requests: Vec::new(),
        };
        let is_border =
            |cell| (0..3).any(|axis| !(1..=size[axis]).contains(&maze.point(cell)[axis]));
        maze.walls = (0..cells).map(is_border).collect();
        Ok(maze)
    }

    fn cell(&self, fields: &mut Fields<'_>) -> Result<usize, InputError> {
        let mut cell = 0;
        for (axis, name) in ["x", "y", "z"].into_iter().enumerate() {
            cell += (fields.whole(name, 0..=self.size[axis] - 1)? + 1) * self.strides()[axis];
        }
        Ok(cell)
    }

    /// How many paths are asked for.
    pub fn requests(&self) -> usize {
        self.requests.len()
    }

    /// What a step along each axis adds to a cell's number.
    pub(super) fn strides(&self) -> [usize; 3] {
        [1, self.size[0] + 2, (self.size[0] + 2) * (self.size[1] + 2)]
    }

    /// A cell's coordinates, counting the border.
    pub(super) fn point(&self, cell: usize) -> [usize; 3] {
        let [_, row, layer] = self.strides();
        [cell % row, cell % layer / row, cell / layer]
    }
}
