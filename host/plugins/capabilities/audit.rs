//! `audit`: a plugin's own events, under a kind that bears its name.

use std::net::Ipv4Addr;

use serde_json::Value;
use wasmtime::{Result, bail, ensure};

use super::changes::author;
use crate::base::text::{is_simple_name, is_token};
use crate::config::PLUGIN_EVENTS;
use crate::monitoring::audit::Event;
use crate::plugins::bindings::imports::audit;
use crate::plugins::budget::over;
use crate::plugins::call::{Call, Phase};
use crate::plugins::json::parse_json;
use crate::plugins::seam::Effect;
use crate::users::UserId;

const MAX_EVENTS: u32 = 16;
const MAX_DATA_BYTES: usize = 4096;

#[derive(Default)]
struct Recorded(u32);

impl audit::Host for Call {
    async fn add(
        &mut self,
        kind: String,
        detail: String,
        user_id: Option<String>,
        data: String,
    ) -> Result<()> {
        self.budget.host_call(kind.len() + detail.len() + data.len())?;
        ensure!(self.phase != Phase::Loading, "it recorded an event while loading");
        ensure!(
            is_simple_name(&kind),
            "it named an event with something other than a letter, then letters, digits, `-` and `_`"
        );
        ensure!(user_id.as_deref().is_none_or(is_token), "it recorded an event about what is no user's id");
        let (Value::Object(fields), ..=MAX_DATA_BYTES) = (parse_json(&data)?, data.len()) else {
            bail!("it gave an event data that is no JSON object, or over 4 KiB");
        };
        let Recorded(count) = self.state();
        *count += 1;
        ensure!(*count <= MAX_EVENTS, "it recorded more than {MAX_EVENTS} events in one call");
        let arguments = (&kind, &detail, &user_id, &data);
        let recorded = self.seam.ask_async(Effect("audit.add"), &arguments, async |live| {
            let plugin = &self.plugin.name;
            let limit = self.plugin.settings.limits.events_per_minute;
            let is_within = |topic, limit| {
                live.services.rates.admit(
                    format!("{topic} {plugin}"),
                    Ipv4Addr::UNSPECIFIED.into(),
                    limit,
                    live.now,
                )
            };
            // A flood must neither fill the store nor fail the logins that record an event.
            if !is_within("events", limit) {
                let detail = format!(
                    "the rest of this minute's own events of {plugin}: {}",
                    over("events_per_minute", limit)
                );
                let notice = author(live, plugin).did("events.dropped", detail).with("plugin", plugin);
                if is_within("notices", 1) {
                    live.audit().record(notice).await?;
                }
                return Ok(());
            }
            let event = author(live, plugin).did(&format!("{PLUGIN_EVENTS}{plugin}.{kind}"), &detail);
            Ok(live
                .audit()
                .record(Event { user: user_id.as_ref().map(UserId::new), data: fields, ..event })
                .await?)
        });
        recorded.await
    }
}
