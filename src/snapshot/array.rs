//! A snapshot of an array, which saves single elements.

use std::ops::Range;
use std::sync::Arc;

use super::hold::{Hold, Loss, flatten, or_panic, view_basics};
use crate::collections::raw::ArrayCapture;
use crate::sync::{OnceLock, unless_modelled};
use crate::{Error, Tx, TxArray, TxResult};

/// Room is made for this many elements at a time, and for this many of those pages.
const PAGE: usize = unless_modelled(64, 2);
const PAGES: usize = unless_modelled(1024, 1);
/// How many elements one transaction of an iterator reads.
const BATCH: usize = 256;

type Slots<T> = Box<[OnceLock<T>]>;

fn slots<T>(count: usize) -> Slots<T> {
    (0..count).map(|_| OnceLock::new()).collect()
}

struct Capture<T> {
    length: usize,
    saved: Slots<Slots<Slots<T>>>,
    loss: Loss,
}

impl<T> Capture<T> {
    fn get(&self, index: usize) -> Option<&T> {
        let pages = self.saved[index / PAGE / PAGES].get()?;
        pages[index / PAGE % PAGES].get()?[index % PAGE].get()
    }
}

impl<T: Clone + Send + Sync> ArrayCapture<T> for Capture<T> {
    fn save(&self, index: usize, value: &T) {
        let new_pages = || slots(self.length.div_ceil(PAGE).min(PAGES));
        let pages = self.saved[index / PAGE / PAGES].get_or_init(new_pages);
        let page = pages[index / PAGE % PAGES].get_or_init(|| slots(self.length.min(PAGE)));
        self.loss
            .guard(|| _ = page[index % PAGE].get_or_init(|| value.clone()));
    }
}

/// A [`TxArray`] as it was at a [`snapshot`](super::snapshot).
pub struct ArrayView<T> {
    array: TxArray<T>,
    capture: Arc<Capture<T>>,
    hold: Arc<Hold>,
}

view_basics!(ArrayView<T>, |view| view.capture.length, { array, capture, hold });

impl<T: Clone + Send + Sync + 'static> ArrayView<T> {
    pub(super) fn cut(array: &TxArray<T>, tx: &mut Tx<'_>) -> TxResult<Self> {
        let capture = Arc::new(Capture {
            length: array.len(),
            saved: slots(array.len().div_ceil(PAGE * PAGES)),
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
        })
    }

    fn element(&self, tx: &mut Tx<'_>, index: usize) -> TxResult<T> {
        let live = self.array.get_ref(tx, index)?;
        Ok(self.capture.get(index).unwrap_or(live).clone())
    }

    /// A copy of the element, or `None` past the end.
    #[track_caller]
    pub fn get(&self, index: usize) -> Option<T> {
        let read = || self.capture.loss.read(|tx| self.element(tx, index));
        or_panic((index < self.len()).then(read).transpose())
    }

    /// Copies of the elements, in order.
    pub fn iter(&self) -> impl Iterator<Item = T> {
        self.try_iter().map(or_panic)
    }

    pub(super) fn try_iter(&self) -> impl Iterator<Item = Result<T, Error>> {
        let read = |indices: Range<usize>| {
            self.capture.loss.read(|tx| {
                indices
                    .clone()
                    .map(|index| self.element(tx, index))
                    .collect()
            })
        };
        let starts = (0..self.len()).step_by(BATCH);
        flatten(starts.map(move |start| read(start..self.len().min(start + BATCH))))
    }
}
