//! `/account`: what a person sees of their own account, and what they can do to it.

mod change;
pub mod password;
pub mod reset;

use std::sync::Arc;

use serde_json::json;

pub use self::change::Change;
use crate::base::fault::Result;
use crate::deployment::Source;
use crate::exchange::Exchange;
use crate::login::{Action, Answer, NoticeKind, Visitor};
use crate::monitoring::audit::{Author, Event};
use crate::oauth::Parameters;
use crate::plugins::{Entry, Plugin, is_bundled};
use crate::sessions::{self, Session, SessionId};
use crate::standing::Footing;
use crate::store::{Batch, RETRIES, Record, Stored, contended};
use crate::users::index::Index;
use crate::users::{User, consents, secrets};

const ROUTE: &str = "/account";

async fn visitor(exchange: &Exchange) -> Result<Result<Visitor, Answer>> {
    let settings = &exchange.document().account;
    if !settings.enabled {
        return Ok(Err(NoticeKind::NotFound.into()));
    }
    Visitor::require(exchange, settings.acr.as_deref(), ROUTE).await
}

fn home(exchange: &Exchange) -> Answer {
    Answer::redirect(exchange.issuer().url(ROUTE))
}

fn own_author(exchange: &Exchange, user: &User) -> Author {
    Author { name: format!("user:{}", user.id), address: Some(exchange.visit().address) }
}

/// An event about what a user did to their own account.
fn own_event(exchange: &Exchange, user: &User, kind: &str, detail: &str) -> Event {
    user.event(&own_author(exchange, user), kind, detail)
}

pub async fn show(exchange: &Exchange) -> Result<Answer> {
    let Visitor { user, session: own, form_token } = match visitor(exchange).await? {
        Ok(visitor) => visitor,
        Err(answer) => return Ok(answer),
    };
    let (store, known, user) = (exchange.store(), exchange.clients(), Arc::new(user));
    let (mut entries, mut incomplete) = (Vec::<Entry>::new(), false);
    for plugin in contributors(exchange, &user).await? {
        exchange.visit().add_messages(plugin.messages().clone());
        let listed = plugin.entries(&exchange.caller, user.clone()).await.result;
        incomplete |=
            listed.map(|listed| entries.extend(listed)).inspect_err(|fault| _ = fault.report()).is_err();
    }
    let mut sessions = Vec::new();
    for Session { id, created_at, device, address, clients, .. } in
        sessions::of_user(store, &user).await?.into_iter().rev()
    {
        let mut names = Vec::new();
        for client in &clients {
            names.extend(known.find(client).await?.ok().map(|client| client.display_name().to_owned()));
        }
        sessions.push(json!({"current": id == own.id, "id": id, "created_at": created_at, "device": device, "address": address, "clients": names}));
    }
    let consents = known.consents_of(store, &user.id).await?.into_iter();
    let consents: Vec<_> = consents.map(|(client, given)| json!({"name": client.display_name(), "client": client.id, "allowance": given.allowance})).collect();
    let attribute = |name| user.attributes.get(name);
    let profile = json!({
        "username": user.username, "name": attribute("name"), "email": attribute("email"), "phone_number": attribute("phone_number"),
        "tenants": user.tenants.keys().collect::<Vec<_>>(), "has_password": user.has_password(),
    });
    let context = json!({
        "profile": profile, "entries": entries, "incomplete": incomplete, "sessions": sessions, "consents": consents, "form_token": form_token,
    });
    Ok(Answer::View { template: "account.html", context })
}

/// The plugins that have a place on a user's page. A bundled one is always installed, so it has one
/// only where the configuration names it or the user has its factor.
async fn contributors<'a>(exchange: &'a Exchange, user: &User) -> Result<Vec<&'a Arc<Plugin>>> {
    let factors = secrets::factors(exchange.store(), &user.id).await?;
    let is_bundled = |name: &str| {
        is_bundled(name)
            && exchange
                .state()
                .installed
                .get(name)
                .is_some_and(|it| !it.inherited.is_empty() || it.is_from(Source::Bundled))
    };
    let is_in_use = |name: &&String| {
        !is_bundled(name) || factors.contains(name) || exchange.document().names_plugin(name)
    };
    let plugins = exchange
        .state()
        .installed
        .keys()
        .filter(is_in_use)
        .filter_map(|name| exchange.plugins().bound(name).ok());
    Ok(plugins.filter(|plugin| plugin.has_account_entries()).collect())
}

