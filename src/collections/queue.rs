//! A transactional queue, built on the other collections and on `retry`.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;

use crate::{Key, Tx, TxCell, TxResult, TxTreeMap};

/// A first-in, first-out queue that transactions share. Clones refer to the same queue.
///
/// [`pop`](Self::pop) on an empty queue and [`push`](Self::push) on a full one call
/// [`Tx::retry`], so they wait without holding up a worker, and compose with [`Tx::or_else`].
/// Waiting transactions are woken one at a time, oldest first.
///
/// ```
/// use keylane::{atomically, Executor, TxQueue};
///
/// let (executor, jobs) = (Executor::new()?, TxQueue::bounded(8));
/// let inbox = jobs.clone();
/// let next = executor.submit(jobs.key(), move |tx| inbox.pop(tx));
/// atomically(|tx| jobs.push(tx, "paint"))?;
/// assert_eq!(next.wait()?, "paint");
/// # Ok::<(), keylane::Error>(())
/// ```
#[doc(alias("VecDeque", "channel"))]
pub struct TxQueue<T> {
    pub(crate) items: TxTreeMap<u64, T>,
    /// The numbers of the next item to pop and the next to push.
    pub(crate) front: TxCell<u64>,
    back: TxCell<u64>,
    capacity: Option<usize>,
}

