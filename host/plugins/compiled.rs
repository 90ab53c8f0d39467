//! A component or a script that is compiled and linked, and whose hooks are known.

use wasmtime::component::{Component, InstancePre, Linker};

use super::bindings::guest;
use super::call::Call;
use super::code_cache::CodeCache;
use super::manifest::{Flaw, Hook, WIT_VERSION};
use super::script::Script;
use crate::base::secret::Digest;

pub struct Compiled {
    pub digest: Digest,
    /// The version of `portico:plugin` that it was built for.
    pub wit_version: String,
    /// For a script, the engine.
    pub linked: InstancePre<Call>,
    pub exports: Exports,
}

pub enum Exports {
    Component(Box<Interfaces>),
    Script(Script),
}

pub struct Interfaces {
    pub descriptor: guest::descriptor::GuestIndices,
    pub person_authentication: Option<guest::person_authentication::GuestIndices>,
    pub ropc: Option<guest::ropc::GuestIndices>,
    pub account: Option<guest::account::GuestIndices>,
    pub update_token: Option<guest::update_token::GuestIndices>,
    pub on_event: Option<guest::on_event::GuestIndices>,
    pub before_user_change: Option<guest::before_user_change::GuestIndices>,
    pub route: Option<guest::route::GuestIndices>,
    pub send_mail: Option<guest::send_mail::GuestIndices>,
    pub on_schedule: Option<guest::on_schedule::GuestIndices>,
}

impl Compiled {
    /// Blocks while it compiles.
    pub fn new(linker: &Linker<Call>, cache: &CodeCache, bytes: &[u8]) -> Result<Self, Flaw> {
        check_header(bytes).map_err(Flaw::new)?;
        let digest = Digest::of(bytes);
        let component = cache
            .component(linker.engine(), digest, bytes)
            .map_err(|error| Flaw::new(format!("the component is not valid: {error:#}")))?;
        let wit_version = check_wit_version(&component).map_err(Flaw::too_new)?;
        let linked = linker.instantiate_pre(&component).map_err(|error| {
            Flaw::too_new(format!("it imports what Portico does not offer, which is its own WIT and WASI 0.2 without HTTP: {error:#}"))
        })?;
        let interfaces = Interfaces {
            descriptor: guest::descriptor::GuestIndices::new(&linked).map_err(|_| {
                Flaw::new("it does not export `portico:plugin/descriptor`; build it with the SDK's `export!`")
            })?,
            person_authentication: guest::person_authentication::GuestIndices::new(&linked).ok(),
            ropc: guest::ropc::GuestIndices::new(&linked).ok(),
            account: guest::account::GuestIndices::new(&linked).ok(),
            update_token: guest::update_token::GuestIndices::new(&linked).ok(),
            on_event: guest::on_event::GuestIndices::new(&linked).ok(),
            before_user_change: guest::before_user_change::GuestIndices::new(&linked).ok(),
            route: guest::route::GuestIndices::new(&linked).ok(),
            send_mail: guest::send_mail::GuestIndices::new(&linked).ok(),
            on_schedule: guest::on_schedule::GuestIndices::new(&linked).ok(),
        };
        let compiled = Self { digest, wit_version, linked, exports: Exports::Component(interfaces.into()) };
        if compiled.hooks().is_empty() {
            return Err(Flaw::new(
                "it exports none of the hooks, such as person-authentication, ropc and update-token",
            ));
        }
        Ok(compiled)
    }

    pub fn of_script(digest: Digest, linked: InstancePre<Call>, script: Script) -> Self {
        let (major, minor, patch) = WIT_VERSION;
        Self {
            digest,
            wit_version: format!("{major}.{minor}.{patch}"),
            linked,
            exports: Exports::Script(script),
        }
    }

    pub fn hooks(&self) -> Vec<Hook> {
        let interfaces = match &self.exports {
            Exports::Component(interfaces) => interfaces,
            Exports::Script(script) => return script.hooks(),
        };
        let hooks = [
            interfaces.person_authentication.as_ref().map(|_| Hook::PersonAuthentication),
            interfaces.ropc.as_ref().map(|_| Hook::Ropc),
            interfaces.update_token.as_ref().map(|_| Hook::UpdateToken),
            interfaces.on_event.as_ref().map(|_| Hook::Event),
            interfaces.before_user_change.as_ref().map(|_| Hook::BeforeUserChange),
            interfaces.route.as_ref().map(|_| Hook::Route),
            interfaces.send_mail.as_ref().map(|_| Hook::Mail),
            interfaces.on_schedule.as_ref().map(|_| Hook::Schedule),
        ];
        hooks.into_iter().flatten().collect()
    }

    pub fn has_account_entries(&self) -> bool {
        match &self.exports {
            Exports::Component(interfaces) => interfaces.account.is_some(),
            Exports::Script(script) => script.has("accountEntries"),
        }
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
        _ => Err(
            "it is not WebAssembly; use the plugin's .wasm file, or a script whose name ends in .js or .ts",
        ),
    }
}

/// A later minor version may use functions that this host lacks.
fn check_wit_version(component: &Component) -> Result<String, String> {
    let (kind, engine) = (component.component_type(), component.engine());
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
