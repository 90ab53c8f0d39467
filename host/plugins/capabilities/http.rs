//! `http`: requests to the origins that the operator lists.

use std::error::Error;
use std::time::Duration;

use url::Url;
use wasmtime::Result;

use crate::config::Capability;
use crate::outbound::{Outbound, PrivateAddress, describe, reach, read_body};
use crate::plugins::bindings::imports::http::{self, Incoming, Outgoing, SendError};
use crate::plugins::call::Call;
use crate::plugins::plugin::Installed;

const HOST_HEADERS: &[&str] =
    &["host", "connection", "content-length", "te", "trailer", "transfer-encoding", "upgrade"];

impl http::Host for Call {
    fn allows(&mut self, url: String) -> Result<bool> {
        self.budget.host_call(url.len())?;
        Ok(Url::parse(&url).is_ok_and(|url| reach(&self.plugin.settings.http_origins, &url).is_ok()))
    }

    async fn send(&mut self, request: Outgoing) -> Result<Result<Incoming, SendError>> {
        let headers: usize = request.headers.iter().map(|(name, value)| name.len() + value.len()).sum();
        self.require(Capability::Http, request.url.len() + headers + request.body.len())?;
        Ok(send(&self.plugin, &self.caller.services.outbound, request).await)
    }
}

async fn send(plugin: &Installed, outbound: &Outbound, request: Outgoing) -> Result<Incoming, SendError> {
    let failed = |reason: &str| SendError::Failed(reason.into());
    let url = Url::parse(&request.url).map_err(|_| failed("the URL is malformed"))?;
    let reach = reach(&plugin.settings.http_origins, &url).map_err(SendError::Denied)?;
    let method = request.method.parse().ok().filter(|method| method != ::http::Method::CONNECT);
    let client = outbound.client(&reach).map_err(SendError::Failed)?;
    let mut builder = client.request(method.ok_or_else(|| failed("the method is not allowed"))?, url);
    if request.headers.len() > 64 {
        return Err(failed("there are more than 64 headers"));
    }
    for (name, value) in request.headers {
        if HOST_HEADERS.iter().any(|own| own.eq_ignore_ascii_case(&name)) {
            return Err(SendError::Failed(format!("the header {name} is the host's")));
        }
        builder = builder.header(name, value);
    }
    let timeout = Duration::from_millis(request.timeout_ms.into());
    let mut response = builder.body(request.body).timeout(timeout).send().await.map_err(explain)?;
    let body =
        read_body(&mut response).await.map_err(explain)?.ok_or_else(|| failed("the answer is over 1 MiB"))?;
    let headers = response.headers().iter();
    let headers = headers
        .map(|(name, value)| (name.to_string(), String::from_utf8_lossy(value.as_bytes()).into()))
        .collect();
    Ok(Incoming { status: response.status().as_u16(), headers, body })
}

fn explain(error: reqwest::Error) -> SendError {
    if error.is_timeout() {
        return SendError::TimedOut;
    }
    let mut causes = std::iter::successors(Some(&error as &dyn Error), |cause| (*cause).source());
    if causes.any(|cause| cause.is::<PrivateAddress>()) {
        return SendError::Denied(PrivateAddress.to_string());
    }
    SendError::Failed(describe(error))
}
