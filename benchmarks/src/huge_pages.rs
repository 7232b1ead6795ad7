//! Huge pages for the rivals, and a count of keylane's. It asks the kernel for them itself, and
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

/// What a large `TxHashMap` has mapped and touched, which the allocator does not see: the resident
/// part of the mappings that ask for huge pages, but for the heaps. Only Linux has any.
pub fn mapped_bytes() -> usize {
    let mappings = fs::read_to_string("/proc/self/smaps").unwrap_or_default();
    let (mut total, mut resident, mut is_heap) = (0, 0, false);
    for line in mappings.lines() {
        let mut words = line.split_whitespace();
        match words.next() {
            Some("Rss:") => resident = words.next().map_or(0, |kb| kb.parse().expect("a size")),
            Some("VmFlags:") => {
                // glibc's other heaps have no name, but are the ones that reserve no swap space.
                let is_heap = std::mem::take(&mut is_heap) || line.contains(" nr");
                let counts = !is_heap && line.contains(" hg");
                total += if counts { 1_024 * resident } else { 0 };
            }
            _ => is_heap |= line.ends_with("[heap]"),
        }
    }
    total
}
