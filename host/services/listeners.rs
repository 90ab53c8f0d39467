//! Which plugins hear of which audit events. Each gets its own copy, in a lane of its own in the outbox.

use arc_swap::ArcSwap;
use serde::{Deserialize, Serialize};

use crate::base::fault::Result;
use crate::config::{Document, EventPattern};
use crate::monitoring::audit::{Audience, Event};
use crate::outbox::{Outbox, Work};
use crate::store::Batch;

/// An event that so many listeners have led to, one after the other, goes to no further one.
const MAX_CAUSES: usize = 4;

/// One event on its way to one listener.
#[derive(Serialize, Deserialize)]
pub struct Delivery {
    pub listener: String,
    pub event: Event,
    /// The listeners whose calls have led to the event.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub causes: Vec<String>,
    /// One at which the listener wanted it.
    pub revision: u64,
}

impl Work for Delivery {
    const KIND: &'static str = "event";
    const COMES_IN_BULK: bool = true;

    fn lane(&self) -> &str {
        &self.listener
    }
}

#[derive(Default)]
struct Wishes {
    revision: u64,
    by_plugin: Vec<(String, Vec<EventPattern>)>,
}

impl Wishes {
    fn for_kind(&self, kind: &str) -> impl Iterator<Item = &String> {
        let wanting =
            self.by_plugin.iter().filter(move |(_, patterns)| patterns.iter().any(|it| it.matches(kind)));
        wanting.map(|(name, _)| name)
    }
}

pub struct Listeners {
    outbox: Outbox,
    wishes: ArcSwap<Wishes>,
}

impl Listeners {
    pub fn new(outbox: Outbox) -> Self {
        Self { outbox, wishes: ArcSwap::default() }
    }

    pub fn follow(&self, document: &Document, revision: u64) {
        let listening = document.plugins.iter().filter(|(_, settings)| !settings.events.is_empty());
        let by_plugin = listening.map(|(name, settings)| (name.clone(), settings.events.clone())).collect();
        self.wishes.store(Wishes { revision, by_plugin }.into());
    }
}

impl Audience for Listeners {
    fn wants(&self, kind: &str) -> bool {
        self.wishes.load().for_kind(kind).next().is_some()
    }

    /// No listener hears of what its own hearing has led to, so no chain of events comes round again.
    fn post(&self, event: &Event, causes: &[String], batch: &mut Batch) -> Result<()> {
        let wishes = self.wishes.load();
        let is_new = |name: &&String| causes.len() < MAX_CAUSES && !causes.contains(name);
        wishes.for_kind(&event.kind).filter(is_new).try_for_each(|name| {
            let (listener, event, causes) = (name.clone(), event.clone(), causes.into());
            self.outbox.add(&Delivery { listener, event, causes, revision: wishes.revision }, batch)
        })
    }
}
