//! Compiles a script, has it describe itself and has it check its config, each inside the sandbox.

use std::collections::BTreeMap;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use serde_json::{Value, json};
use wasmtime::component::Instance;
use wasmtime::{Result, Store, bail, ensure, format_err};

use super::arguments::read;
use super::{End, Run, Subject, locate, memory_bytes};
use crate::base::fault::{self, Fault};
use crate::base::secret::Digest;
use crate::config::{Capability, Limits, PluginSettings};
use crate::plugins::bindings::guest::descriptor::{File, Manifest};
use crate::plugins::call::{Call, Phase};
use crate::plugins::compiled::Compiled;
use crate::plugins::installed::Installed;
use crate::plugins::manifest::Flaw;
use crate::plugins::sandbox::Sandbox;
use crate::plugins::script::{Script, Source};
use crate::plugins::seam::{Request, Route, World};

const COMPILE_MS: u32 = 10_000;
const COMPILE_MIB: u32 = 256;
/// Only compute time should refuse a script, also on a busy machine.
const PATIENCE: Duration = Duration::from_secs(60);

/// A compilation runs none of the script, and so has nothing to ask.
#[derive(Clone)]
struct Nowhere;

impl World for Nowhere {
    fn route(&self, _: &Request<'_>) -> fault::Result<Route<'_>> {
        Ok(Route::Given(json!(0)))
    }
}

/// The outer error is the server's.
pub async fn compile(
    sandbox: &Arc<Sandbox>,
    digest: Digest,
    file: &str,
    content: &[u8],
) -> fault::Result<Result<Compiled, Flaw>> {
    let source = match Source::read(file, content) {
        Ok(source) => source,
        Err(flaw) => return Ok(Err(flaw)),
    };
    let (linked, indices) = sandbox.script_engine().await?;
    let limits =
        Limits { compute_ms: COMPILE_MS, memory_mib: COMPILE_MIB, output_kib: 16 << 10, ..Limits::default() };
    let compiler =
        Installed { settings: PluginSettings { limits, ..Default::default() }, ..Default::default() };
    let _place = sandbox.slots.enter(PATIENCE).await?;
    let mut store = sandbox.new_store(Call::new(compiler.into(), (&Nowhere).into(), Phase::Loading));
    let compilation = async {
        let (instance, memory) = (linked.instantiate_async(&mut store).await?, memory_bytes(store.data()));
        indices
            .load(&mut store, &instance)?
            .call_compile(&mut store, file, &source.text, source.language, memory)
            .await
    };
    let program = tokio::time::timeout(PATIENCE, sandbox.ticker.during(pin!(compilation))).await;
    Ok(
        match program.map_err(|_| Fault::Unavailable(format!("the server is too busy to compile {file}")))? {
            Ok(program) => Script::new(source, program.bytecode, &program.exports, indices.clone())
                .map(|script| Compiled::of_script(digest, linked.clone(), script)),
            Err(error) if error.to_string().contains("it passed its limit") => Err(Flaw::new(format!(
                "{file} takes more than {} seconds or {COMPILE_MIB} MiB to compile; make it simpler",
                COMPILE_MS / 1000
            ))),
            Err(error) => {
                Err(Flaw::new(locate(error, &store.data_mut().state::<Run>().stack, file, file).to_string()))
            }
        },
    )
}

/// What a script exports beside its hooks.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Facts {
    /// The exports that should be functions and are not.
    misfits: Vec<String>,
    name: Option<String>,
    version: Option<String>,
    title: String,
    capabilities: Vec<String>,
    per_grant: Option<bool>,
    guarded_scopes: Vec<String>,
    config_schema: Option<Value>,
    templates: BTreeMap<String, String>,
    page_scripts: BTreeMap<String, String>,
    messages: BTreeMap<String, BTreeMap<String, String>>,
}

impl Script {
    pub async fn describe(&self, store: &mut Store<Call>, instance: Instance) -> Result<Manifest> {
        let Some(End::Text(json)) = self.run(store, instance, "describe", Run::default()).await? else {
            bail!("{} gave no description", self.file);
        };
        let facts: Facts = read(&json).map_err(|problem| {
            let export = problem.split(|letter: char| !letter.is_alphabetic()).nth(1).unwrap_or_default();
            format_err!("{}: the export {problem}", self.place_of(export))
        })?;
        if let Some(name) = facts.misfits.first() {
            bail!("{}: `{name}` must be a function", self.place_of(name));
        }
        ensure!(
            self.has("login") || !self.has("loggedOut"),
            "{}: `loggedOut` hears only of sessions in which `login` ran; export that too",
            self.place_of("loggedOut")
        );
        // The module `portico` has these in camel case.
        let capabilities: Vec<_> = facts
            .capabilities
            .iter()
            .map(|name| name.replace("userSecrets", "user-secrets").replace("setPassword", "set-password"))
            .collect();
        // One that is like none may be a later release's, which the manifest's own check knows to say.
        if let Some(typo) =
            Capability::list(&capabilities.join(",")).err().filter(|error| error.contains("did you mean"))
        {
            bail!("{}: {}", self.place_of("capabilities"), typo.trim_start_matches("grants: "));
        }
        let translations = facts
            .messages
            .iter()
            .map(|(language, texts)| Ok((format!("{language}.toml"), toml::to_string(texts)?)));
        let folders = [
            ("templates", facts.templates),
            ("scripts", facts.page_scripts),
            ("messages", translations.collect::<Result<_>>()?),
        ];
        let files = folders.into_iter().flat_map(|(folder, files)| {
            files
                .into_iter()
                .map(move |(name, text)| File { path: format!("{folder}/{name}"), content: text.into() })
        });
        Ok(Manifest {
            name: facts.name.unwrap_or_else(|| self.file.split('.').next().unwrap_or_default().into()),
            version: facts.version.unwrap_or_else(|| "script".into()),
            title: facts.title,
            capabilities,
            config_schema: facts.config_schema.map(|schema| schema.to_string()),
            files: files.collect(),
            properties: json!({"per_grant": facts.per_grant.unwrap_or(self.has("login")), "scopes": facts.guarded_scopes}).to_string(),
        })
    }

    pub async fn check_config(&self, store: &mut Store<Call>, instance: Instance) -> Result<()> {
        self.run_on(store, instance, "checkConfig", Subject::Nothing).await.map(drop)
    }
}
