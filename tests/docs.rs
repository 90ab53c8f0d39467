//! What the manual promises about the code and its tests.

use std::path::{Path, PathBuf};

#[test]
fn every_row_of_the_porting_guide_names_a_test_that_exists() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let guide = std::fs::read_to_string(root.join("docs/porting.md")).unwrap();
    let lines: Vec<_> = guide.lines().collect();
    let is_rule = |line: &str| line.starts_with("| --") || line.starts_with("|--");
    let rows: Vec<_> = lines
        .windows(2)
        .filter(|pair| pair[0].starts_with('|') && !is_rule(pair[0]) && !is_rule(pair[1]))
        .map(|pair| pair[0])
        .collect();
    assert!(rows.len() >= 40);
    for row in rows {
        let cited: Vec<_> =
            row.rsplit('|').nth(1).unwrap().split('`').filter_map(|word| word.split_once("::")).collect();
        assert!(!cited.is_empty(), "{row}");
        for (module, test) in cited {
            let source = std::fs::read_to_string(root.join(format!("tests/{module}.rs"))).unwrap();
            assert!(source.contains(&format!("fn {test}(")), "{module}::{test}");
        }
    }
}

/// Each may import only those after it.
const MODULES: &str = "cli author demo server http access account admin oauth login exchange deployment plugins \
    services standing sessions users outbox monitoring config keys store request outbound identity base";

fn sources(path: &Path) -> Vec<PathBuf> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.with_extension("rs")].into_iter().filter(|path| path.exists()).collect(),
    }
}

/// The same within `plugins`.
const PLUGIN_MODULES: &str = "registry load runtime hooks plugin sandbox compiled script capabilities call bindings \
    bundled installed manifest files templates activity log seam caller contexts budget json code_cache ticker";

#[test]
fn imports_within_the_plugin_host_point_one_way() {
    let (folder, modules) = (
        Path::new(env!("CARGO_MANIFEST_DIR")).join("host/plugins"),
        Vec::from_iter(PLUGIN_MODULES.split(' ')),
    );
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), modules.len() + 1);
    for (rank, module) in modules.iter().enumerate() {
        for file in sources(&folder.join(module)) {
            let source = std::fs::read_to_string(&file).unwrap().replace("use super::*;", "");
            let is_nested = file.parent() != Some(&folder) && !file.ends_with("mod.rs");
            let paths = source
                .split("crate::plugins::")
                .skip(1)
                .chain(source.split("super::").skip(1).filter(|_| !is_nested));
            for name in paths.map(|rest| {
                rest.split(|letter: char| !letter.is_alphabetic() && letter != '_').next().unwrap()
            }) {
                assert!(modules[rank..].contains(&name), "{} imports {name:?}", file.display());
            }
        }
    }
}

#[test]
fn a_request_finds_clients_through_one_interface() {
    for module in "http access account oauth login exchange".split(' ') {
        for file in sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("host").join(module)) {
            let source: String = std::fs::read_to_string(&file).unwrap().split_whitespace().collect();
            assert!(
                !source.contains("document.clients") && !source.contains("document().clients"),
                "{}",
                file.display()
            );
        }
    }
}

#[test]
fn imports_point_one_way() {
    let (host, modules) =
        (Path::new(env!("CARGO_MANIFEST_DIR")).join("host"), Vec::from_iter(MODULES.split(' ')));
    let declared = std::fs::read_to_string(host.join("lib.rs")).unwrap();
    assert_eq!(declared.matches("mod ").count(), modules.len());
    for (rank, module) in modules.iter().enumerate() {
        let files = sources(&host.join(module));
        assert!(!files.is_empty(), "{module}");
        for file in files {
            let source = std::fs::read_to_string(&file).unwrap();
            let imported = source.split("crate::").skip(1).flat_map(|rest| match rest.strip_prefix('{') {
                Some(group) => group.split('}').next().unwrap().split(',').collect(),
                None => vec![rest],
            });
            for name in
                imported.filter_map(|path| path.trim().split(|letter: char| !letter.is_alphabetic()).next())
            {
                assert!(!modules[..rank].contains(&name), "{} imports {name}", file.display());
            }
            for (library, owner) in
                [("wasmtime::", "plugins"), ("sled::", "store"), ("tokio_postgres::", "store")]
            {
                assert!(*module == owner || !source.contains(library), "{} names {library}", file.display());
            }
        }
    }
}
