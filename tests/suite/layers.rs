//! The library's layers are those of the table in `docs/architecture.md`.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

const FILES_MAX: usize = 14;

fn read(path: impl AsRef<Path>) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap()
}

/// Each top module's row, from the top.
fn rows() -> BTreeMap<String, usize> {
    let page = read("docs/architecture.md");
    let table = page
        .split("## Layers")
        .nth(1)
        .unwrap()
        .split("\n## ")
        .next()
        .unwrap();
    let cells = table
        .lines()
        .filter_map(|line| line.strip_prefix("| `")?.split('|').next());
    let names =
        |(row, cell): (usize, &str)| Vec::from_iter(words(cell).map(|name| (name.into(), row)));
    cells.enumerate().flat_map(names).collect()
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|letter: char| !letter.is_alphanumeric() && letter != '_')
        .filter(|word| !word.is_empty())
}

/// The module behind each name that `lib.rs` exports.
fn exports() -> BTreeMap<String, String> {
    let root = read("src/lib.rs");
    let statements = root
        .split("\npub use ")
        .skip(1)
        .map(|rest| rest.split(';').next().unwrap());
    let names = |statement: &str| {
        let (module, last) = (
            words(statement).next().unwrap(),
            statement.rsplit("::").next().unwrap(),
        );
        Vec::from_iter(words(last).map(|name| (name.into(), module.into())))
    };
    statements.flat_map(names).collect()
}

/// The first name after each `crate::` in the code of `source`, or each name in its braces.
fn imports(source: &str) -> Vec<String> {
    let code = source.split("\nmod tests {").next().unwrap().lines();
    let code = String::from_iter(code.filter(|line| !line.trim_start().starts_with("//")));
    let names = |path: &str| match path.strip_prefix('{') {
        Some(group) => Vec::from_iter(words(group.split('}').next().unwrap()).map(String::from)),
        None => Vec::from_iter(words(path).take(1).map(String::from)),
    };
    code.split("crate::").skip(1).flat_map(names).collect()
}

fn sources(folder: &Path, found: &mut Vec<PathBuf>) {
    let paths = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let (folders, files): (Vec<_>, Vec<_>) = paths.partition(|path| path.is_dir());
    assert!(
        files.len() <= FILES_MAX,
        "{} has {} files",
        folder.display(),
        files.len()
    );
    found.extend(files);
    folders.iter().for_each(|folder| sources(folder, found));
}

#[test]
fn no_import_points_upwards_and_no_folder_is_crowded() {
    let (rows, exports, mut files) = (rows(), exports(), Vec::new());
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    sources(&root, &mut files);
    for file in files.iter().filter(|file| !file.ends_with("lib.rs")) {
        let path = file.strip_prefix(&root).unwrap().to_str().unwrap();
        let (own, source) = (words(path).next().unwrap(), read(file));
        assert!(
            !source.contains("super::super"),
            "{path} hides where an import leads"
        );
        for name in imports(&source) {
            let module = exports.get(&name).unwrap_or(&name);
            let row = |module: &str| {
                *rows
                    .get(module)
                    .unwrap_or_else(|| panic!("`{module}` has no row"))
            };
            assert!(
                module == own || row(module) > row(own),
                "{path} imports `{name}` from `{module}`"
            );
        }
    }
}

#[test]
fn imports_are_found_in_groups_and_in_expressions_but_not_in_comments() {
    let source = "use crate::{\n A,\n b,\n};\n// crate::c\nfn f() { crate::d::e() }";
    assert_eq!(imports(source), ["A", "b", "d"]);
}
