//! Huge pages for every contender. keylane asks the kernel for them under its large blocks, and
//! `malloc` does not.

use std::{env, fs};

const VARIABLE: &str = "GLIBC_TUNABLES";

/// glibc reads its tunables only as a process starts, so this starts the program anew with the
/// setting added. A setting that the caller has made, either way, is left alone.
pub(crate) fn enable_for_malloc() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        use std::os::unix::process::CommandExt;
        use std::process::Command;

        let tunables = match glibc_tunables() {
            Some(given) if given.contains("glibc.malloc.hugetlb=") => return,
            Some(given) => format!("{given}:glibc.malloc.hugetlb=1"),
            None => "glibc.malloc.hugetlb=1".into(),
        };
        let program = env::current_exe().expect("the program has a path");
        let error = Command::new(program)
            .args(env::args_os().skip(1))
            .env(VARIABLE, tunables)
            .exec();
        panic!("cannot start again with {VARIABLE} set: {error}");
    }
}

pub(crate) fn glibc_tunables() -> Option<String> {
    env::var(VARIABLE).ok().filter(|given| !given.is_empty())
}

/// The file lists every mode, with the chosen one in brackets.
pub(crate) fn kernel_mode() -> Option<String> {
    let modes = fs::read_to_string("/sys/kernel/mm/transparent_hugepage/enabled").ok()?;
    Some(modes.split_once('[')?.1.split_once(']')?.0.to_owned())
}
