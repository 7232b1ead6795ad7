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
    /// The commands may differ, since filters do not change what a row measures.
    fn is_repeated_by(&self, later: &Self) -> bool {
        let command = later.command.clone();
        *later
            == Self {
                command,
                ..self.clone()
            }
    }

    fn of_this_run(program: &str) -> Self {
        let package = env!("CARGO_PKG_NAME");
        let arguments = env::args().skip(1).filter(|argument| argument != "--bench");
        let arguments = arguments.collect::<Vec<_>>().join(" ");
        let model = provenance::processor().unwrap_or_else(|| env::consts::ARCH.into());
        let cores = thread::available_parallelism().map_or(1, usize::from);
        let features = if cfg!(feature = "databases") {
            "rivals,databases"
        } else {
            "rivals"
        };
        let unknown = || "unknown".into();
        Self {
            command: format!(
                "cargo bench -p {package} -F {features} --bench {program} -- {arguments}"
            ),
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

#[derive(Deserialize)]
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

/// Under `--save`, stores `result` in place of the one with its name, and keeps the others.
pub fn save<T: Serialize + DeserializeOwned, Name: PartialEq>(
    result: T,
    name: impl Fn(&T) -> Name,
    options: &Options,
) -> io::Result<()> {
    save_among_latest(1, result, name, options)
}

/// Like [`save`], but keeps the latest `kept` results of that name that have one origin.
pub(crate) fn save_among_latest<T: Serialize + DeserializeOwned, Name: PartialEq>(
    kept: usize,
    result: T,
    name: impl Fn(&T) -> Name,
    options: &Options,
) -> io::Result<()> {
    if !options.save {
        return Ok(());
    }
    let file = &format!("{}.json", options.file);
    let mut results = load::<T>(file)?;
    let origin = Origin::of_this_run(options.program);
    add(&mut results, Recorded { origin, result }, kept, name);
    write(file, &encode(&results)?)
}

/// Results of one name stay together, oldest first, in the place that the name already has.
fn add<T, Name: PartialEq>(
    results: &mut Vec<Recorded<T>>,
    new: Recorded<T>,
    kept: usize,
    name: impl Fn(&T) -> Name,
) {
    let is_namesake = |old: &Recorded<T>| name(&old.result) == name(&new.result);
    let place = results
        .iter()
        .position(is_namesake)
        .unwrap_or(results.len());
    let namesakes = results.extract_if(.., |old| is_namesake(old));
    let mut runs = Vec::from_iter(namesakes.filter(|old| old.origin.is_repeated_by(&new.origin)));
    runs.push(new);
    let surplus = runs.len().saturating_sub(kept);
    results.splice(place..place, runs.drain(surplus..));
}

/// A line for each result keeps the files short, and their differences readable.
fn encode<T: Serialize>(results: &[Recorded<T>]) -> serde_json::Result<String> {
    let lines = results.iter().map(serde_json::to_string);
    let lines = lines.collect::<Result<Vec<_>, _>>()?.join(",\n");
    Ok(format!(
        "{{\"format\":{FORMAT},\"results\":[\n{lines}\n]}}\n"
    ))
}

/// Replaces a file whole, or not at all.
pub fn write(file: &str, text: &str) -> io::Result<()> {
    fs::create_dir_all(path(""))?;
    let draft = path(&format!("{file}.part"));
    fs::write(&draft, text)?;
    fs::rename(draft, path(file))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[derive(Debug, Serialize, Deserialize)]
    struct Run {
        name: char,
        number: u32,
    }

    /// As files were before they recorded huge pages.
    fn run(name: char, number: u32, commit: &str) -> Recorded<Run> {
        let stored = json!({
            "command": number.to_string(), "hardware": "", "compiler": "", "commit": commit,
            "name": name, "number": number,
        });
        serde_json::from_value(stored).unwrap()
    }

    #[test]
    fn the_latest_runs_of_one_origin_are_kept_in_place() {
        let mut results = vec![run('a', 0, "old"), run('b', 9, "old")];
        let mut numbers_after = |new| {
            add(&mut results, new, 3, |run| run.name);
            let stored: File<Run> = serde_json::from_str(&encode(&results).unwrap()).unwrap();
            Vec::from_iter(stored.results.iter().map(|run| run.result.number))
        };
        assert_eq!(numbers_after(run('a', 1, "new")), [1, 9]);
        assert_eq!(numbers_after(run('a', 2, "new")), [1, 2, 9]);
        assert_eq!(numbers_after(run('a', 3, "new")), [1, 2, 3, 9]);
        assert_eq!(numbers_after(run('a', 4, "new")), [2, 3, 4, 9]);
        let mut other_pages = run('a', 5, "new");
        other_pages.origin.transparent_huge_pages = Some("never".into());
        assert_eq!(numbers_after(other_pages), [5, 9]);
    }
}
