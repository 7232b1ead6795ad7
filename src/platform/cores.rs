//! How many threads can run at once.

use std::num::NonZero;
use std::sync::LazyLock;

/// As it was at the first call. It sizes the structures that threads share.
pub(crate) fn cores() -> usize {
    static CORES: LazyLock<usize> =
        LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZero::get));
    *CORES
}
