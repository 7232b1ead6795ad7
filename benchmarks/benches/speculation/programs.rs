//! Models of the five applications in the Janus paper, each with the patterns that it names.

use std::collections::BTreeSet;

use keylane::operation::{Add, Clear, Contains, Insert, Load, Store};
use keylane::speculate::Speculation;
use keylane::{Key, Tx, TxArray, TxCell, TxHashMap, TxResult};

const DEGREE: usize = 5;
const CANVAS: usize = 64;

fn random(seed: impl std::hash::Hash, bound: usize) -> usize {
    Key::hashed(seed).point() as usize % bound
}

pub(crate) trait Program: Sync {
    /// The application, and its patterns.
    const NAME: [&str; 2];

    fn new(tasks: usize) -> Self;
    fn task(&self, index: usize, tx: &mut Tx<'_>) -> TxResult<i64>;
    fn state(&self, tx: &mut Tx<'_>) -> TxResult<Vec<i64>>;

    /// Adds what the paper has the user declare.
    fn relax(&self, speculation: Speculation) -> Speculation {
        speculation
    }
}

/// Compares directory trees. A monitor counts the open items, and shows the current root.
pub(crate) struct FileSync {
    depth_max: usize,
    open_items: TxCell<i64>,
    open_weight: TxCell<i64>,
    root: TxCell<i64>,
}

impl FileSync {
    fn compare(&self, folder: usize, depth: usize, tx: &mut Tx<'_>) -> TxResult<i64> {
        let weight = 1 + random(folder, 50) as i64;
        self.open_items.apply(tx, Add(1))?;
        self.open_weight.apply(tx, Add(weight))?;
        let mut shown = self.open_weight.apply(tx, Load)? + self.root.apply(tx, Load)?;
        for child in 0..random((folder, depth), 1 + self.depth_max - depth) {
            shown += self.compare(random((folder, child), 1 << 30), depth + 1, tx)?;
        }
        self.open_items.apply(tx, Add(-1))?;
        self.open_weight.apply(tx, Add(-weight)).map(|()| shown)
    }
}

impl Program for FileSync {
    const NAME: [&str; 2] = ["JFileSync", "identity, shared-as-local"];

    fn new(tasks: usize) -> Self {
        Self {
            // Larger input also has deeper trees.
            depth_max: tasks.ilog10() as usize + 1,
            open_items: TxCell::new(0),
            open_weight: TxCell::new(0),
            root: TxCell::new(0),
        }
    }

    fn task(&self, index: usize, tx: &mut Tx<'_>) -> TxResult<i64> {
        self.root.apply(tx, Store(index as i64))?;
        self.compare(index, 0, tx)
    }

    fn state(&self, tx: &mut Tx<'_>) -> TxResult<Vec<i64>> {
        let cells = [&self.open_items, &self.open_weight, &self.root];
        cells.iter().map(|cell| cell.get(tx)).collect()
    }
}

fn random_graph(nodes: usize) -> Vec<Vec<usize>> {
    let mut neighbours = vec![Vec::new(); nodes];
    for edge in 0..nodes * DEGREE / 2 {
        let (from, to) = (random((edge, 0), nodes), random((edge, 1), nodes));
        neighbours[from].push(to);
        neighbours[to].push(from);
    }
    neighbours
}

/// Greedy colouring, with one scratch set for all nodes and a running maximum.
pub(crate) struct Colouring {
    neighbours: Vec<Vec<usize>>,
    colours: TxArray<i64>,
    used: TxCell<BTreeSet<i64>>,
    highest: TxCell<i64>,
}

impl Program for Colouring {
    const NAME: [&str; 2] = ["JGraphT, colouring", "shared-as-local, spurious reads"];

    fn new(nodes: usize) -> Self {
        Self {
            neighbours: random_graph(nodes),
            colours: TxArray::from_fn(nodes, |_| 0),
            used: TxCell::default(),
            highest: TxCell::new(1),
        }
    }

    fn task(&self, node: usize, tx: &mut Tx<'_>) -> TxResult<i64> {
        self.used.apply(tx, Clear)?;
        for &neighbour in &self.neighbours[node] {
            let colour = self.colours.get(tx, neighbour)?;
            self.used.apply(tx, Insert(colour))?;
        }
        let mut colour = 1;
        while self.used.apply(tx, Contains(colour))? {
            colour += 1;
        }
        if colour > self.highest.get(tx)? {
            self.highest
                .update(tx, move |max| *max = colour.max(*max))?;
        }
        self.colours.set(tx, node, colour).map(|()| colour)
    }

    fn state(&self, tx: &mut Tx<'_>) -> TxResult<Vec<i64>> {
        let mut state = self.colours.to_vec(tx)?;
        state.push(self.highest.get(tx)?);
        state.extend(self.used.get(tx)?);
        Ok(state)
    }

    fn relax(&self, speculation: Speculation) -> Speculation {
        speculation.allow_stale_reads(&self.highest)
    }
}

/// Ranks each node by how many earlier ones it touches. The paper gives no listing for this one.
pub(crate) struct Saturation {
    neighbours: Vec<Vec<usize>>,
    saturation: TxArray<i64>,
    reached: TxArray<bool>,
    rank_sizes: TxHashMap<i64, i64>,
    visited: TxCell<BTreeSet<usize>>,
}

impl Program for Saturation {
    const NAME: [&str; 2] = ["JGraphT, saturation order", "shared-as-local, equal writes"];

    fn new(nodes: usize) -> Self {
        Self {
            neighbours: random_graph(nodes),
            saturation: TxArray::from_fn(nodes, |_| 0),
            reached: TxArray::from_fn(nodes, |_| false),
            rank_sizes: TxHashMap::new(),
            visited: TxCell::default(),
        }
    }

    fn task(&self, node: usize, tx: &mut Tx<'_>) -> TxResult<i64> {
        let rank = self.saturation.apply(tx, node, Load)?;
        self.visited.apply(tx, Clear)?;
        for &neighbour in &self.neighbours[node] {
            if !self.visited.apply(tx, Contains(neighbour))? {
                self.visited.apply(tx, Insert(neighbour))?;
                self.saturation.apply(tx, neighbour, Add(1))?;
                self.reached.apply(tx, neighbour, Store(true))?;
            }
        }
        self.rank_sizes.apply(tx, rank, Add(1)).map(|()| rank)
    }

    fn state(&self, tx: &mut Tx<'_>) -> TxResult<Vec<i64>> {
        let mut state = self.saturation.to_vec(tx)?;
        state.extend(self.reached.to_vec(tx)?.into_iter().map(i64::from));
        for rank in 0..10 * DEGREE as i64 {
            state.extend(self.rank_sizes.get(tx, &rank)?);
        }
        Ok(state)
    }
}

/// Checks source files. All share one context, and one count for each rule.
pub(crate) struct Scanner {
    classes_max: usize,
    file: TxCell<String>,
    attributes: TxHashMap<&'static str, i64>,
    violations: TxArray<i64>,
}

impl Program for Scanner {
    const NAME: [&str; 2] = ["PMD", "shared-as-local, reduction"];

    fn new(files: usize) -> Self {
        Self {
            classes_max: 4 * files.ilog10() as usize,
            file: TxCell::default(),
            attributes: TxHashMap::new(),
            violations: TxArray::from_fn(8, |_| 0),
        }
    }

    fn task(&self, index: usize, tx: &mut Tx<'_>) -> TxResult<i64> {
        self.file.apply(tx, Store(format!("{index}.java")))?;
        self.attributes.apply(tx, "classes", Store(Some(0)))?;
        for class in 0..random(index, self.classes_max) {
            self.attributes.apply(tx, "classes", Add(1))?;
            let rule = random((self.file.apply(tx, Load)?, class), self.violations.len());
            self.violations.apply(tx, rule, Add(1))?;
        }
        Ok(self.attributes.apply(tx, "classes", Load)?.unwrap_or(0))
    }

    fn state(&self, tx: &mut Tx<'_>) -> TxResult<Vec<i64>> {
        let mut state = self.violations.to_vec(tx)?;
        state.extend(self.attributes.get(tx, "classes")?);
        state.extend(self.file.get(tx)?.bytes().map(i64::from));
        Ok(state)
    }
}

/// Draws a graph with one pen. Shapes overlap, mostly in the same colour.
pub(crate) struct Drawing {
    pen: TxCell<i64>,
    pixels: TxArray<i64>,
}

impl Drawing {
    const BLACK: i64 = 1;

    fn stroke(&self, start: usize, length: usize, tx: &mut Tx<'_>) -> TxResult<()> {
        let colour = self.pen.apply(tx, Load)?;
        (start..start + length).try_for_each(|pixel| {
            self.pixels
                .apply(tx, pixel % self.pixels.len(), Store(colour))
        })
    }
}

impl Program for Drawing {
    const NAME: [&str; 2] = ["Weka", "equal writes"];

    fn new(_nodes: usize) -> Self {
        Self {
            pen: TxCell::new(Self::BLACK),
            pixels: TxArray::from_fn(CANVAS * CANVAS, |_| 0),
        }
    }

    fn task(&self, node: usize, tx: &mut Tx<'_>) -> TxResult<i64> {
        let place = random(node, self.pixels.len());
        if random((node, "is a dummy"), 4) > 0 {
            for (colour, length) in [(2, 12), (3, 4)] {
                self.pen.apply(tx, Store(colour))?;
                self.stroke(place, length, tx)?;
            }
            self.pen.apply(tx, Store(Self::BLACK))?;
        }
        for edge in 0..random((node, "edges"), DEGREE) {
            self.stroke(place + edge * CANVAS, 8, tx)?;
        }
        Ok(0)
    }

    fn state(&self, tx: &mut Tx<'_>) -> TxResult<Vec<i64>> {
        self.pixels.to_vec(tx)
    }
}
