//! What the manual promises about the tests.

use std::path::Path;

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
