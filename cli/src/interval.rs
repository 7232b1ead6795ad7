//! 95% confidence intervals. They are the ones by which the paper's claims are judged.

pub(crate) use keylane_dictionary_benches::experiment::Interval;
