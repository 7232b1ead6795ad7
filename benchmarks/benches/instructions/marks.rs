//! Functions that do nothing, whose calls `sharing.c` recognizes by name.

macro_rules! mark {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[inline(never)]
        #[unsafe(export_name = concat!("keylane_mark_", stringify!($name)))]
        pub(crate) extern "C" fn $name() {
            // The name keeps the compiler from merging these functions into one.
            std::hint::black_box(stringify!($name));
        }
    };
}

mark! {
    /// The warm-up is over.
    start
}
mark! {
    /// The last pass is over.
    stop
}
mark! {
    /// This thread is about to queue a transaction.
    submit
}
mark! {
    /// This thread is about to run a transaction's body.
    body
}
