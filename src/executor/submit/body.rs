//! Bodies whose types are hidden, so that all the code around them is compiled once in a program.
//!
//! A call with a handle has an allocation and two wake-ups anyway, and does not notice one indirect
//! call. Nor does one that may be refused, or that waits for room. `execute` would, so its bodies
//! keep their types.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem::MaybeUninit;

use crate::{Tx, TxResult};

/// Like `dyn Fn`, which has three methods that the body could be copied into.
pub(crate) trait AnyBody<'scope, R> {
    fn call(&self, tx: &mut Tx<'scope>) -> TxResult<R>;
}

impl<'scope, F: Fn(&mut Tx<'scope>) -> TxResult<R>, R> AnyBody<'scope, R> for F {
    #[inline(never)]
    fn call(&self, tx: &mut Tx<'scope>) -> TxResult<R> {
        self(tx)
    }
}

/// What a call holds: a user's closure, or a [`SmallBody`].
pub(crate) trait Body<'scope, R>: Send + 'scope {
    fn run(&self, tx: &mut Tx<'scope>) -> TxResult<R>;

    /// See `Task::origin`.
    fn origin(&self) -> usize;
}

impl<'scope, F: Fn(&mut Tx<'scope>) -> TxResult<R> + Send + 'scope, R> Body<'scope, R> for F {
    #[inline]
    fn run(&self, tx: &mut Tx<'scope>) -> TxResult<R> {
        self(tx)
    }

    fn origin(&self) -> usize {
        0
    }
}

type Bytes = MaybeUninit<[u64; 8]>;
/// Gives the address of a body's bytes its type back.
type Restore<'scope, R> = fn(*mut Bytes) -> *mut (dyn AnyBody<'scope, R> + 'scope);

/// An owned `AnyBody`, which is not allocated if it has 64 bytes or fewer.
pub(crate) struct SmallBody<'scope, R> {
    restore: Restore<'scope, R>,
    /// In a cell, since the body may change what it has captured through a shared reference.
    bytes: std::cell::UnsafeCell<Bytes>,
    marker: PhantomData<Box<dyn AnyBody<'scope, R> + Send + 'scope>>,
}

impl<'scope, R> SmallBody<'scope, R> {
    #[inline]
    pub(crate) fn new<F: Fn(&mut Tx<'scope>) -> TxResult<R> + Send + 'scope>(body: F) -> Self {
        if const { size_of::<F>() <= size_of::<Bytes>() && align_of::<F>() <= align_of::<Bytes>() }
        {
            // SAFETY: the condition above says that it fits.
            unsafe { Self::in_place(body) }
        } else {
            // SAFETY: a box of a sized type is one word.
            unsafe { Self::in_place(Box::new(body)) }
        }
    }

    /// # Safety
    /// `F` is no larger than `Bytes`, and no more aligned.
    #[inline]
    unsafe fn in_place<F: AnyBody<'scope, R> + Send + 'scope>(body: F) -> Self {
        let mut bytes = Bytes::uninit();
        // SAFETY: the caller has checked that it fits.
        unsafe { bytes.as_mut_ptr().cast::<F>().write(body) };
        Self {
            restore: |bytes| bytes.cast::<F>(),
            bytes: bytes.into(),
            marker: PhantomData,
        }
    }
}

impl<'scope, R: 'scope> Body<'scope, R> for SmallBody<'scope, R> {
    /// Each type of body has a `restore` of its own, unless two have the same code.
    fn origin(&self) -> usize {
        self.restore as usize
    }

    fn run(&self, tx: &mut Tx<'scope>) -> TxResult<R> {
        // SAFETY: `in_place` wrote a value of the type that `restore` gives, and only `drop` ends it.
        unsafe { &*(self.restore)(self.bytes.get()) }.call(tx)
    }
}

impl<R> Drop for SmallBody<'_, R> {
    fn drop(&mut self) {
        // SAFETY: `in_place` wrote a value of the type that `restore` gives, and this is its last use.
        unsafe { (self.restore)(self.bytes.get()).drop_in_place() }
    }
}
