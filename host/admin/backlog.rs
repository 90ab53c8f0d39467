//! The events that wait for each listener: shows them, retries them, and keeps them within their bounds.

use serde::Serialize;
use utoipa::ToSchema;

use super::Result;
use super::plugins::unknown;
use crate::base::clock::DAY;
use crate::base::fault;
use crate::deployment::Deployments;
use crate::monitoring::audit::{Author, Event};
use crate::outbox::{Backlog, Waiting};
use crate::services::Services;
use crate::services::listeners::Delivery;

const KEPT_SECONDS: u64 = 7 * DAY;
const SHOWN: usize = 20;

#[derive(Serialize, ToSchema)]
pub struct BacklogInfo {
    /// How many events wait.
    pub waiting: usize,
    /// Past this many, the oldest are dropped unless the backlog is shrinking.
    pub limit: u32,
    /// Up to 20, the oldest first.
    pub oldest: Vec<WaitingEvent>,
}

#[derive(Serialize, ToSchema)]
pub struct WaitingEvent {
    pub id: String,
    pub kind: String,
    pub at: u64,
    pub tries: u32,
    pub next_try_at: u64,
    /// Why the latest try failed.
    pub error: Option<String>,
}

async fn open<'a>(deployments: &'a Deployments, name: &str) -> Result<(Backlog<'a, Delivery>, BacklogInfo)> {
    let current = deployments.current();
    let settings = current.state.document.plugins.get(name);
    if settings.is_none() && !current.state.installed.contains_key(name) {
        return Err(unknown(&current, name));
    }
    let backlog = deployments.services.outbox.backlog(name).await?;
    let describe = |Waiting { work: Delivery { event, .. }, tries, due, cause }| WaitingEvent {
        id: event.id,
        kind: event.kind,
        at: event.at,
        tries,
        next_try_at: due,
        error: cause,
    };
    let oldest = backlog.oldest(SHOWN).await?.into_iter().map(describe).collect();
    let limit = settings.map(|settings| settings.limits).unwrap_or_default().backlog;
    let info = BacklogInfo { waiting: backlog.count(), limit, oldest };
    Ok((backlog, info))
}

pub async fn show(deployments: &Deployments, name: &str) -> Result<BacklogInfo> {
    Ok(open(deployments, name).await?.1)
}

fn notice(author: &Author, kind: &str, name: &str, count: usize) -> Event {
    author.did(kind, format!("{count} that waited for {name}")).with("plugin", name).with("count", count)
}

/// The listener itself does not hear of it, or its backlog would never be empty.
async fn record(
    services: &Services,
    author: &Author,
    kind: &str,
    name: &str,
    count: usize,
) -> fault::Result<()> {
    services.audit.caused_by(vec![name.into()]).record(notice(author, kind, name, count)).await
}

pub async fn retry(deployments: &Deployments, author: &Author, name: &str) -> Result<BacklogInfo> {
    let (backlog, info) = open(deployments, name).await?;
    record(&deployments.services, author, "events.retried", name, info.waiting).await?;
    Ok(backlog.retry().await.map(|()| info)?)
}

pub async fn discard(deployments: &Deployments, author: &Author, name: &str) -> Result<BacklogInfo> {
    let (mut backlog, info) = open(deployments, name).await?;
    record(&deployments.services, author, "events.dropped", name, info.waiting).await?;
    Ok(backlog.drop_oldest(info.waiting).await.map(|()| info)?)
}

/// Drops what is too old or too much, and tells `/metrics` what is left. A listener that is working off a
/// burst, as after an import, keeps it.
pub async fn bound(deployments: &Deployments) -> fault::Result<()> {
    let (current, services, mut counts) = (deployments.current(), &*deployments.services, Vec::new());
    let plugins = current.state.document.plugins.iter();
    let listeners: Vec<_> = plugins
        .filter(|(_, settings)| !settings.events.is_empty())
        .map(|(name, settings)| (name, settings.limits.backlog as usize, services.metrics.backlog(name)))
        .collect();
    // Two of them would otherwise push each other's events out with the notices.
    let full =
        listeners.iter().filter(|(_, limit, before)| before >= limit).map(|(name, ..)| (*name).clone());
    let full: Vec<_> = full.collect();
    for (name, limit, before) in listeners {
        let mut backlog = services.outbox.backlog::<Delivery>(name).await?;
        let too_old = backlog.count_before(services.clock.now().saturating_sub(KEPT_SECONDS));
        let is_stuck = (limit..=backlog.count()).contains(&before);
        let excess = too_old.max(if is_stuck { backlog.count() - limit } else { 0 });
        if excess > 0 {
            let event = notice(&Author::internal("server"), "events.dropped", name, excess);
            services.audit.caused_by([&full[..], std::slice::from_ref(name)].concat()).record(event).await?;
            backlog.drop_oldest(excess).await?;
        }
        counts.push((name.clone(), backlog.count()));
    }
    services.metrics.set_backlogs(counts);
    Ok(())
}
