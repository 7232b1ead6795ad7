//! The dictionaries and experiments of the key-based executor paper.

#![forbid(unsafe_code)]
