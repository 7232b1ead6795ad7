//! Misuse that must not compile. Each program is beside the errors that it must give.
//!
//! If a new compiler words them differently, run with `TRYBUILD=overwrite` and read the change.

#[test]
fn misuse_does_not_compile() {
    trybuild::TestCases::new().compile_fail("programs/*.rs");
}
