//! A component that is compiled and linked, and whose hooks are known.

use std::fmt;

use serde::{Deserialize, Serialize};
use wasmtime::component::{Component, InstancePre};

use super::Runtime;
use super::bindings::{WIT_VERSION, guest};
use super::call::Call;
use crate::base::secret::Digest;

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    clap::ValueEnum,
    utoipa::ToSchema,
)]
#[serde(rename_all = "kebab-case")]
pub enum Hook {
    PersonAuthentication,
    Ropc,
    UpdateToken,
}

impl fmt::Display for Hook {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::PersonAuthentication => "person-authentication",
            Self::Ropc => "ropc",
            Self::UpdateToken => "update-token",
        })
    }
}

pub struct Compiled {
    pub digest: Digest,
    /// The version of `portico:plugin` that it was built for.
    pub wit_version: String,
    pub linked: InstancePre<Call>,
    pub descriptor: guest::descriptor::GuestIndices,
    pub person_authentication: Option<guest::person_authentication::GuestIndices>,
    pub ropc: Option<guest::ropc::GuestIndices>,
    pub account: Option<guest::account::GuestIndices>,
    pub update_token: Option<guest::update_token::GuestIndices>,
}

impl Compiled {
    /// Blocks while it compiles. The error is a sentence for the operator.
    pub fn new(runtime: &Runtime, bytes: &[u8]) -> Result<Self, String> {
        check_header(bytes)?;
        let digest = Digest::of(bytes);
        let component = runtime
            .code
            .component(&runtime.engine, digest, bytes)
            .map_err(|error| format!("the component is not valid: {error:#}"))?;
        let wit_version = check_wit_version(runtime, &component)?;
        let linked = runtime.linker.instantiate_pre(&component).map_err(|error| {
            format!("it imports what Portico does not offer, which is its own WIT and WASI 0.2 without HTTP: {error:#}")
        })?;
        let compiled = Self {
            digest,
            wit_version,
            descriptor: guest::descriptor::GuestIndices::new(&linked).map_err(
                |_| "it does not export `portico:plugin/descriptor`; build it with the SDK's `export!`",
            )?,
            person_authentication: guest::person_authentication::GuestIndices::new(&linked).ok(),
            ropc: guest::ropc::GuestIndices::new(&linked).ok(),
            account: guest::account::GuestIndices::new(&linked).ok(),
            update_token: guest::update_token::GuestIndices::new(&linked).ok(),
            linked,
        };
        if compiled.hooks().is_empty() {
            return Err("it exports none of the hooks person-authentication, ropc and update-token".into());
        }
        Ok(compiled)
    }

    pub fn hooks(&self) -> Vec<Hook> {
        let hooks = [
            self.person_authentication.as_ref().map(|_| Hook::PersonAuthentication),
            self.ropc.as_ref().map(|_| Hook::Ropc),
            self.update_token.as_ref().map(|_| Hook::UpdateToken),
        ];
        hooks.into_iter().flatten().collect()
    }
}

fn check_header(bytes: &[u8]) -> Result<(), &'static str> {
    match bytes {
        [0, b'a', b's', b'm', _, _, 1, 0, ..] => Ok(()),
        [0, b'a', b's', b'm', ..] => {
            Err("it is a core Wasm module, not a component; build it with `portico plugin build`")
        }
        [0x7f, b'E', b'L', b'F', ..] => {
            Err("it is native or precompiled code, which Portico never loads; use the .wasm file")
        }
        _ => Err("it is not WebAssembly; use the plugin's .wasm file"),
    }
}

/// A later minor version may use functions that this host lacks.
fn check_wit_version(runtime: &Runtime, component: &Component) -> Result<String, String> {
    let (kind, engine) = (component.component_type(), &runtime.engine);
    let names = kind.imports(engine).map(|(name, _)| name).chain(kind.exports(engine).map(|(name, _)| name));
    let (major, minor, patch) = WIT_VERSION;
    let mut found = "";
    for (_, version) in names.filter_map(|name| name.strip_prefix("portico:plugin/")?.split_once('@')) {
        let mut numbers = version.split('.').map(|number| number.parse::<u32>().ok());
        if numbers.next().flatten() != Some(major)
            || numbers.next().flatten().is_none_or(|theirs| theirs > minor)
        {
            return Err(format!(
                "it was built for portico:plugin@{version}, and this server has {major}.{minor}.{patch}; \
                 upgrade the server, or build it with this server's SDK"
            ));
        }
        found = version;
    }
    Ok(found.into())
}
