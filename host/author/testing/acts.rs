//! The answers that no page of a login takes: what operators, other plugins, callers and the clock do.

use anyhow::{Context, bail, ensure};
use http::header::AUTHORIZATION;
use serde_json::{Value, json};

use super::browser::{Reply, form, route};
use super::play::{Ending, Player};
use super::scenario::{Answer, Happening, Newcomer, RouteCall};
use crate::admin::users::{self, UserImport};
use crate::base::fault;
use crate::base::secret::Secret;
use crate::config::is_event_kind;
use crate::monitoring::audit::{Author, Event};
use crate::plugins::{ChangeKind, NewPassword, ScheduledRun, UserChange};
use crate::services::listeners::Delivery;
use crate::store::Batch;
use crate::users::import::provision::new_user;
use crate::users::import::{Progress, Row};
use crate::users::index::Index;
use crate::users::{User, Username, find};

/// With a field's name after it, this stands for that field of the latest route's JSON.
const REPLY: &str = "$REPLY.";
const OTHER_PLUGIN: &str = "plugin:other";

fn faulted(fault: &fault::Fault) -> Ending {
    Ending::Fault(Some(fault.to_string()))
}

impl Player<'_> {
    /// None if it is a page's answer after all. Otherwise what it has led to, which is `Done` if the scenario goes on.
    pub(super) async fn act(&mut self, answer: &Answer) -> anyhow::Result<Option<Ending>> {
        Ok(Some(match answer {
            Answer::ImportUser(user) => {
                let import = UserImport {
                    rows: vec![Row::new(1, &user.clone().into())],
                    update: true,
                    dry_run: false,
                };
                users::import(
                    self.server.services(),
                    &[],
                    &Author::internal("local"),
                    import,
                    &Progress::default(),
                )
                .await?;
                Ending::Done
            }
            Answer::CreateUser(newcomer) => self.create(newcomer).await?,
            Answer::NewPassword(password) => {
                let user = self.stored_user().await?;
                let change = UserChange::new(ChangeKind::Password, "account", Some(&user), user.clone());
                self.store(
                    UserChange { password: Some(NewPassword::Text(Secret::new(password))), ..change },
                    Batch::default(),
                )
                .await?
            }
            Answer::ForgotPassword => {
                self.browser
                    .send(&route("/account/forgot")?, Some(form([("username", self.username()?)])))
                    .await?;
                Ending::Done
            }
            Answer::Route(call) => self.call(call).await?,
            Answer::Schedule => {
                let exchange = self.browser.exchange()?;
                let run = ScheduledRun { last_success_at: self.last_run.replace(exchange.now()) };
                let called =
                    exchange.plugins().bound(self.plugin)?.run_scheduled(&exchange.caller, run).await;
                called.result.map_or_else(|fault| faulted(&fault), |()| Ending::Done)
            }
            Answer::Event(Happening { kind, data }) => {
                ensure!(
                    is_event_kind(kind),
                    "no event is of the kind {kind:?}; the manual's page on events lists them"
                );
                let mut event = Event { data: data.clone(), ..Event::new(kind, "") };
                if self.scenario.user.is_some() {
                    event = event.about(&self.stored_user().await?.id);
                }
                self.server.services().audit.record(event).await?;
                Ending::Done
            }
            _ => return Ok(None),
        }))
    }

    pub(super) fn username(&self) -> anyhow::Result<&str> {
        self.scenario.user.as_deref().context("the scenario needs a `user`")
    }

    async fn stored_user(&self) -> anyhow::Result<User> {
        let name = Username::parse(self.username()?).map_err(anyhow::Error::msg)?;
        Ok(find(&self.server.services().store, &name)
            .await?
            .context("the scenario's `user` does not exist")?
            .value)
    }

    /// With the latest route's value in place of its name.
    pub(super) fn filled(&self, text: &str) -> String {
        let Some((start, field)) = text.split_once(REPLY) else { return text.into() };
        let value = self.reply.pointer(&format!("/json/{field}")).unwrap_or(&Value::Null);
        format!("{start}{}", value.as_str().map_or_else(|| value.to_string(), Into::into))
    }

    async fn create(&self, Newcomer { username, claims, profile }: &Newcomer) -> anyhow::Result<Ending> {
        let mut batch = Batch::default();
        let user =
            new_user(&self.server.services().store, username, &profile.clone().into(), &mut batch).await?;
        let user = user.map_err(anyhow::Error::msg)?.context("the username is taken")?;
        let change = UserChange::new(ChangeKind::Create, OTHER_PLUGIN, None, user);
        self.store(UserChange { claims: claims.clone().into(), ..change }, batch).await
    }

    /// Runs the hooks before a change, and stores the profile that they leave.
    async fn store(&self, change: UserChange, mut batch: Batch) -> anyhow::Result<Ending> {
        let exchange = self.browser.exchange()?;
        let UserChange { before, after, password, .. } = match exchange.caller.vet(change).await {
            Ok(Ok(change)) => change,
            Ok(Err(refusal)) => return Ok(Ending::Denied(refusal)),
            Err(fault) => return Ok(faulted(&fault)),
        };
        after.save(before.as_deref(), &Index::secure(exchange.store(), &mut batch).await?, &mut batch)?;
        let (author, name) = (Author::internal(OTHER_PLUGIN), after.username.as_str());
        let is_saved = before.as_ref().is_none_or(|before| !after.changed_fields(before).is_empty());
        let saved = is_saved.then(|| after.saved(before.as_deref(), &author, name));
        let of_password = password.map(|_| after.event(&author, "password.changed", name));
        exchange.services().audit.commit_all(batch, saved.into_iter().chain(of_password).collect()).await?;
        Ok(Ending::Done)
    }

    async fn call(
        &mut self,
        RouteCall { method, path, headers, body, token }: &RouteCall,
    ) -> anyhow::Result<Ending> {
        let method = method.as_deref().unwrap_or(if body.is_some() { "POST" } else { "GET" });
        let mut request = self.browser.request().method(method.to_uppercase().as_str());
        match (token, &self.access_token) {
            (true, Some(token)) => request = request.header(AUTHORIZATION, format!("Bearer {token}")),
            (true, None) => bail!("the route needs a token, and none has been issued yet"),
            (false, _) => {}
        }
        let request =
            headers.iter().fold(request, |request, (name, value)| request.header(name, self.filled(value)));
        let url = route(&format!("/plugins/{}/{}", self.plugin, self.filled(path).trim_start_matches('/')))?;
        let body = body.as_ref().map(|body| body.as_str().map_or_else(|| body.to_string(), Into::into));
        let Reply { status, location, body, text } = self.browser.send_as(request, &url, body).await?;
        let is_fault = status == 500 && body.get("error").is_some_and(|error| error == "server_error");
        self.reply = json!({"status": status, "json": body, "text": text, "redirect": location});
        Ok(if is_fault { Ending::Fault(None) } else { Ending::Done })
    }

    /// Hands the plugin the events and letters so far. An event that is then left over has failed.
    pub(super) async fn settle(&self) -> anyhow::Result<Option<Ending>> {
        self.server.deliver_now().await;
        let left = self.server.services().outbox.backlog::<Delivery>(self.plugin).await?.oldest(1).await?;
        Ok(left.into_iter().next().map(|waiting| Ending::Fault(waiting.cause)))
    }
}
