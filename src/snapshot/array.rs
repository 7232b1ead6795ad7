//! A snapshot of an array, which saves single elements.

use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;

use super::debug::Print;
use super::history::pages::{PAGE, Pages};
use super::history::{History, Index, Validity, Wanted};
use super::hold::{Histories, Hold, batch_size, downcast, flatten, or_panic, view_basics};
use crate::collections::raw::{ArrayHistory, Recorder};
use crate::sync::unless_modelled;
use crate::{Error, Tx, TxArray, TxResult};

/// An array has a history for each range of at least this many elements, and at most this many
/// histories. So workers on different ranges lock different logs.
const RANGE_MIN: usize = 4_096;
const RANGES_MAX: usize = unless_modelled(64, 1);

/// Which of a page's elements have been saved for `view`. An element has no room for a note.
#[derive(Default)]
struct SavedBits {
    view: u64,
    bits: [u64; PAGE as usize / 64],
}

struct Elements<T>(Pages<T>);

impl<T> Default for Elements<T> {
    fn default() -> Self {
        Self(Pages::default())
    }
}

impl<T: Send + 'static> Index for Elements<T> {
    type Version = (u64, T);
    type Part = u64;
    type Removed = (u64, T);
    type Shared = HashMap<u64, SavedBits>;

    fn note_before(&self, &(index, _): &(u64, T)) -> u64 {
        self.0.last_view(index)
    }

    fn add(&mut self, (index, value): (u64, T), validity: Validity) -> Result<u64, (u64, T)> {
        let added = self.0.add(index, validity, value);
        added.map(|()| index).map_err(|value| (index, value))
    }

    fn remove(&mut self, &index: &u64, validity: Validity) -> Option<(u64, T)> {
        Some((index, self.0.remove(index, validity)?))
    }
}

struct Ranges<T: Send + 'static> {
    /// The bits of an index that do not choose its range.
    shift: u32,
    histories: Box<[History<Elements<T>>]>,
}

impl<T: Send + 'static> Ranges<T> {
    fn new(length: usize) -> Self {
        let width = length
            .div_ceil(RANGES_MAX)
            .max(RANGE_MIN)
            .next_power_of_two();
        Self {
            shift: width.ilog2(),
            histories: (0..=length / width).map(|_| History::default()).collect(),
        }
    }

    fn of(&self, index: usize) -> &History<Elements<T>> {
        &self.histories[index >> self.shift]
    }
}

impl<T: Send + 'static> Recorder for Ranges<T> {
    fn newest(&self) -> u64 {
        self.histories
            .iter()
            .map(History::newest)
            .max()
            .unwrap_or(0)
    }
}

impl<T: Clone + Send + 'static> ArrayHistory<T> for Ranges<T> {
    fn save(&self, index: usize, value: &T) {
        let (history, index) = (self.of(index), index as u64);
        let newest = history.newest();
        history.append(Wanted { after: 0, newest }, |pages| {
            let saved = pages.entry(index / PAGE).or_default();
            if saved.view < newest {
                *saved = SavedBits {
                    view: newest,
                    bits: [0; _],
                };
            }
            let (word, bit) = (
                &mut saved.bits[(index % PAGE / 64) as usize],
                1 << (index % 64),
            );
            let is_new = *word & bit == 0;
            *word |= bit;
            is_new.then(|| (index, value.clone()))
        });
    }
}

/// An array and its histories.
struct Recorded<T: Send + 'static>(TxArray<T>, Arc<Ranges<T>>);

impl<T: Send + Sync + 'static> Histories for Recorded<T> {
    type Index = Elements<T>;

    fn iter(&self) -> impl Iterator<Item = &History<Elements<T>>> {
        self.1.histories.iter()
    }

    fn detach(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.0.0.detach(tx)
    }
}

/// A [`TxArray`] as it was at a [`snapshot`](super::snapshot).
pub struct ArrayView<T> {
    array: TxArray<T>,
    length: usize,
    /// The array's `Ranges`, whose type needs bounds that this one does not have.
    ranges: Arc<dyn std::any::Any + Send + Sync>,
    hold: Arc<Hold>,
    pub(super) print: Print<Self>,
}

view_basics!(ArrayView<T>, |view| view.length, { array, length, ranges, hold });

impl<T: Clone + Send + Sync + 'static> ArrayView<T> {
    pub(super) fn cut(array: &TxArray<T>, tx: &mut Tx<'_>) -> TxResult<Self> {
        let ranges = array.0.attach(tx, || Arc::new(Ranges::new(array.len())))?;
        let ranges: Arc<Ranges<T>> = downcast(ranges);
        Ok(Self {
            array: array.clone(),
            length: array.len(),
            hold: Hold::new(Arc::new(Recorded(array.clone(), ranges.clone()))),
            ranges,
            print: Self::PRINT,
        })
    }

    /// Copies the elements at `indices` as they were at the cut. `indices` lie in one page.
    fn read(&self, indices: Range<usize>) -> Result<Vec<T>, Error> {
        let ranges: &Ranges<T> = self.ranges.downcast_ref().expect("the cut stored them");
        let history = ranges.of(indices.start);
        self.hold.read(|tx| {
            // Index a long log first, so that the transaction does not hold its locks meanwhile.
            drop(history.store());
            let reader = tx.read_only();
            let live = indices.clone().map(|index| self.array.read(&reader, index));
            let live: Vec<&T> = live.collect::<TxResult<_>>()?;
            let store = history.store();
            let page = store.index.0.page_of(indices.start as u64);
            let saved = |index: usize| page?.get(index as u64, self.hold.number);
            let elements = indices.clone().zip(live);
            Ok(elements
                .map(|(index, live)| saved(index).unwrap_or(live).clone())
                .collect())
        })
    }

    /// A copy of the element, or `None` past the end.
    #[track_caller]
    pub fn get(&self, index: usize) -> Option<T> {
        let indices = (index < self.len()).then(|| index..index + 1)?;
        or_panic(self.read(indices)).pop()
    }

    /// Copies of the elements, in order.
    ///
    /// ```
    /// # use keylane::{TxArray, snapshot};
    /// let view = snapshot(&TxArray::from_fn(3, |index| index * 10))?;
    /// assert!(view.iter().eq([0, 10, 20]));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn iter(&self) -> impl Iterator<Item = T> {
        self.try_iter().map(or_panic)
    }

    pub(super) fn try_iter(&self) -> impl Iterator<Item = Result<T, Error>> {
        // A power of two, so that it divides a page.
        let batch = 1 << batch_size::<T>(self.len()).min(PAGE as usize).ilog2();
        let starts = (0..self.len()).step_by(batch);
        flatten(starts.map(move |start| self.read(start..self.len().min(start + batch))))
    }
}
