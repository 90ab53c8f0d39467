//! The token endpoint of the test host.

use std::cell::RefCell;

use serde_json::{Value, json};

use super::sys::context::Session;
use super::sys::password_grants::{PasswordGrant, Recorded};
use super::sys::token_responses::TokenResponse;
use super::world::{self, Attributes, ISSUER, Phase, Shared};
use crate::passwords::Refusal;
use crate::{Decision, Verdict};

/// Why a login or a token request came to nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Denial {
    /// A plugin or the host refused it.
    #[non_exhaustive]
    Refused {
        /// The OAuth error code.
        error: String,
        /// What the person or the client reads.
        message: String,
    },
    /// A plugin failed or broke a rule. The server would log this, and show only a reference.
    Fault(String),
}

impl Denial {
    /// A refusal, to compare with.
    pub fn refused(error: &str, message: &str) -> Self {
        Self::Refused { error: error.into(), message: message.into() }
    }
}

/// A token response, as the update-token hooks left it. Claims that the server makes afterwards,
/// such as `exp` and `jti`, are missing, and so are those from the user's profile.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Tokens {
    /// The access token's claims.
    pub access: Value,
    /// The ID token's claims; `null` without one.
    pub id: Value,
    /// What userinfo returns; `null` without a user.
    pub userinfo: Value,
    /// What hooks added to the access token's header.
    pub access_header: Value,
    /// What hooks added to the ID token's header.
    pub id_header: Value,
    /// The access token's scopes.
    pub scopes: Vec<String>,
    /// The access token's lifetime.
    pub access_seconds: u32,
    /// The ID token's lifetime.
    pub id_seconds: u32,
    /// The refresh token's lifetime, if there is one.
    pub refresh_seconds: Option<u32>,
}

/// What a login has fixed.
#[derive(Clone, Default)]
pub struct Grant {
    pub user: String,
    pub session: Option<String>,
    /// The session that a ropc hook started. It is stored only if the tokens are issued.
    pub new_session: Option<Session>,
    pub acr: Option<String>,
    pub amr: Vec<String>,
    pub auth_time: u64,
    /// With whether it qualifies the subject.
    pub tenant: Option<(String, bool)>,
    pub attributes: Attributes,
    pub scopes: Vec<String>,
}

fn draft(world: &world::World, grant: Option<&Grant>) -> Tokens {
    let (mut claims, mut userinfo) =
        (json!({"iss": ISSUER, "iat": world.now, "sub": world.client}), json!({}));
    let mut scopes = grant.map_or(&world.request.scopes, |grant| &grant.scopes).clone();
    scopes.retain(|scope| scope != "openid" || grant.is_some());
    scopes.retain(|scope| world.guarded_scopes.values().all(|guarded| !guarded.contains(scope)));
    if let Some(Grant { user, tenant, acr, amr, auth_time, .. }) = grant {
        let qualifier =
            tenant.as_ref().filter(|(_, qualifies)| *qualifies).map(|(name, _)| format!("@{name}"));
        userinfo["sub"] = format!("{user}{}", qualifier.unwrap_or_default()).into();
        for (name, value) in [
            ("sub", userinfo["sub"].clone()),
            ("acr", json!(acr)),
            ("amr", json!(amr)),
            ("auth_time", json!(auth_time)),
        ] {
            claims[name] = value;
        }
    }
    let (mut access, mut id) = (claims.clone(), claims);
    (access["client_id"], id["aud"]) = (json!(world.client), json!(world.client));
    let (access_header, id_header, refresh_seconds) = (json!({}), json!({}), Some(30 * 86_400));
    Tokens {
        access,
        id,
        userinfo,
        access_header,
        id_header,
        scopes,
        access_seconds: 600,
        id_seconds: 600,
        refresh_seconds,
    }
}

pub fn issue(world: &Shared, grant_type: &'static str, grant: Option<&Grant>) -> Result<Tokens, Denial> {
    let response = TokenResponse::new(grant_type, grant.cloned(), draft(&world.borrow(), grant));
    let plugins = world.borrow().plugins.clone();
    for (plugin, hook) in plugins.iter().filter_map(|plugin| Some((plugin, plugin.hooks.update?))) {
        let decision =
            world::run(world, plugin, Phase::TokenEndpoint, || hook(&response)).map_err(Denial::Fault)?;
        if let Decision::Deny(reason) = decision {
            return Err(Denial::refused("access_denied", &reason));
        }
    }
    let mut tokens = response.finish();
    if grant.is_none() {
        (tokens.userinfo, tokens.refresh_seconds) = (Value::Null, None);
    }
    if !tokens.scopes.iter().any(|scope| scope == "openid") {
        tokens.id = Value::Null;
    }
    Ok(tokens)
}

pub fn password_grant(shared: &Shared, username: &str, password: &str) -> Result<Tokens, Denial> {
    if !shared.borrow().settings.gates.is_empty() {
        return Err(Denial::refused(
            "unauthorized_client",
            "A password grant would skip the client's gates.",
        ));
    }
    let recorded = RefCell::new(Recorded { amr: vec!["pwd".into()], ..Recorded::default() });
    let request = PasswordGrant { username: username.into(), password: password.into(), recorded };
    let plugins = shared.borrow().plugins.clone();
    for (plugin, hook) in plugins.iter().filter_map(|plugin| Some((plugin, plugin.hooks.authenticate?))) {
        let verdict =
            world::run(shared, plugin, Phase::TokenEndpoint, || hook(&request)).map_err(Denial::Fault)?;
        if let Verdict::Deny(reason) = verdict {
            return Err(Denial::refused("invalid_grant", &reason));
        }
    }
    let Recorded { named, amr, grant_attributes, session, session_attributes } = request.recorded.take();
    let mut world = shared.borrow_mut();
    let user = match named.first() {
        None => world.verify(username, password),
        Some(only) => world.user(only).filter(|_| named.len() == 1),
    };
    let user = user.ok_or_else(|| Denial::refused("invalid_grant", &Refusal::Wrong.to_string()))?.id;
    let (auth_time, scopes, mut attributes) =
        (world.now, world.request.scopes.clone(), session_attributes.clone());
    grant_attributes.into_iter().for_each(|(plugin, own)| attributes.entry(plugin).or_default().extend(own));
    let new_session = session.clone().map(|id| Session {
        attributes: session_attributes,
        waits_for: Some(world.client.clone()),
        ..Session::new(id, &user, auth_time)
    });
    drop(world);
    let acr = Some("password".into());
    let grant = Grant { user, session, new_session, acr, amr, auth_time, tenant: None, attributes, scopes };
    issue(shared, "password", Some(&grant))
        .inspect(|_| shared.borrow_mut().sessions.extend(grant.new_session))
}
