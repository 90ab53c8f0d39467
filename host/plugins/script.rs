//! A JavaScript or TypeScript file as a plugin: how it is told from a component, and what it compiles to.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::bindings::script::{EngineIndices, Language};
use super::manifest::{Flaw, Hook};
use crate::base::text::{decode, is_control, line_at};

/// The component that runs scripts. Its pages stay on disk until there is one.
pub static ENGINE: &[u8] = include_bytes!("../../engine/dist/engine.wasm");

const MAX_JAVASCRIPT_KIB: usize = 1024;
/// Taking types out is slow, and bundlers write JavaScript.
const MAX_TYPESCRIPT_KIB: usize = 128;
const MAX_NAME_BYTES: usize = 128;
/// What an upload without a file name is called.
const NAMELESS: &str = "script";

const HOOKS: [(&str, Hook); 8] = [
    ("login", Hook::PersonAuthentication),
    ("ropc", Hook::Ropc),
    ("updateToken", Hook::UpdateToken),
    ("onEvent", Hook::Event),
    ("beforeUserChange", Hook::BeforeUserChange),
    ("route", Hook::Route),
    ("sendMail", Hook::Mail),
    ("onSchedule", Hook::Schedule),
];
const OTHER_EXPORTS: &str = "loggedOut accountEntries accountAction checkConfig capabilities perGrant guardedScopes \
    configSchema templates pageScripts messages";

fn language_of(file: &str) -> Language {
    match file.rsplit_once('.').map(|(_, ending)| ending.to_ascii_lowercase()).as_deref() {
        Some("js" | "mjs" | "cjs") => Language::Javascript,
        Some("ts" | "mts") => Language::Typescript,
        _ => Language::Unknown,
    }
}

pub fn is_script_name(file: &str) -> bool {
    language_of(file) != Language::Unknown
}

/// A plugin's file.
#[derive(Clone)]
pub struct Upload {
    pub bytes: Bytes,
    /// What its mistakes call it, if it is a script.
    pub script: Option<String>,
}

impl Upload {
    pub fn new(path: Option<&str>, bytes: Bytes) -> Self {
        Self { script: script_name(path, &bytes), bytes }
    }
}

/// Without a name, the content must tell.
fn script_name(path: Option<&str>, content: &[u8]) -> Option<String> {
    let name = path.and_then(|path| path.rsplit(['/', '\\']).next()).filter(|name| !name.is_empty());
    if content.starts_with(b"\0asm") {
        None
    } else if let Some(name) = name.filter(|name| is_script_name(name)) {
        let tail = name.get(name.ceil_char_boundary(name.len().saturating_sub(MAX_NAME_BYTES))..)?;
        Some(tail.replace(is_control, "_"))
    } else {
        let is_module =
            || decode(content.into()).is_ok_and(|text| text.contains("export") && !text.contains('\0'));
        (name.is_none_or(|name| !name.contains('.')) && is_module()).then(|| NAMELESS.into())
    }
}

pub struct Source {
    pub file: String,
    pub text: String,
    pub language: Language,
}

impl Source {
    pub fn read(file: &str, content: &[u8]) -> Result<Self, Flaw> {
        let is_small = content.len() <= MAX_TYPESCRIPT_KIB << 10;
        let (language, limit) = match language_of(file) {
            Language::Typescript => (Language::Typescript, MAX_TYPESCRIPT_KIB),
            Language::Unknown if is_small => (Language::Unknown, MAX_TYPESCRIPT_KIB),
            _ => (Language::Javascript, MAX_JAVASCRIPT_KIB),
        };
        if content.len() > limit << 10 {
            return Err(Flaw::new(format!(
                "{file} is over the limit of {limit} KiB; `esbuild --bundle --minify --format=esm --external:portico` \
                 makes smaller JavaScript of it, which may have {MAX_JAVASCRIPT_KIB} KiB"
            )));
        }
        let text = decode(content.into()).map_err(|problem| Flaw::new(format!("{file}: {problem}")))?;
        let source = Self { file: file.into(), text, language };
        match source.text.find('\0') {
            Some(at) => Err(Flaw::new(format!("{}: this is a null byte; write it as \\0", source.place(at)))),
            None => Ok(source),
        }
    }

    fn place(&self, offset: usize) -> String {
        let line = self.text.get(..offset).and_then(|before| before.rsplit('\n').next()).unwrap_or_default();
        format!("{}:{}:{}", self.file, line_at(&self.text, offset), line.chars().count() + 1)
    }

    /// Where a name is declared, as far as a search can tell.
    fn place_of(&self, export: &str) -> String {
        let find = |before: &str| Some(self.text.find(&format!("{before}{export}"))? + before.len());
        self.place(["function ", "const ", "export ", ""].into_iter().find_map(find).unwrap_or_default())
    }
}

pub struct Script {
    pub file: String,
    pub bytecode: Vec<u8>,
    pub engine: EngineIndices,
    /// Those that the host knows, each with its file, line and column.
    exports: BTreeMap<&'static str, String>,
}

impl Script {
    pub fn new(
        source: Source,
        bytecode: Vec<u8>,
        exports: &[String],
        engine: EngineIndices,
    ) -> Result<Self, Flaw> {
        let known = || HOOKS.iter().map(|(name, _)| *name).chain(OTHER_EXPORTS.split_whitespace());
        let has = |name: &str| exports.iter().any(|export| export == name);
        // A hook whose name is misspelt would silently never run.
        let plain = |name: &str| name.to_lowercase().replace('_', "");
        for export in exports.iter().filter(|export| export.len() < 32 && known().all(|name| name != *export))
        {
            let is_meant =
                |name: &&str| !has(name) && strsim::osa_distance(&plain(export), &plain(name)) <= 1;
            if let Some(meant) = known().find(is_meant) {
                let place = source.place_of(export);
                return Err(Flaw::new(format!(
                    "{place}: the export `{export}` means nothing; did you mean `{meant}`?"
                )));
            }
        }
        let exports = known().filter(|name| has(name)).map(|name| (name, source.place_of(name))).collect();
        let script = Self { file: source.file, bytecode, engine, exports };
        if script.hooks().is_empty() {
            return Err(Flaw::new(format!(
                "{}:1:1: it exports none of the hooks; write `export function updateToken(token) {{ … }}`, \
                 or the same for another, such as `login` or `onEvent`, and not CommonJS's `exports.…`",
                script.file
            )));
        }
        Ok(script)
    }

    pub fn has(&self, export: &str) -> bool {
        self.exports.contains_key(export)
    }

    pub fn place_of(&self, export: &str) -> &str {
        self.exports.get(export).unwrap_or(&self.file)
    }

    pub fn hooks(&self) -> Vec<Hook> {
        HOOKS.into_iter().filter(|(name, _)| self.has(name)).map(|(_, hook)| hook).collect()
    }
}
