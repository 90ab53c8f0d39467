//! What each release offers, which no later commit may take away or change. Additions are free.
//!
//! A release has a folder in `tests/fixtures/released`, whose files never change. Each test lists
//! facts about the present binary, one to a line, and looks for the release's lines among them.
//! For a new release, copy the latest folder without its `facts`, add what is new to its
//! configuration, users and plugin, run these tests, and take `facts` from `target/tmp/released`.

mod api;
mod commands;
mod configuration;
mod facts;
mod output;
mod plugin;
mod schema;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use portico::base::secret::Digest;

use self::facts::Facts;
use crate::support::*;

const FROZEN: [(&str, &str); 1] = [("7931287", "551be96902c0")];
/// What a release's `portico.toml` gives in each form of a secret.
const SECRET: &str = "a-secret-for-tests";

struct Release {
    name: String,
    folder: PathBuf,
}

fn releases() -> Vec<Release> {
    let folders = entries(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/released"));
    let release =
        |folder: PathBuf| Release { name: folder.file_name().unwrap().to_str().unwrap().into(), folder };
    folders.into_iter().map(release).collect()
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    let mut entries: Vec<_> = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    entries.sort();
    entries
}

impl Release {
    fn read(&self, file: &str) -> String {
        std::fs::read_to_string(self.folder.join(file)).unwrap_or_default()
    }

    fn toml(&self, file: &str) -> Value {
        toml::from_str(&self.read(file)).unwrap()
    }

    /// The real binary on the release's `portico.toml`, but for `[server]`.
    async fn server(&self) -> Portico {
        let setup = Setup::new().instead(self.toml("portico.toml"));
        std::fs::copy(self.folder.join("secret.txt"), setup.path("secret.txt")).unwrap();
        std::fs::copy(component("idle"), setup.path("own.wasm")).unwrap();
        setup.spawn_bare(&format!("export RELEASED_SECRET={SECRET}")).await
    }

    #[track_caller]
    fn is_kept_by(&self, topic: &str, present: &Facts) {
        let file = format!("facts/{topic}.txt");
        let listing = Path::new(env!("CARGO_TARGET_TMPDIR")).join("released").join(&self.name).join(&file);
        std::fs::create_dir_all(listing.parent().unwrap()).unwrap();
        std::fs::write(&listing, present.to_string()).unwrap();
        let (name, listing, released) = (&self.name, listing.display(), self.read(&file));
        assert!(!released.is_empty(), "release {name} has no {file}; copy {listing}");
        let breaks = present.breaks(&released).join("\n");
        assert!(
            breaks.is_empty(),
            "this breaks release {name}:\n{breaks}\nThe present facts are in {listing}"
        );
    }
}

fn digest(path: &Path) -> Digest {
    if path.is_file() {
        return Digest::of(std::fs::read(path).unwrap());
    }
    let line = |entry: &PathBuf| format!("{} {}\n", entry.file_name().unwrap().display(), digest(entry));
    Digest::of(entries(path).iter().map(line).collect::<String>())
}

#[test]
fn nobody_has_edited_a_release() {
    let found: BTreeMap<_, _> =
        releases().into_iter().map(|release| (release.name, digest(&release.folder).short())).collect();
    let frozen = BTreeMap::from(FROZEN.map(|(name, digest)| (name.into(), digest.into())));
    assert_eq!(found, frozen, "undo the change in tests/fixtures/released, or list a new release in FROZEN");
}
