//! The components that ship inside the binary. They load and run as any other does, but each comes with
//! its description, so that it need not be compiled until something runs it.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use super::manifest::{Description, Hook};
use crate::base::secret::Digest;

macro_rules! components {
    ($($name:literal),*) => {
        &[$((
            $name,
            include_bytes!(concat!(env!("PORTICO_COMPONENTS"), "/plugins/dist/", $name, ".wasm")),
            include_str!(concat!(env!("PORTICO_COMPONENTS"), "/plugins/dist/", $name, ".json")),
        )),*]
    };
}

const EMBEDDED: &[(&str, &[u8], &str)] = components![
    "password",
    "otp",
    "claims",
    "backchannel",
    "tenant-picker",
    "adaptive",
    "passkey",
    "delivered-code",
    "upstream",
    "webhook"
];

static ALL: LazyLock<Vec<Bundled>> = LazyLock::new(|| {
    let read = |&(name, component, description): &(_, &'static [u8], _)| {
        let digest = Digest::of(component);
        let description =
            serde_json::from_str(description).ok().filter(|it: &Description| it.digest == digest);
        Bundled { name, component, digest, description }
    };
    EMBEDDED.iter().map(read).collect()
});

pub struct Bundled {
    pub name: &'static str,
    pub component: &'static [u8],
    pub digest: Digest,
    /// Under an empty config. The binary that builds the components may have none.
    pub description: Option<Description>,
}

impl Bundled {
    pub fn is_listener(&self) -> bool {
        self.description.as_ref().is_some_and(|it| it.hooks.contains(&Hook::Event))
    }

    pub fn terms(&self) -> BTreeSet<String> {
        self.description.as_ref().map(Description::terms).unwrap_or_default()
    }
}

pub fn all() -> &'static [Bundled] {
    &ALL
}

pub fn with_digest(digest: Digest) -> Option<&'static Bundled> {
    ALL.iter().find(|bundled| bundled.digest == digest)
}

pub fn is_bundled(name: &str) -> bool {
    EMBEDDED.iter().any(|(bundled, ..)| *bundled == name)
}
