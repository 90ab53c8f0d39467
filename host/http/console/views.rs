//! The console's pages.

use axum::extract::Path;
use axum::response::Response;
use serde_json::{Value, json};

use super::Console;
use crate::admin::{self, Error, Result};
use crate::login::trace;
use crate::users::{User, UserId};

const PAGE: usize = 50;

impl Console {
    /// A record with its user's name beside the id.
    async fn named(&self, record: impl serde::Serialize, user: Option<&UserId>) -> Result<Value> {
        let user = match user {
            Some(id) => self.exchange.store().value::<User>(id.as_str()).await?,
            None => None,
        };
        let mut record = json!(record);
        json_patch::merge(&mut record, &json!({"username": user.map(|user| user.username)}));
        Ok(record)
    }
}

pub async fn plugins(console: Console) -> Response {
    console.show("plugins", Ok(json!({"plugins": admin::plugins::list(&console.app.deployments)})))
}

pub async fn plugin(console: Console, Path(name): Path<String>) -> Response {
    let deployments = &console.app.deployments;
    let context = || {
        Ok(
            json!({"plugin": admin::plugins::show(deployments, &name)?, "log": admin::plugins::log(deployments, &name, 0)?}),
        )
    };
    console.show("plugin", context())
}

pub async fn logins(console: Console) -> Response {
    let context = async {
        let mut logins = Vec::new();
        for login in trace::recent(console.exchange.store(), console.query.get("after"), PAGE).await? {
            logins.push(console.named(&login, login.user.as_ref()).await?);
        }
        Ok(json!({"logins": logins, "page": PAGE}))
    };
    match console.query.get("find") {
        Some(id) => show_login(&console, id.trim()).await,
        None => console.show("logins", context.await),
    }
}

pub async fn login(console: Console, Path(id): Path<String>) -> Response {
    show_login(&console, &id).await
}

async fn show_login(console: &Console, id: &str) -> Response {
    let context = async {
        let login = trace::find(console.exchange.store(), id)
            .await?
            .ok_or_else(|| Error::NotFound("No kept login has this id or reference.".into()))?;
        Ok(json!({"login": console.named(&login, login.user.as_ref()).await?}))
    };
    console.show("login", context.await)
}

pub async fn users(console: Console) -> Response {
    let prefix = console.query.get("prefix").unwrap_or_default();
    let users =
        admin::users::list(console.exchange.services(), prefix, console.query.get("after"), PAGE).await;
    console.show("users", users.map(|users| json!({"users": users, "prefix": prefix, "page": PAGE})))
}

/// The name is in the query, where a browser leaves `..` and `/` alone.
pub async fn user(console: Console) -> Response {
    let (services, name) = (console.exchange.services(), console.query.get("name").unwrap_or_default());
    let context = async {
        Ok(
            json!({"user": admin::users::show(services, name).await?, "sessions": admin::sessions::list(services, name).await?}),
        )
    };
    console.show("user", context.await)
}

pub async fn clients(console: Console) -> Response {
    let document = admin::config::shown(console.exchange.services(), console.exchange.document());
    console.show("clients", Ok(json!({"clients": document.get("clients")})))
}

pub async fn audit(console: Console) -> Response {
    let context = async {
        let mut events = Vec::new();
        for event in console.exchange.services().audit.events(console.query.get("after"), PAGE).await? {
            events.push(console.named(&event, event.user.as_ref()).await?);
        }
        Ok(json!({"events": events, "page": PAGE}))
    };
    console.show("audit", context.await)
}
