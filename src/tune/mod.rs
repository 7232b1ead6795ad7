//! Finds a good key function and scheduler for your own transactions.
//!
//! A [`Comparison`] *measures* them on this machine. A [`Tuner`] *models* an executor of any size,
//! the same way every time. For that, record a sample once, and try candidates on it:
//!
//! ```
//! use keylane::tune::{Recording, Tuner};
//! use keylane::{Key, TxArray};
//!
//! let balances = TxArray::from_fn(1_000, |_| 0);
//! let deposits: Vec<usize> = (0..30_000).map(|n| n * 7 % 1_000).collect();
//! let recording = Recording::of(&deposits, |&account, tx| balances.modify(tx, account, |b| *b += 1))?;
//!
//! let report = Tuner::new(&deposits, &recording)
//!     .key_function("constant", |_| Key::CONSTANT)
//!     .key_function("account", |&account| balances.key_of(account))
//!     .run(8)?;
//! assert_eq!(report.recommended().key_function, "account");
//! # Ok::<(), keylane::Error>(())
//! ```
//!
//! [`Key`](crate::Key) has the ready-made functions, and [`LearnedKeys`] one that is learned.
//! For a trace too long to keep, feed a [`Model`] as you read.

mod comparison;
mod learned;
mod model;
mod recording;
mod report;
mod tuner;

pub use comparison::Comparison;
/// For the paper's experiment, which is released with this crate. It is not part of the API.
#[doc(hidden)]
pub use comparison::interval as __interval;
pub use comparison::report::{ComparisonReport, Row};
pub use comparison::run::Run;
pub use learned::LearnedKeys;
pub use model::{Model, Score};
pub use recording::{Access, Recording};
pub use report::{Candidate, Report};
pub use tuner::Tuner;
