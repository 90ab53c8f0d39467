//! `http`: requests to the origins that the operator lists.

use std::time::Duration;

use ::http::{HeaderMap, HeaderName, Method};
use serde::{Deserialize, Serialize};
use url::Url;
use wasmtime::Result;

use crate::config::Capability;
use crate::outbound::{Outbound, Unsent, reach};
use crate::plugins::bindings::imports::http::{self, Incoming, Outgoing, SendError};
use crate::plugins::call::Call;
use crate::plugins::installed::Installed;
use crate::plugins::seam::Effect;

const HOST_HEADERS: &[&str] = &[
    "host",
    "connection",
    "content-length",
    "proxy-authorization",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

#[derive(Serialize, Deserialize)]
struct Answer {
    status: u16,
    headers: Vec<(String, String)>,
    body: Vec<u8>,
}

/// Whether one of the call's requests got no answer in time.
#[derive(Default)]
pub struct TimedOut(pub bool);

impl http::Host for Call {
    fn allows(&mut self, url: String) -> Result<bool> {
        self.budget.host_call(url.len())?;
        Ok(Url::parse(&url).is_ok_and(|url| reach(&self.plugin.settings.http_origins, &url).is_ok()))
    }

    async fn send(&mut self, request: Outgoing) -> Result<Result<Incoming, SendError>> {
        let headers: usize = request.headers.iter().map(|(name, value)| name.len() + value.len()).sum();
        self.require(Capability::Http, request.url.len() + headers + request.body.len())?;
        let arguments = (&request.method, &request.url, &request.headers, &request.body);
        let patience = self.budget.patience().min(Duration::from_millis(request.timeout_ms.into()));
        let sent = self.seam.ask_async(Effect("http.send"), &arguments, async |live| {
            Ok(send(&self.plugin, &live.services.outbound, &request, patience).await)
        });
        Ok(match sent.await? {
            Ok(Answer { status, headers, body }) => Ok(Incoming { status, headers, body }),
            Err(Unsent::Denied(reason)) => Err(SendError::Denied(reason)),
            Err(Unsent::TimedOut) => {
                *self.state() = TimedOut(true);
                Err(SendError::TimedOut)
            }
            Err(Unsent::Failed(reason)) => Err(SendError::Failed(reason)),
        })
    }
}

async fn send(
    plugin: &Installed,
    outbound: &Outbound,
    request: &Outgoing,
    patience: Duration,
) -> Result<Answer, Unsent> {
    let failed = |reason: &str| Unsent::Failed(reason.into());
    let url = Url::parse(&request.url).map_err(|_| failed("the URL is malformed"))?;
    let reach = reach(&plugin.settings.http_origins, &url).map_err(Unsent::Denied)?;
    let method = request.method.parse().ok().filter(|method| method != Method::CONNECT);
    let mut headers = HeaderMap::new();
    if request.headers.len() > 64 {
        return Err(failed("there are more than 64 headers"));
    }
    for (name, value) in &request.headers {
        if HOST_HEADERS.iter().any(|own| own.eq_ignore_ascii_case(name)) {
            return Err(Unsent::Failed(format!("the header {name} is the host's")));
        }
        let header = HeaderName::try_from(name).ok().zip(value.parse().ok());
        let (name, value) = header.ok_or_else(|| failed("a header is malformed"))?;
        headers.append(name, value);
    }
    let mut built = reqwest::Request::new(method.ok_or_else(|| failed("the method is not allowed"))?, url);
    (*built.headers_mut(), *built.body_mut()) = (headers, Some(request.body.clone().into()));
    let (parts, body) = outbound.send(reach, built, patience).await?.into_parts();
    let headers = parts.headers.iter();
    let headers = headers
        .map(|(name, value)| (name.to_string(), String::from_utf8_lossy(value.as_bytes()).into()))
        .collect();
    Ok(Answer { status: parts.status.as_u16(), headers, body })
}
