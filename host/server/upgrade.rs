//! Brings a store of format 1 to the present one. Only a starting server does that, so the commands
//! that work on a stopped store, such as `backup`, leave the way back open.
//!
//! The first batch shuts earlier releases out. Each later one moves some records to their new places.
//! Every start looks for records that are left, so a crash at any point loses nothing.

use serde::{Deserialize, Serialize};

use crate::base::clock::Timestamp;
use crate::base::fault::Result;
use crate::deployment::{Heading, Revision, State};
use crate::keys::Sealed;
use crate::oauth::logout::back_channel::Notice;
use crate::services::Services;
use crate::sessions::{Ended, EndedUnseen, Session};
use crate::store::{Batch, FORMAT, Record};
use crate::users::SignedOut;

/// Few enough to lock each row, so that nodes which start together do not block each other's outbox.
const JOBS_PER_BATCH: usize = 30;

#[derive(Serialize, Deserialize)]
struct WholeRevision {
    number: u64,
    at: Timestamp,
    author: String,
    summary: String,
    state: Sealed,
}

impl Record for WholeRevision {
    const TABLE: &'static str = "revisions";
}

#[derive(Serialize, Deserialize)]
struct SignOutMark(SignedOut);

impl Record for SignOutMark {
    const TABLE: &'static str = "sign_outs";
}

#[derive(Serialize, Deserialize)]
struct EndMark {
    session: Session,
    plugins_told: bool,
}

impl Record for EndMark {
    const TABLE: &'static str = "ended_sessions";
}

/// Its count of tries begins anew.
#[derive(Serialize, Deserialize)]
struct PendingNotice {
    #[serde(flatten)]
    notice: Notice,
}

impl Record for PendingNotice {
    const TABLE: &'static str = "logout_notices";
}

pub async fn run(services: &Services) -> Result<()> {
    let (store, outbox) = (&services.store, &services.outbox);
    while let found @ ..FORMAT = store.format().await? {
        store.check().await?;
        tracing::warn!(
            "the store is migrated from format {found} to {FORMAT}; earlier releases will refuse it"
        );
        let mut batch = store.raise_format().await?;
        State::rewrite(services, &mut batch).await?;
        store.commit(batch).await?;
    }
    move_revisions(services).await?;
    move_jobs(services, |SignOutMark(signed_out), batch| outbox.add(&signed_out, batch)).await?;
    move_jobs(services, |PendingNotice { notice }, batch| outbox.add(&notice, batch)).await?;
    move_jobs(services, |EndMark { session, plugins_told }, batch| {
        if !plugins_told {
            outbox.add(&EndedUnseen(session.clone()), batch)?;
        }
        outbox.add(&Ended(session), batch)
    })
    .await
}

/// One at a time, since each can be megabytes.
async fn move_revisions(services: &Services) -> Result<()> {
    let (store, mut after) = (&services.store, None);
    while let Some((key, old)) = store.scan::<WholeRevision>("", after.as_deref(), 1).await?.pop() {
        let (version, mut batch) = (store.version::<WholeRevision>(&key).await?, Batch::default());
        match services.master.open_value::<State>(&["revision", &key], &old.state) {
            Ok(state) if version.is_some() => {
                batch.expect::<WholeRevision>(&key, version);
                batch.delete::<WholeRevision>(&key);
                let heading = Heading { at: old.at, author: &old.author, summary: &old.summary };
                Revision::record(services, &state, heading, old.number + 1, &mut batch).await?;
                store.commit(batch).await?;
                tracing::debug!("revision {} is migrated", old.number);
            }
            Ok(_) => {}
            Err(fault) => tracing::warn!("revision {} cannot be read, and is left out: {fault}", old.number),
        }
        after = Some(key);
    }
    Ok(())
}

async fn move_jobs<T: Record>(services: &Services, add: impl Fn(T, &mut Batch) -> Result<()>) -> Result<()> {
    loop {
        let (store, mut batch) = (&services.store, Batch::default());
        let page = store.scan::<T>("", None, JOBS_PER_BATCH).await?;
        if page.is_empty() {
            return Ok(());
        }
        for (key, old) in store.get_many::<T>(page.iter().map(|(key, _)| key.as_str()).collect()).await? {
            batch.expect::<T>(&key, Some(old.version));
            batch.delete::<T>(&key);
            add(old.value, &mut batch)?;
        }
        store.commit(batch).await?;
    }
}
