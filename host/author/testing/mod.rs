//! `portico plugin test`: plays an author's scenarios against a real server that lives in this process and
//! listens nowhere.

mod acts;
mod browser;
mod checks;
mod mocks;
mod play;
mod scenario;
mod stage;

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use serde::Serialize;

use self::scenario::Suite;
use self::stage::Stage;
use super::Project;

const ENDING: &str = ".test.toml";

#[derive(Serialize)]
pub struct Verdict {
    pub file: PathBuf,
    pub name: String,
    /// What was not as expected.
    pub failures: Vec<String>,
    /// What the plugin logged.
    pub log: Vec<String>,
}

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let entries =
        [folder.to_owned(), folder.join("tests")].into_iter().flat_map(std::fs::read_dir).flatten().flatten();
    let mut files: Vec<_> =
        entries.map(|entry| entry.path()).filter(|path| path.to_string_lossy().ends_with(ENDING)).collect();
    files.sort();
    files
}

/// Plays the scenarios of a folder, or of one file, whose names hold `filter`.
pub async fn test(path: &Path, filter: &str) -> anyhow::Result<Vec<Verdict>> {
    let (folder, files) = match path.is_file() {
        true => (crate::base::files::folder_of(path), vec![path.into()]),
        false => (path, files_in(path)),
    };
    ensure!(
        !files.is_empty(),
        "{} holds no file whose name ends in {ENDING}; `portico plugin new DIR --script` writes an example",
        path.display()
    );
    let mut verdicts = Vec::new();
    for file in files {
        let in_file = || format!("in {}", file.display());
        let mut suite = Suite::read(&file).with_context(in_file)?;
        suite.scenarios.retain(|scenario| scenario.name.contains(filter));
        if suite.scenarios.is_empty() {
            continue;
        }
        let named = suite.plugin.as_ref().map(|plugin| crate::base::files::folder_of(&file).join(plugin));
        let project = Project::open(named.as_deref().unwrap_or(folder)).with_context(in_file)?;
        let stage = Stage::set(&project, &suite).await.with_context(in_file)?;
        for scenario in &suite.scenarios {
            let (failures, log) = stage.play(&suite, scenario).await.with_context(in_file)?;
            verdicts.push(Verdict { file: file.clone(), name: scenario.name.clone(), failures, log });
        }
    }
    ensure!(!verdicts.is_empty(), "no scenario has `{filter}` in its name");
    Ok(verdicts)
}
