//! Who may use the web console: a one-time link opens a session of an hour.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::clock::{HOUR, MINUTE};
use crate::base::fault::Result;
use crate::base::secret::{Digest, random_token};
use crate::config::ADMIN_WRITE;
use crate::exchange::Exchange;
use crate::monitoring::audit::Author;
use crate::oauth::credential_tag;
use crate::store::Record;

const COOKIE: &str = "console";
const LINK_SECONDS: u64 = 5 * MINUTE;

/// Who asked for a link, and for a client the secret that it had.
#[derive(Serialize, Deserialize)]
struct Inviter {
    author: Author,
    credential: Option<String>,
}

impl Inviter {
    fn of(exchange: &Exchange, author: Author) -> Self {
        Self {
            credential: author.name.strip_prefix("client:").map(|id| credential_tag(exchange, id)),
            author,
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Invitation(Inviter);

impl Record for Invitation {
    const TABLE: &'static str = "console_links";
}

#[derive(Serialize, Deserialize)]
struct Visitor(Inviter);

impl Record for Visitor {
    const TABLE: &'static str = "console_sessions";
}

#[derive(Serialize, ToSchema)]
pub struct ConsoleLink {
    /// It works once, for five minutes.
    pub url: String,
}

/// Someone in the console.
pub struct Operator {
    pub author: Author,
    /// Every form must post this, which no other site can know.
    pub form_token: String,
}

pub async fn invite(exchange: &Exchange, author: &Author) -> Result<ConsoleLink> {
    let (services, invitation) = (exchange.services(), Invitation(Inviter::of(exchange, author.clone())));
    let (token, expires) = (random_token(), services.clock.now() + LINK_SECONDS);
    services.store.put(&Digest::of(&token).to_string(), &invitation, Some(expires)).await?;
    Ok(ConsoleLink { url: services.issuer.url(&format!("/admin/console/enter?token={token}")) })
}

/// Whether a link is still to be spent.
pub async fn is_invited(exchange: &Exchange, token: &str) -> Result<bool> {
    Ok(exchange.store().version::<Invitation>(&Digest::of(token).to_string()).await?.is_some())
}

/// Spends a link, and gives the browser a session. False if the link is spent or expired.
pub async fn enter(exchange: &Exchange, token: &str) -> Result<bool> {
    let Some(Invitation(inviter)) = exchange.store().take(&Digest::of(token).to_string()).await? else {
        return Ok(false);
    };
    let (cookie, event) =
        (random_token(), inviter.author.did("console.opened", "").from(exchange.visit().address));
    exchange
        .store()
        .put(&Digest::of(&cookie).to_string(), &Visitor(inviter), Some(exchange.now() + HOUR))
        .await?;
    exchange.services().audit.record(event).await?;
    exchange.visit().set_cookie(COOKIE, cookie, None);
    Ok(true)
}

/// A session lasts only while the client that asked for its link may still write, with the same secret.
pub async fn operator(exchange: &Exchange) -> Result<Option<Operator>> {
    let cookie = exchange.visit().cookie(COOKIE).unwrap_or_default();
    let Some(Visitor(Inviter { author: inviter, credential })) =
        exchange.store().value(&Digest::of(cookie).to_string()).await?
    else {
        return Ok(None);
    };
    let may_write = |id: &str| {
        exchange
            .clients()
            .configured(id)
            .is_some_and(|client| client.scopes.iter().any(|scope| scope == ADMIN_WRITE))
            && credential == Some(credential_tag(exchange, id))
    };
    Ok(inviter.name.strip_prefix("client:").is_none_or(may_write).then(|| Operator {
        author: Author {
            name: format!("{} (console)", inviter.name),
            address: Some(exchange.visit().address),
        },
        form_token: exchange.master().tag(&["console form", cookie]),
    }))
}

pub async fn leave(exchange: &Exchange) -> Result<()> {
    exchange
        .store()
        .take::<Visitor>(&Digest::of(exchange.visit().cookie(COOKIE).unwrap_or_default()).to_string())
        .await?;
    exchange.visit().set_cookie(COOKIE, "", Some(0));
    Ok(())
}
