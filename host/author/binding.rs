//! Puts a plugin that is being written into a throwaway server.

use serde_json::{Map, Value, json};

use super::Inspection;
use crate::admin;
use crate::config::Document;
use crate::deployment::{Deployments, Source};
use crate::monitoring::audit::Author;
use crate::plugins::{Hook, Upload};

pub struct Binding<'a> {
    pub name: &'a str,
    pub config: Map<String, Value>,
    /// For both `http_origins` and `redirect_origins`.
    pub origins: &'a [String],
    /// Its own acr, which is the password's if it is no step.
    pub acr: &'a str,
    pub builds_on: Option<&'a str>,
    /// Whether its step is a gate of those clients instead.
    pub is_gate: bool,
    /// Those that get its other hooks, after any that they have.
    pub clients: &'a [&'a str],
}

impl Binding<'_> {
    /// Grants it all that it asks for, and binds each of its hooks on top of `document`.
    pub async fn apply(
        self,
        upload: Upload,
        deployments: &Deployments,
        mut document: Value,
    ) -> anyhow::Result<Inspection> {
        let Self { name, config, origins, acr, builds_on, is_gate, clients } = self;
        let inspection =
            Inspection::of(upload.clone(), config.clone(), &deployments.runtime, &deployments.services)
                .await?;
        let settings = json!({"grants": inspection.capabilities, "http_origins": origins, "redirect_origins": origins, "captcha_origins": origins.iter().filter(|origin| !origin.ends_with("//*") && origin.starts_with("https:")).collect::<Vec<_>>()});
        json_patch::merge(
            &mut document,
            &json!({"plugins": {name: settings}, "acr": {acr: {"level": 10, "steps": ["password"]}}}),
        );
        for (hook, client) in
            inspection.hooks.iter().flat_map(|hook| clients.iter().map(move |client| (hook, *client)))
        {
            let bound_last = |key: &str| {
                let bound =
                    document.get("clients").and_then(|clients| clients.get(client)?.get(key)?.as_array());
                let others =
                    bound.into_iter().flatten().filter_map(Value::as_str).filter(|other| *other != name);
                json!({"clients": {client: {key: others.chain([name]).collect::<Vec<_>>()}}})
            };
            let binding = match hook {
                Hook::PersonAuthentication if is_gate => bound_last("gates"),
                Hook::PersonAuthentication => {
                    json!({"acr": {acr: {"steps": [name], "builds_on": builds_on}}})
                }
                Hook::Ropc => bound_last("ropc"),
                Hook::UpdateToken => bound_last("update_token"),
                Hook::Event if document.pointer(&format!("/plugins/{name}/events")).is_some() => continue,
                Hook::Event => json!({"plugins": {name: {"events": ["*"]}}}),
                Hook::BeforeUserChange => json!({"users": {"before_change": [name]}}),
                Hook::Route => json!({"plugins": {name: {"routes": true}}}),
                Hook::Mail => json!({"mail": {"plugin": name}}),
                Hook::Schedule if document.pointer(&format!("/plugins/{name}/every_seconds")).is_some() => {
                    continue;
                }
                Hook::Schedule => json!({"plugins": {name: {"every_seconds": 60}}}),
            };
            json_patch::merge(&mut document, &binding);
        }
        let mut draft = deployments.draft().await;
        draft.state.document = Document::from_value(document).map_err(admin::Error::from)?;
        draft.state.document.plugins.entry(name.into()).or_default().config = config;
        draft.install(name, upload, Source::Pushed);
        draft.must_load = Some(name.into());
        draft.commit(&Author::internal("local"), "plugin.pushed", "").await.map_err(admin::Error::from)?;
        Ok(inspection)
    }
}
