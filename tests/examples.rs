//! The example scripts, which the manual and the porting guide point to.

use std::process::Command;

use crate::support::*;

#[test]
fn every_example_script_passes_its_scenarios() {
    let folders =
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/plugins/examples/scripts")).unwrap();
    let folders: Vec<_> = folders.map(|entry| entry.unwrap().path()).filter(|path| path.is_dir()).collect();
    assert!(folders.len() >= 3);
    for folder in folders {
        let mut command = Command::new(env!("CARGO_BIN_EXE_portico"));
        succeeds(
            command.args(["plugin", "test"]).arg(folder).env("XDG_CACHE_HOME", env!("CARGO_TARGET_TMPDIR")),
        );
    }
}

#[test]
fn the_cookbook_prints_and_links_only_tested_scripts() {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR"));
    let cookbook = std::fs::read_to_string(root.join("docs/cookbook.md")).unwrap();
    let links = cookbook.split("](../plugins/examples/scripts/").skip(1);
    let names: Vec<_> = links.map(|rest| rest.split([')', '/']).next().unwrap()).collect();
    let script =
        |name| std::fs::read_to_string(root.join(format!("plugins/examples/scripts/{name}/{name}.js")));
    let scripts: Vec<_> =
        names.iter().filter(|name| !name.is_empty()).map(|name| script(name).unwrap()).collect();
    let printed: Vec<_> =
        cookbook.split("```js\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    assert!(scripts.len() >= 12 && printed.len() >= 8);
    for source in printed {
        assert!(scripts.iter().any(|script| script == source), "no example is:\n{source}");
    }
}