/// Acts on one of the page's buttons. A form that is forged or out of date only shows the page again.
pub async fn act(exchange: &Exchange, form: &Parameters) -> Result<Answer> {
    let visitor = match visitor(exchange).await? {
        Ok(visitor) if visitor.has_sent(form.get("_token")) => visitor,
        Ok(_) => return Ok(home(exchange)),
        Err(answer) => return Ok(answer),
    };
    if let Some((plugin, name)) = form.get("action").and_then(|action| action.split_once(' ')) {
        return plugin_action(exchange, &visitor, Action { plugin: plugin.into(), name: name.into() }).await;
    }
    if let Some(id) = form.get("end_session") {
        end_session(exchange, &visitor.user, &SessionId::new(id)).await?;
    } else if let Some(client) = form.get("revoke_consent") {
        revoke_consent(exchange, &visitor.user, client).await?;
    } else if form.get("sign_out_elsewhere").is_some() {
        let event = own_event(exchange, &visitor.user, "user.signed_out", "everywhere else");
        change_and_stay(exchange, &visitor, event, |user, batch| {
            user.sign_out(exchange.outbox(), batch).map(|()| None)
        })
        .await?;
    }
    Ok(home(exchange))
}

/// Only what the plugin offers this user now can be asked for, and it says how sensitive that is.
async fn plugin_action(exchange: &Exchange, visitor: &Visitor, action: Action) -> Result<Answer> {
    let plugin = contributors(exchange, &visitor.user)
        .await?
        .into_iter()
        .find(|plugin| plugin.name() == action.plugin);
    let Some(plugin) = plugin else { return Ok(home(exchange)) };
    let entries = plugin.entries(&exchange.caller, visitor.user.clone().into()).await.result?;
    let offered =
        entries.iter().flat_map(|entry| &entry.actions).filter(|offered| offered.name == action.name);
    match offered.map(|offered| offered.sensitive).max() {
        Some(sensitive) => change::begin(exchange, visitor, Some(action), sensitive).await,
        None => Ok(home(exchange)),
    }
}

async fn end_session(exchange: &Exchange, user: &User, id: &SessionId) -> Result<()> {
    if sessions::find(exchange.store(), id).await?.is_some_and(|found| found.value.is_of(user)) {
        let event = own_event(exchange, user, "session.ended", id.as_str());
        sessions::end(exchange.caller.records(), id, Session::end, Some(event)).await?;
    }
    Ok(())
}

async fn revoke_consent(exchange: &Exchange, user: &User, client: &str) -> Result<()> {
    if exchange.clients().consents_of(exchange.store(), &user.id).await?.iter().any(|(to, _)| to.id == client)
    {
        let mut batch = Batch::default();
        consents::revoke(&user.id, client, &mut batch);
        exchange
            .services()
            .audit
            .commit(batch, own_event(exchange, user, "consent.revoked", "").for_client(client))
            .await?;
    }
    Ok(())
}

/// Stores a change that voids all the user's sessions and tokens, and keeps the visitor's session.
/// False, with nothing done, if that has ended meanwhile. The change may give a further event.
async fn change_and_stay(
    exchange: &Exchange,
    visitor: &Visitor,
    event: Event,
    change: impl Fn(&mut User, &mut Batch) -> Result<Option<Event>>,
) -> Result<bool> {
    for _ in 0..RETRIES {
        let (store, mut batch) = (exchange.store(), Batch::default());
        let user = Footing::of_session(&visitor.session).secure(store, &mut batch).await?;
        let (Ok(mut user), Some(Stored { value: mut session, .. })) =
            (user, sessions::find(store, &visitor.session.id).await?)
        else {
            return Ok(false);
        };
        let before = user.clone();
        let further = change(&mut user, &mut batch)?;
        user.save(Some(&before), &Index::secure(store, &mut batch).await?, &mut batch)?;
        // Whoever has a copy of the cookie is among those who should be out.
        let cookie = session.renew_cookie();
        session.carry_over(&user, &mut batch)?;
        if exchange
            .services()
            .audit
            .commit_all(batch, further.into_iter().chain([event.clone()]).collect())
            .await?
        {
            exchange.visit().set_cookie(sessions::COOKIE, cookie, None);
            return Ok(true);
        }
    }
    Err(contended(User::TABLE))
}
