//! `onEvent`, `onSchedule` and `sendMail`, and their operations.

use serde_json::json;
use wasmtime::component::{Instance, Resource};
use wasmtime::{Result, Store};

use super::arguments::Arguments;
use super::journal::Told;
use super::operations::unknown;
use super::{End, Subject, decide, views};
use crate::monitoring::audit::Event;
use crate::plugins::bindings::imports::events::HostAuditEvent;
use crate::plugins::call::Call;
use crate::plugins::contexts::unattended::{Posted, ScheduledRun};
use crate::plugins::script::Script;

impl Script {
    pub async fn hear(
        &self,
        store: &mut Store<Call>,
        instance: Instance,
        event: &Resource<Event>,
    ) -> Result<()> {
        self.run_hook(store, instance, "onEvent", Subject::Event(event.rep())).await.map(drop)
    }

    pub async fn run_scheduled(
        &self,
        store: &mut Store<Call>,
        instance: Instance,
        run: &Resource<ScheduledRun>,
    ) -> Result<()> {
        self.run_hook(store, instance, "onSchedule", Subject::Schedule(run.rep())).await.map(drop)
    }

    /// Why no try could deliver it, if so.
    pub async fn post(
        &self,
        store: &mut Store<Call>,
        instance: Instance,
        letter: &Resource<Posted>,
    ) -> Result<Option<String>> {
        self.run_hook(store, instance, "sendMail", Subject::Letter(letter.rep())).await
    }
}

pub(super) async fn perform(call: &mut Call, subject: Subject, mut it: Arguments<'_>) -> Result<Told> {
    match (it.operation, subject) {
        ("event.facts", Subject::Event(event)) => {
            let Event { id, at, kind, detail, author, user, client, address, data } =
                call.read(&Resource::new_borrow(event))?;
            Told::of(&json!({
                "id": id, "kind": kind, "at": at, "detail": detail, "author": author, "userId": user,
                "clientId": client, "address": address, "data": data,
            }))
        }
        ("event.user", Subject::Event(event)) => {
            let user = HostAuditEvent::user(call, Resource::new_borrow(event)).await?;
            Told::of(&views::user(call, user).await?)
        }
        ("schedule.lastSuccessAt", Subject::Schedule(run)) => {
            Told::of(&call.read(&Resource::<ScheduledRun>::new_borrow(run))?.last_success_at)
        }
        ("letter.facts", Subject::Letter(posted)) => {
            let Posted { id, letter } = call.read(&Resource::new_borrow(posted))?;
            Told::of(&json!({"id": id, "to": letter.to, "subject": letter.subject, "text": letter.text}))
        }
        ("letter.giveUp", Subject::Letter(_)) => decide(End::Text(it.take()?)),
        (other, _) => Err(unknown(other)),
    }
}
