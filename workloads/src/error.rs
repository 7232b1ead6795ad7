//! Why a program gave no result, or a wrong one.

use std::fmt;

/// Why a program gave no result, or why its result was rejected.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// The program cannot be run on this input with these settings.
    Invalid(String),
    /// A check found this fault in a result.
    Wrong(String),
    /// The executor failed.
    Executor(keylane::Error),
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Invalid(why) => f.write_str(why),
            Self::Wrong(fault) => write!(f, "the result is wrong: {fault}"),
            Self::Executor(error) => error.fmt(f),
        }
    }
}

impl std::error::Error for Error {}

impl From<keylane::Error> for Error {
    fn from(error: keylane::Error) -> Self {
        Self::Executor(error)
    }
}

/// Returns [`Error::Wrong`] with a formatted message unless the condition holds.
macro_rules! require {
    ($holds:expr, $($fault:tt)+) => {
        let holds: bool = $holds;
        if !holds {
            return Err($crate::Error::Wrong(format!($($fault)+)));
        }
    };
}
pub(crate) use require;
