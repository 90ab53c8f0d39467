//! The hooks that no person is in front of: events, schedules and mail.

use wasmtime::component::Resource;
use wasmtime::{Result, Store};

use super::{answer, borrow, exported, message};
use crate::base::fault::Fault;
use crate::config::{Capability, PLUGIN_EVENTS};
use crate::monitoring::audit::Event;
use crate::plugins::bindings::UserHandle;
use crate::plugins::bindings::imports::letters::Delivery;
use crate::plugins::bindings::imports::{events, letters, schedules};
use crate::plugins::call::{Call, Phase};
use crate::plugins::capabilities::http::TimedOut;
use crate::plugins::compiled::Exports;
use crate::plugins::contexts::unattended::{Posted, ScheduledRun};
use crate::plugins::plugin::{Called, Plugin};
use crate::plugins::seam::Seam;
use crate::services::smtp::Unsent;

impl Plugin {
    pub async fn hear(&self, world: impl Into<Seam>, event: Event) -> Called<()> {
        self.call(world.into(), Phase::Background, async |store: &mut Store<Call>, instance| {
            let event = store.data_mut().lend(event)?;
            match &self.compiled()?.exports {
                Exports::Script(script) => Box::pin(script.hear(store, instance, &event)).await,
                Exports::Component(it) => {
                    let hook = exported(it.on_event.as_ref())?.load(&mut *store, &instance)?;
                    answer(hook.call_handle(&mut *store, borrow(&event)).await?)
                }
            }
        })
        .await
    }

    pub async fn run_scheduled(&self, world: impl Into<Seam>, run: ScheduledRun) -> Called<()> {
        self.call(world.into(), Phase::Background, async |store: &mut Store<Call>, instance| {
            let run = store.data_mut().lend(run)?;
            match &self.compiled()?.exports {
                Exports::Script(script) => Box::pin(script.run_scheduled(store, instance, &run)).await,
                Exports::Component(it) => {
                    let hook = exported(it.on_schedule.as_ref())?.load(&mut *store, &instance)?;
                    answer(hook.call_run(&mut *store, borrow(&run)).await?)
                }
            }
        })
        .await
    }

    /// The inner error is for a letter that the plugin has given up, or that a slow service may still deliver.
    pub async fn post(&self, world: impl Into<Seam>, letter: Posted) -> Called<Result<(), Unsent>> {
        self.call(world.into(), Phase::Mail, async |store: &mut Store<Call>, instance| {
            let letter = store.data_mut().lend(letter)?;
            let refusal = match &self.compiled()?.exports {
                Exports::Script(script) => Box::pin(script.post(store, instance, &letter)).await,
                Exports::Component(it) => {
                    let hook = exported(it.send_mail.as_ref())?.load(&mut *store, &instance)?;
                    answer(hook.call_send(&mut *store, borrow(&letter)).await?).map(|delivery| match delivery
                    {
                        Delivery::Sent => None,
                        Delivery::Undeliverable(cause) => Some(cause),
                    })
                }
            };
            let fault = |cause: &str| Fault::plugin(self.name(), message(cause));
            if refusal.is_err() && store.data_mut().state::<TimedOut>().0 {
                return Ok(Err(Unsent {
                    may_arrive: true,
                    ..Unsent::for_now(fault("its request timed out"))
                }));
            }
            Ok(refusal?.map_or(Ok(()), |cause| Err(Unsent::for_good(fault(&cause)))))
        })
        .await
    }
}

impl events::Host for Call {}

impl events::HostAuditEvent for Call {
    async fn user(&mut self, event: Resource<Event>) -> Result<Option<Resource<UserHandle>>> {
        // Any plugin can name any user in an event of its own.
        let may_find = self.plugin.grants.contains(&Capability::Users);
        let Event { kind, user, .. } = self.read(&event)?;
        let id = user.clone().filter(|_| may_find || !kind.starts_with(PLUGIN_EVENTS));
        self.lend_user(id).await
    }

    fn data(&mut self, event: Resource<Event>) -> Result<String> {
        Ok(serde_json::to_string(&self.read(&event)?.data)?)
    }

    fn id(&mut self, event: Resource<Event>) -> Result<String> {
        Ok(self.read(&event)?.id.clone())
    }

    fn kind(&mut self, event: Resource<Event>) -> Result<String> {
        Ok(self.read(&event)?.kind.clone())
    }

    fn at(&mut self, event: Resource<Event>) -> Result<u64> {
        Ok(self.read(&event)?.at)
    }

    fn detail(&mut self, event: Resource<Event>) -> Result<String> {
        Ok(self.read(&event)?.detail.clone())
    }

    fn author(&mut self, event: Resource<Event>) -> Result<Option<String>> {
        Ok(self.read(&event)?.author.clone())
    }

    fn user_id(&mut self, event: Resource<Event>) -> Result<Option<String>> {
        Ok(self.read(&event)?.user.as_ref().map(ToString::to_string))
    }

    fn client_id(&mut self, event: Resource<Event>) -> Result<Option<String>> {
        Ok(self.read(&event)?.client.clone())
    }

    fn address(&mut self, event: Resource<Event>) -> Result<Option<String>> {
        Ok(self.read(&event)?.address.map(|address| address.to_string()))
    }

    fn drop(&mut self, event: Resource<Event>) -> Result<()> {
        self.release(event)
    }
}

impl schedules::Host for Call {}

impl schedules::HostScheduledRun for Call {
    fn last_success_at(&mut self, run: Resource<ScheduledRun>) -> Result<Option<u64>> {
        Ok(self.read(&run)?.last_success_at)
    }

    fn drop(&mut self, run: Resource<ScheduledRun>) -> Result<()> {
        self.release(run)
    }
}

impl letters::Host for Call {}

impl letters::HostLetter for Call {
    fn id(&mut self, posted: Resource<Posted>) -> Result<String> {
        Ok(self.read(&posted)?.id.clone())
    }

    fn to(&mut self, posted: Resource<Posted>) -> Result<String> {
        Ok(self.read(&posted)?.letter.to.clone())
    }

    fn subject(&mut self, posted: Resource<Posted>) -> Result<String> {
        Ok(self.read(&posted)?.letter.subject.clone())
    }

    fn text(&mut self, posted: Resource<Posted>) -> Result<String> {
        Ok(self.read(&posted)?.letter.text.clone())
    }

    fn drop(&mut self, posted: Resource<Posted>) -> Result<()> {
        self.release(posted)
    }
}
