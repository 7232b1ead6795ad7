//! Nested transactions, after Otello (Zhao et al., OOPSLA 2013).

pub(super) mod finish;
pub(super) mod parallel;
