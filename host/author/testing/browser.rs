//! A browser and a client in one, which call the server's router directly.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use anyhow::{Context, bail};
use axum::body::{Body, to_bytes};
use http::header::{CONTENT_TYPE, COOKIE, LOCATION, SET_COOKIE};
use http::request::Builder;
use http::{Method, Request};
use serde_json::Value;
use tower::ServiceExt;
use url::{Url, form_urlencoded};

use super::scenario::Scenario;
use super::stage::ISSUER;
use crate::exchange::Exchange;
use crate::http::Peer;
use crate::server::Handle;

const MAX_REDIRECTS: usize = 20;

pub struct Browser<'a> {
    server: &'a Handle,
    scenario: &'a Scenario,
    cookies: BTreeMap<String, String>,
}

pub struct Reply {
    pub status: u16,
    pub location: Option<Url>,
    /// Null unless it is JSON.
    pub body: Value,
    pub text: String,
}

pub fn form<'a>(fields: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish()
}

pub fn route(path: &str) -> anyhow::Result<Url> {
    Ok(Url::parse(ISSUER)?.join(path)?)
}

impl<'a> Browser<'a> {
    pub fn new(server: &'a Handle, scenario: &'a Scenario) -> Self {
        Self { server, scenario, cookies: BTreeMap::new() }
    }

    pub fn request(&self) -> Builder {
        let cookies: Vec<_> = self.cookies.iter().map(|(name, value)| format!("{name}={value}")).collect();
        let peer = Peer((self.scenario.address.unwrap_or(Ipv4Addr::LOCALHOST.into()), 0).into());
        let request = Request::builder().extension(peer).header(COOKIE, cookies.join("; "));
        self.scenario.headers.iter().fold(request, |request, (name, value)| request.header(name, value))
    }

    /// The server as this browser's next request would see it.
    pub fn exchange(&self) -> anyhow::Result<Exchange> {
        let (parts, ()) = self.request().body(())?.into_parts();
        Ok(self.server.app().exchange(&parts.extensions, parts.headers))
    }

    /// A POST if there is a body.
    pub async fn send(&mut self, url: &Url, body: Option<String>) -> anyhow::Result<Reply> {
        let request = self.request().method(if body.is_some() { Method::POST } else { Method::GET });
        self.send_as(request.header(CONTENT_TYPE, "application/x-www-form-urlencoded"), url, body).await
    }

    pub async fn send_as(
        &mut self,
        request: Builder,
        url: &Url,
        body: Option<String>,
    ) -> anyhow::Result<Reply> {
        let request = request
            .uri(url.as_str())
            .body(Body::from(body.unwrap_or_default()))
            .context("a header is malformed")?;
        let (parts, body) =
            crate::http::router(self.server.app().clone()).oneshot(request).await?.into_parts();
        for line in parts.headers.get_all(SET_COOKIE) {
            let cookie = cookie::Cookie::parse(line.to_str()?)?;
            match cookie.max_age().is_some_and(|age| age.is_zero()) {
                true => self.cookies.remove(cookie.name()),
                false => self.cookies.insert(cookie.name().into(), cookie.value().into()),
            };
        }
        let body = to_bytes(body, usize::MAX).await?;
        Ok(Reply {
            text: String::from_utf8_lossy(&body).into(),
            status: parts.status.as_u16(),
            location: parts.headers.get(LOCATION).and_then(|to| url.join(to.to_str().ok()?).ok()),
            body: serde_json::from_slice(&body).unwrap_or_default(),
        })
    }

    /// Follows redirects within the server, and returns the last URL that it asked for, with the reply.
    pub async fn visit(&mut self, mut url: Url, mut body: Option<String>) -> anyhow::Result<(Url, Reply)> {
        for _ in 0..MAX_REDIRECTS {
            let reply = self.send(&url, body.take()).await?;
            match reply.location.clone().filter(|next| next.origin() == url.origin()) {
                Some(next) => url = next,
                None => return Ok((url, reply)),
            }
        }
        bail!("the server redirects in a circle")
    }
}
