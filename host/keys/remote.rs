//! The keys that clients publish at their `jwks_uri`, kept for a while.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::foreign::{KeySet, Unverified, Verified};
use crate::clock::{HOUR, MINUTE, Timestamp};
use crate::locked;
use crate::outbound::{Outbound, Reach, describe, read_body};

const FRESH: u64 = 5 * MINUTE;
/// How long keys still count while their URL does not answer.
const USABLE: u64 = HOUR;
/// Anyone can send a JWT with an unknown key, so not each leads to a request.
const PAUSE: u64 = 10;
const TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Clone, Default)]
struct Fetched {
    keys: Arc<KeySet>,
    at: Timestamp,
    tried_at: Timestamp,
}

#[derive(Default)]
struct Source {
    fetched: Mutex<Fetched>,
    fetching: tokio::sync::Mutex<()>,
}

/// By URL. Only the configuration names them, which bounds their number.
#[derive(Default)]
pub struct RemoteKeys(Mutex<HashMap<String, Arc<Source>>>);

impl RemoteKeys {
    pub async fn verify(
        &self,
        outbound: &Outbound,
        url: &str,
        token: &str,
        now: Timestamp,
    ) -> Result<Verified, Unverified> {
        let source = locked(&self.0).entry(url.into()).or_default().clone();
        let known = locked(&source.fetched).clone();
        match (now < known.at + FRESH).then(|| known.keys.verify(token, now)) {
            None | Some(Err(Unverified::Signature)) => {}
            Some(answer) => return answer,
        }
        let _alone = source.fetching.lock().await;
        let mut known = locked(&source.fetched).clone();
        if now >= known.tried_at + PAUSE {
            known.tried_at = now;
            *locked(&source.fetched) = known.clone();
            match fetch(outbound, url).await {
                Ok(keys) => (known.keys, known.at) = (keys.into(), now),
                Err(cause) => tracing::warn!("cannot read a client's keys from {url}: {cause}"),
            }
            *locked(&source.fetched) = known.clone();
        }
        if now < known.at + USABLE { known.keys.verify(token, now) } else { Err(Unverified::Signature) }
    }
}

async fn fetch(outbound: &Outbound, url: &str) -> Result<KeySet, String> {
    let sent = outbound.client(&Reach::Anywhere)?.get(url).timeout(TIMEOUT).send().await;
    let mut response = sent.and_then(reqwest::Response::error_for_status).map_err(describe)?;
    let body = read_body(&mut response).await.map_err(describe)?.ok_or("the answer is over 1 MiB")?;
    serde_json::from_slice(&body).map_err(|error| error.to_string())
}
