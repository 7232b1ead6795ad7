//! The files in bench-results/: each result with what produced it.

use std::path::{Path, PathBuf};
use std::{env, fs, io, thread};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::options::Options;
use crate::{huge_pages, provenance};

const FORMAT: u32 = 1;

/// What produced a result.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Origin {
    /// The command, as it was at that commit.
    pub command: String,
    /// The processor, its cores and the operating system.
    pub hardware: String,
    /// What `rustc --version` printed.
    pub compiler: String,
    /// The short hash, and whether the tree differed from it.
    pub commit: String,
    /// `GLIBC_TUNABLES`, which decides whether `malloc` asks for huge pages.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub glibc_tunables: Option<String>,
    /// The kernel's mode: `always`, `madvise` or `never`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub transparent_huge_pages: Option<String>,
}

impl Origin {
    fn of_this_run(program: &str) -> Self {
        let package = env!("CARGO_PKG_NAME");
        let arguments = env::args().skip(1).filter(|argument| argument != "--bench");
        let arguments = arguments.collect::<Vec<_>>().join(" ");
        let model = provenance::processor().unwrap_or_else(|| env::consts::ARCH.into());
        let cores = thread::available_parallelism().map_or(1, usize::from);
        let unknown = || "unknown".into();
        Self {
            command: format!("cargo bench -p {package} --bench {program} -- {arguments}"),
            hardware: format!("{model}, {cores} cores, {}", env::consts::OS),
            compiler: provenance::compiler().unwrap_or_else(unknown),
            commit: provenance::commit().unwrap_or_else(unknown),
            glibc_tunables: huge_pages::glibc_tunables(),
            transparent_huge_pages: huge_pages::kernel_mode(),
        }
    }
}

/// A stored result.
#[derive(Debug, Serialize, Deserialize)]
pub struct Recorded<T> {
    /// What produced it.
    #[serde(flatten)]
    pub origin: Origin,
    /// What was measured.
    #[serde(flatten)]
    pub result: T,
}

#[derive(Serialize, Deserialize)]
struct File<T> {
    format: u32,
    results: Vec<Recorded<T>>,
}

fn path(file: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("bench-results");
    folder.join(file)
}

/// The stored results, or none if there is no such file.
pub fn load<T: DeserializeOwned>(file: &str) -> io::Result<Vec<Recorded<T>>> {
    let text = match fs::read_to_string(path(file)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        text => text?,
    };
    let unusable = |why: String| io::Error::other(format!("bench-results/{file}: {why}"));
    let stored: File<T> = serde_json::from_str(&text).map_err(|why| unusable(why.to_string()))?;
    if stored.format != FORMAT {
        return Err(unusable(format!("unknown format {}", stored.format)));
    }
    Ok(stored.results)
}

/// Under `--save`, stores `result` in place of the one with its name, and keeps the others. The
/// file has the program's name.
pub fn save<T: Serialize + DeserializeOwned, Name: PartialEq>(
    result: T,
    name: impl Fn(&T) -> Name,
    options: &Options,
) -> io::Result<()> {
    if !options.save {
        return Ok(());
    }
    let file = &format!("{}.json", options.program);
    let mut results = load::<T>(file)?;
    let origin = Origin::of_this_run(options.program);
    let same = |old: &&mut Recorded<T>| name(&old.result) == name(&result);
    match results.iter_mut().find(same) {
        Some(old) => *old = Recorded { origin, result },
        None => results.push(Recorded { origin, result }),
    }
    let format = FORMAT;
    write(
        file,
        &(serde_json::to_string_pretty(&File { format, results })? + "\n"),
    )
}

/// Replaces a file whole, or not at all.
pub fn write(file: &str, text: &str) -> io::Result<()> {
    fs::create_dir_all(path(""))?;
    let draft = path(&format!("{file}.part"));
    fs::write(&draft, text)?;
    fs::rename(draft, path(file))
}
