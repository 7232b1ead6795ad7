//! Bodies whose types are hidden, so that all the code around them is compiled once in a program.
//!
//! A call with a handle costs an allocation and two wake-ups, so an indirect call adds little.
//! `try_execute` and `execute_async` hide their bodies' types too. `execute` is so cheap that an
//! indirect call would slow it, so its bodies keep their types.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem::MaybeUninit;

use crate::{Tx, TxResult};

/// Replaces `dyn Fn`, whose vtable has three methods that could each get a copy of the body.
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

    /// Tells apart the closure types that a `SmallBody` hides. It is 0 for a plain closure.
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
/// Turns a pointer to a body's bytes into a trait object, by adding the vtable of the body's type.
type Restore<'scope, R> = fn(*mut Bytes) -> *mut (dyn AnyBody<'scope, R> + 'scope);

/// An owned `AnyBody`, stored in place if it fits in `Bytes` and boxed otherwise.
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
            // SAFETY: the condition checks that `F` is no larger and no more aligned than `Bytes`.
            unsafe { Self::in_place(body) }
        } else {
            // SAFETY: a box of a sized type is one word, which fits in `Bytes`.
            unsafe { Self::in_place(Box::new(body)) }
        }
    }

    /// # Safety
    /// `F` is no larger than `Bytes`, and no more aligned.
    #[inline]
    unsafe fn in_place<F: AnyBody<'scope, R> + Send + 'scope>(body: F) -> Self {
        let mut bytes = Bytes::uninit();
        // SAFETY: the caller has checked that `F` is no larger and no more aligned than `Bytes`.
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
        // SAFETY: `in_place` wrote a value of `restore`'s type, which lives until `drop`.
        unsafe { &*(self.restore)(self.bytes.get()) }.call(tx)
    }
}

impl<R> Drop for SmallBody<'_, R> {
    fn drop(&mut self) {
        // SAFETY: `in_place` wrote a value of `restore`'s type, and nothing uses it later.
        unsafe { (self.restore)(self.bytes.get()).drop_in_place() }
    }
}