impl<T: Send + Sync + 'static> TxQueue<T> {
    /// A queue with no limit.
    #[track_caller]
    pub fn unbounded() -> Self {
        Self::of_parts(TxTreeMap::new(), 0)
    }

    #[track_caller]
    pub(crate) fn of_items(items: impl Iterator<Item = T>) -> Self {
        let mut length = 0;
        let items = (0..).zip(items).inspect(|_| length += 1).collect();
        Self::of_parts(items, length)
    }

    #[track_caller]
    fn of_parts(items: TxTreeMap<u64, T>, length: u64) -> Self {
        Self {
            items: items.known_as::<Self>(),
            front: TxCell::known_as::<Self>(0),
            back: TxCell::known_as::<Self>(length),
            capacity: None,
        }
    }

    /// Gives it and its clones a name for reports. See [`HotObject`](crate::HotObject).
    #[must_use]
    pub fn named(self, name: impl AsRef<str>) -> Self {
        let name: Arc<str> = name.as_ref().into();
        for label in [self.items.0.label(), self.front.label(), self.back.label()] {
            label.set_name(name.clone());
        }
        self
    }

    /// A queue that holds at most `capacity` items.
    ///
    /// A push that finds the queue full is parked, and leaves its key's order. Parking slows only a
    /// caller who waits for the outcome. Pushes made through [`execute`](crate::Executor::execute)
    /// pile up without limit, and later ones may overtake them. So wait for each push, or use
    /// [`try_push`](Self::try_push).
    ///
    /// # Panics
    /// If `capacity` is 0, since nothing could ever be pushed.
    #[track_caller]
    pub fn bounded(capacity: usize) -> Self {
        assert!(
            capacity > 0,
            "a bounded queue needs room for at least one item"
        );
        Self {
            capacity: Some(capacity),
            ..Self::unbounded()
        }
    }

    /// The key for transactions on this queue.
    pub fn key(&self) -> Key {
        self.front.key()
    }

    /// Adds `item` at the back, or retries if the queue is full.
    ///
    /// ```
    /// # use keylane::{TxQueue, atomically};
    /// let jobs = TxQueue::unbounded();
    /// atomically(|tx| jobs.push(tx, "print"))?;
    /// assert_eq!(atomically(|tx| jobs.len(tx))?, 1);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[doc(alias("push_back", "send"))]
    pub fn push(&self, tx: &mut Tx<'_>, item: T) -> TxResult<()> {
        let ends = [self.front.lock(), self.back.lock()];
        tx.or_wait_in_turn(ends, self.front.label(), |tx| {
            Ok(self.try_push(tx, item)?.ok())
        })
    }

    /// Adds `item` at the back, or hands it back if the queue is full.
    ///
    /// ```
    /// # use keylane::{atomically, TxQueue};
    /// let jobs = TxQueue::bounded(1);
    /// atomically(|tx| jobs.push(tx, "paint"))?;
    /// assert_eq!(atomically(|tx| jobs.try_push(tx, "sand"))?, Err("sand"));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[doc(alias("try_send"))]
    pub fn try_push(&self, tx: &mut Tx<'_>, item: T) -> TxResult<Result<(), T>> {
        if let Some(capacity) = self.capacity
            && self.len(tx)? >= capacity
        {
            return Ok(Err(item));
        }
        let number = self
            .back
            .modify(tx, |back| std::mem::replace(back, *back + 1))?;
        self.items.put(tx, number, item).map(Ok)
    }

    /// Takes the item at the front, or retries if the queue is empty.
    ///
    /// ```
    /// # use keylane::{TxQueue, atomically};
    /// let jobs = TxQueue::unbounded();
    /// atomically(|tx| jobs.push(tx, "print"))?;
    /// assert_eq!(atomically(|tx| jobs.pop(tx))?, "print");
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[doc(alias("recv"))]
    pub fn pop(&self, tx: &mut Tx<'_>) -> TxResult<T>
    where
        T: Clone,
    {
        let ends = [self.back.lock(), self.front.lock()];
        tx.or_wait_in_turn(ends, self.back.label(), |tx| self.try_pop(tx))
    }

    /// Takes the item at the front, if there is one.
    ///
    /// ```
    /// # use keylane::{atomically, TxQueue};
    /// let jobs = TxQueue::bounded(1);
    /// assert_eq!(atomically(|tx| jobs.try_pop(tx))?, None);
    /// atomically(|tx| jobs.push(tx, "paint"))?;
    /// assert_eq!(atomically(|tx| jobs.try_pop(tx))?, Some("paint"));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[doc(alias("pop_front", "try_recv"))]
    pub fn try_pop(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        let front = self.front.get(tx)?;
        let item = self.items.remove(tx, &front)?;
        if item.is_some() {
            self.front.set(tx, front + 1)?;
        }
        Ok(item)
    }

    /// The item at the front, if there is one, without taking it.
    ///
    /// ```
    /// # use keylane::{TxQueue, atomically};
    /// let jobs = TxQueue::unbounded();
    /// atomically(|tx| jobs.push(tx, "print"))?;
    /// assert!(atomically(|tx| Ok(jobs.peek(tx)? == Some(&"print")))?);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[doc(alias("front"))]
    pub fn peek<'a>(&'a self, tx: &'a mut Tx<'_>) -> TxResult<Option<&'a T>> {
        let front = self.front.get(tx)?;
        self.items.get_ref(tx, &front)
    }

    /// Adds `items` at the back, or retries if they do not all fit.
    pub fn extend(&self, tx: &mut Tx<'_>, items: impl IntoIterator<Item = T>) -> TxResult<()> {
        items.into_iter().try_for_each(|item| self.push(tx, item))
    }

    /// The items, from the front. See [`TxCell::into_inner`].
    ///
    /// # Errors
    /// Hands the queue back if it has a clone.
    pub fn into_inner(self) -> Result<VecDeque<T>, Self> {
        match self.items.into_inner() {
            Ok(items) => Ok(items.into_values().collect()),
            Err(items) => Err(Self { items, ..self }),
        }
    }

    /// The number of items.
    pub fn len(&self, tx: &mut Tx<'_>) -> TxResult<usize> {
        Ok((self.back.get(tx)? - self.front.get(tx)?) as usize)
    }

    /// Whether there are no items.
    pub fn is_empty(&self, tx: &mut Tx<'_>) -> TxResult<bool> {
        Ok(self.len(tx)? == 0)
    }
}

/// An unbounded queue, with the first item at its front.
impl<T: Send + Sync + 'static> From<Vec<T>> for TxQueue<T> {
    #[track_caller]
    fn from(items: Vec<T>) -> Self {
        Self::of_items(items.into_iter())
    }
}

impl<T> Clone for TxQueue<T> {
    fn clone(&self) -> Self {
        let Self {
            items,
            front,
            back,
            capacity,
        } = self;
        Self {
            items: items.clone(),
            front: front.clone(),
            back: back.clone(),
            capacity: *capacity,
        }
    }
}

impl<T> fmt::Debug for TxQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TxQueue")
            .field("capacity", &self.capacity)
            .finish_non_exhaustive()
    }
}
