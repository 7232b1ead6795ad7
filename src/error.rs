//! How a transaction, or a call into the library, can fail.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::{fmt, io, mem};

/// The error that a transaction aborted with.
pub(crate) type Reason = Box<dyn std::error::Error + Send + Sync + 'static>;

/// Why a transaction did not commit, or why a call was refused.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// The transaction called [`Tx::abort`](crate::Tx::abort) or used `?` on an error, and was
    /// rolled back. Downcast the reason to recover your own error type.
    Aborted(Box<dyn std::error::Error + Send + Sync + 'static>),
    /// Your code panicked. If it was a transaction's body, the transaction was rolled back.
    Panicked(Panic),
    /// The transaction was withdrawn before it took effect.
    Cancelled,
    /// The executor was shut down before the transaction could take effect.
    ShutDown,
    /// A call that waits was made inside a transaction or on a worker, where it could hang.
    InsideTransaction,
    /// The time allowed ran out.
    TimedOut,
    /// A setting or an argument is invalid. The text says which, and why.
    Invalid(String),
    /// The operating system refused to start a thread.
    Io(io::Error),
    /// A call from an async task was not queued. Its lane is full, and so many earlier callers have
    /// given up waiting that memory would grow without bound. Try again later.
    Overloaded,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Aborted(reason) => write!(f, "the transaction aborted: {reason}"),
            Self::Panicked(panic) => write!(f, "panicked: {panic}"),
            Self::Cancelled => f.write_str("the transaction was cancelled"),
            Self::ShutDown => f.write_str("the executor has shut down"),
            Self::InsideTransaction => f.write_str(
                "cannot wait inside a transaction or on a worker; \
                 use the `Tx` you were given, `tx.spawn` or `tx.finish`",
            ),
            Self::TimedOut => f.write_str("timed out"),
            Self::Overloaded => f.write_str(
                "the transaction's lane is overloaded with calls that nobody awaits any more",
            ),
            Self::Invalid(why) => f.write_str(why),
            Self::Io(error) => write!(f, "could not start a worker thread: {error}"),
        }
    }
}

impl std::error::Error for Error {}

impl Error {
    #[cold]
    pub(crate) fn forked() -> Self {
        Self::Invalid(
            "the executor's workers did not survive `fork`: \
             fork before the process first uses keylane, or call `exec` in the child"
                .into(),
        )
    }
}

/// What a caught panic said.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Panic {
    message: Box<str>,
}

impl Panic {
    pub(crate) fn new(message: &str) -> Self {
        Self {
            message: message.into(),
        }
    }

    /// The panic's message.
    pub fn message(&self) -> &str {
        &self.message
    }

    #[cold]
    fn from_payload(payload: Box<dyn Any + Send>) -> Self {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let text = text.or_else(|| payload.downcast_ref::<&str>().copied());
        let panic = Self::new(text.unwrap_or("a value that is not text"));
        // The payload's destructor is the user's code too.
        if let Err(second) = catch_unwind(AssertUnwindSafe(|| drop(payload))) {
            mem::forget(second);
        }
        panic
    }
}

impl fmt::Display for Panic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

/// Runs a user's code, and turns its panic into a value.
#[inline]
pub(crate) fn contain<R>(code: impl FnOnce() -> R) -> Result<R, Panic> {
    catch_unwind(AssertUnwindSafe(code)).map_err(Panic::from_payload)
}

/// Runs library code that must not unwind, as when other threads borrow from this thread's stack. A
/// panic aborts the process, so `code` has to contain the panics of users' code.
pub(crate) fn without_unwinding<R>(code: impl FnOnce() -> R) -> R {
    contain(code).unwrap_or_else(|_| std::process::abort())
}

/// What a transaction's body, and every operation in it, returns.
pub type TxResult<T> = Result<T, TxError>;

/// A signal that the running attempt must stop. Pass it up with `?`.
///
/// Any standard error converts into one, and then aborts the transaction with that error. For a
/// text or a boxed error, see [`new`](Self::new).
pub struct TxError(
    /// `None` when the cause is recorded in the `Tx`, where a body cannot ignore it.
    Option<Box<Reason>>,
);

impl TxError {
    pub(crate) const STOP: Self = Self(None);

    /// An error that aborts the transaction with `reason`, which may also be a text or a boxed
    /// error. Those two cannot be converted by `?` alone.
    ///
    /// ```
    /// use keylane::{atomically, TxError, TxHashMap};
    ///
    /// let prices = TxHashMap::<u64, u64>::new();
    /// let price = atomically(|tx| prices.get(tx, &7)?.ok_or("no such item").map_err(TxError::new));
    /// assert_eq!(price.unwrap_err().to_string(), "the transaction aborted: no such item");
    /// ```
    #[cold]
    pub fn new(reason: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Self(Some(Box::new(reason.into())))
    }

    #[cold]
    pub(crate) fn into_reason(self) -> Reason {
        match self.0 {
            Some(reason) => *reason,
            None => "the body returned a `TxError` that belongs to another attempt".into(),
        }
    }
}

impl<E: std::error::Error + Send + Sync + 'static> From<E> for TxError {
    #[cold]
    fn from(error: E) -> Self {
        Self(Some(Box::new(Box::new(error))))
    }
}

impl fmt::Debug for TxError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Some(reason) => f.debug_tuple("TxError").field(reason).finish(),
            None => f.write_str("TxError(the attempt must stop; pass this up with `?`)"),
        }
    }
}
