//! The source keeps the layers and the bound on `unsafe` that docs/architecture.md states.

use std::path::{Path, PathBuf};

/// Each folder of `src` imports only those before it.
const LAYERS: [&str; 18] = [
    "runtime",
    "mesh",
    "geometry",
    "parallel",
    "field",
    "problem",
    "surface",
    "operator",
    "scheme",
    "multigrid",
    "direct",
    "iteration",
    "particles",
    "regrid",
    "output",
    "solver",
    "kick",
    "ffi",
];

const MOST_FILES_WITH_UNSAFE: usize = 25;

fn source() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path())
}

fn files_in(folder: &Path) -> Vec<PathBuf> {
    entries(folder).flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect()
}

/// The lines of a file that are neither comments nor its unit tests.
fn code_of(file: &Path) -> String {
    let text = std::fs::read_to_string(file).unwrap();
    let product = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    Vec::from_iter(product.lines().filter(|line| !line.trim_start().starts_with("//"))).join("\n")
}

#[test]
fn no_layer_imports_a_later_one() {
    for folder in entries(&source()).filter(|path| path.is_dir()) {
        let place = LAYERS.iter().position(|layer| folder.ends_with(layer)).expect("every folder is a layer");
        for file in files_in(&folder).into_iter().filter(|file| !file.ends_with("tests.rs")) {
            let code = code_of(&file);
            for later in &LAYERS[place + 1..] {
                assert!(!code.contains(&format!("crate::{later}")), "{file:?} imports {later}");
            }
            // The crate's root exports names of every layer.
            let mut paths = code.split("crate::").skip(1);
            let uses_root = paths.any(|path| path.starts_with(|first: char| first == '{' || first.is_uppercase()));
            assert!(folder.ends_with("ffi") || !uses_root, "{file:?} imports from the crate's root");
        }
    }
}

#[test]
fn few_files_outside_the_c_api_have_unsafe_code() {
    let outside = files_in(&source()).into_iter().filter(|file| !file.starts_with(source().join("ffi")));
    let with_unsafe = Vec::from_iter(outside.filter(|file| code_of(file).contains("unsafe ")));
    assert!(!with_unsafe.is_empty() && with_unsafe.len() <= MOST_FILES_WITH_UNSAFE, "{with_unsafe:#?}");
}
