//! A snapshot of an array, which saves single elements.

use std::ops::Range;
use std::sync::Arc;

use super::bit_set::BitSet;
use super::debug::Print;
use super::hold::{Hold, Loss, flatten, or_panic, view_basics};
use crate::collections::raw::ArrayCapture;
use crate::sync::{Mutex, OnceLock, unless_modelled};
use crate::{Error, Tx, TxArray, TxResult};

/// The elements that share one log, and the pages whose slots are allocated together.
const PAGE: usize = 4_096;
const PAGES: usize = unless_modelled(1_024, 1);
/// How many elements one transaction of an iterator reads. It divides `PAGE`.
const BATCH: usize = 256;

type Slots<T> = Box<[OnceLock<T>]>;

fn slots<T>(count: usize) -> Slots<T> {
    (0..count).map(|_| OnceLock::new()).collect()
}

/// What has been saved of one page, by the elements' offsets in it.
struct Saved<T> {
    offsets: BitSet,
    log: Vec<(u16, T)>,
}

struct Capture<T> {
    length: usize,
    pages: Slots<Slots<Box<Mutex<Saved<T>>>>>,
    loss: Loss,
}

impl<T: Clone + Send + Sync> ArrayCapture<T> for Capture<T> {
    fn save(&self, index: usize, value: &T) {
        let (page, offset) = (index / PAGE, index % PAGE);
        let new_pages = || slots(self.length.div_ceil(PAGE).min(PAGES));
        let new_page = || {
            let (offsets, log) = Default::default();
            Box::new(Mutex::new(Saved { offsets, log }))
        };
        let pages = self.pages[page / PAGES].get_or_init(new_pages);
        let mut saved = pages[page % PAGES].get_or_init(new_page).lock();
        if saved.offsets.insert(offset, self.length.min(PAGE)) {
            self.loss
                .guard(|| saved.log.push((offset as u16, value.clone())));
        }
    }
}

/// A [`TxArray`] as it was at a [`snapshot`](super::snapshot).
pub struct ArrayView<T> {
    array: TxArray<T>,
    capture: Arc<Capture<T>>,
    hold: Arc<Hold>,
    pub(super) print: Print<Self>,
}

view_basics!(ArrayView<T>, |view| view.capture.length, { array, capture, hold });

impl<T: Clone + Send + Sync + 'static> ArrayView<T> {
    pub(super) fn cut(array: &TxArray<T>, tx: &mut Tx<'_>) -> TxResult<Self> {
        let capture = Arc::new(Capture {
            length: array.len(),
            pages: slots(array.len().div_ceil(PAGE * PAGES)),
            loss: Loss::new(),
        });
        let (array, raw) = (array.clone(), array.0.clone());
        let member: Arc<dyn ArrayCapture<T>> = capture.clone();
        let hold = Hold::new(tx, member, move |tx, change| {
            raw.change_captures(tx, change)
        })?;
        Ok(Self {
            array,
            capture,
            hold,
            print: Self::PRINT,
        })
    }

    /// Copies the elements at `indices` as they were at the cut. `indices` lie in one page.
    fn read(&self, indices: Range<usize>) -> Result<Vec<T>, Error> {
        let (page, first) = (indices.start / PAGE, indices.start % PAGE);
        self.capture.loss.read(|tx| {
            let reader = tx.read_only();
            let live = indices.clone().map(|index| self.array.read(&reader, index));
            let mut elements: Vec<&T> = live.collect::<TxResult<_>>()?;
            let pages = self.capture.pages[page / PAGES].get();
            let saved = pages.and_then(|pages| Some(pages[page % PAGES].get()?.lock()));
            let mut offsets = first..first + elements.len();
            if let Some(saved) = &saved
                && offsets.any(|offset| saved.offsets.contains(offset))
            {
                for (offset, old) in &saved.log {
                    if let Some(element) =
                        elements.get_mut(usize::from(*offset).wrapping_sub(first))
                    {
                        *element = old;
                    }
                }
            }
            Ok(elements.into_iter().cloned().collect())
        })
    }

    /// A copy of the element, or `None` past the end.
    #[track_caller]
    pub fn get(&self, index: usize) -> Option<T> {
        let indices = (index < self.len()).then(|| index..index + 1)?;
        or_panic(self.read(indices)).pop()
    }

    /// Copies of the elements, in order.
    pub fn iter(&self) -> impl Iterator<Item = T> {
        self.try_iter().map(or_panic)
    }

    pub(super) fn try_iter(&self) -> impl Iterator<Item = Result<T, Error>> {
        let starts = (0..self.len()).step_by(BATCH);
        flatten(starts.map(|start| self.read(start..self.len().min(start + BATCH))))
    }
}
