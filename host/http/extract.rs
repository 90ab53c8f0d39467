//! Reads a request into an [`Exchange`] and a bounded body.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, Bytes};
use axum::extract::{FromRequest, Request};
use axum::response::{IntoResponse, Response};
use http::header::{CONTENT_TYPE, SET_COOKIE};
use http::{Extensions, HeaderMap, Method, StatusCode};

use super::listener::Peer;
use super::{App, cookies, errors, proxy};
use crate::exchange::Exchange;
use crate::oauth::{OAuthError, Parameters};
use crate::request::visit::Visit;

const MAX_BODY_BYTES: usize = 64 * 1024;
const BODY_TIME: Duration = Duration::from_secs(10);

/// A request, read whole.
pub struct Incoming {
    pub app: Arc<App>,
    pub exchange: Exchange,
    pub is_post: bool,
    pub query: String,
    pub body: Bytes,
}

impl FromRequest<Arc<App>> for Incoming {
    type Rejection = Response;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self, Response> {
        let (parts, body) = request.into_parts();
        let is_post = parts.method == Method::POST;
        let has_body = is_post || [Method::PUT, Method::PATCH, Method::DELETE].contains(&parts.method);
        let body = if has_body { read_body(body, MAX_BODY_BYTES, BODY_TIME).await? } else { Bytes::new() };
        // A login may have begun on a node that has a change which this one has yet to notice.
        let is_current = app.deployments.be_current(parts.uri.path().contains("/login/")).await;
        let exchange = app.exchange(&parts.extensions, parts.headers);
        let incoming = Self {
            app: app.clone(),
            exchange,
            is_post,
            query: parts.uri.query().unwrap_or_default().into(),
            body,
        };
        match is_current {
            Ok(()) => Ok(incoming),
            Err(fault)
                if incoming
                    .exchange
                    .visit()
                    .header("accept")
                    .is_some_and(|types| types.contains("text/html")) =>
            {
                Err(incoming.answer(Err(fault)))
            }
            Err(fault) => Err(crate::oauth::Error::Fault(fault).into_response()),
        }
    }
}

impl App {
    pub(crate) fn exchange(&self, extensions: &Extensions, headers: HeaderMap) -> Exchange {
        let peer = extensions.get::<Peer>().map_or([0; 4].into(), |peer| peer.0.ip());
        let address = proxy::caller_address(peer, &headers, &self.settings.trusted_proxies);
        let cookies = cookies::read(&self.services.issuer, &headers);
        Exchange::new(self.deployments.clone(), Visit::new(address, headers, cookies))
    }
}

async fn read_body(body: Body, limit: usize, time: Duration) -> Result<Bytes, Response> {
    let (status, reason) = match tokio::time::timeout(time, axum::body::to_bytes(body, limit)).await {
        Ok(Ok(bytes)) => return Ok(bytes),
        Ok(Err(_)) => {
            (StatusCode::PAYLOAD_TOO_LARGE, format!("The body is cut short, or over {} KiB.", limit / 1024))
        }
        Err(_) => (
            StatusCode::REQUEST_TIMEOUT,
            format!("The body did not arrive within {} seconds.", time.as_secs()),
        ),
    };
    Err(errors::json(status, &OAuthError::invalid_request(reason)))
}

impl Incoming {
    /// The posted form. Only an empty body may come without the form's media type.
    pub fn form(&self) -> Result<Parameters, OAuthError> {
        if self.body.is_empty() || self.has_body_of("application/x-www-form-urlencoded") {
            return Ok(Parameters::parse(&self.body));
        }
        Err(OAuthError::invalid_request("Send the body as application/x-www-form-urlencoded."))
    }

    /// The same, or a JSON object in its place.
    pub fn form_or_json(&self) -> Result<Parameters, OAuthError> {
        if !self.has_body_of("application/json") {
            let reason = "Send the body as application/json or application/x-www-form-urlencoded.";
            return self.form().map_err(|_| OAuthError::invalid_request(reason));
        }
        serde_json::from_slice(self.body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&self.body))
            .map_err(|_| OAuthError::invalid_request("Send one JSON object whose values are text."))
    }

    fn has_body_of(&self, media_type: &str) -> bool {
        let sent =
            self.exchange.visit().header(CONTENT_TYPE.as_str()).and_then(|value| value.split(';').next());
        sent.is_some_and(|sent| sent.trim().eq_ignore_ascii_case(media_type))
    }

    /// The form of a POST, or the query of a GET.
    pub fn parameters(&self) -> Result<Parameters, OAuthError> {
        if self.is_post { self.form() } else { Ok(Parameters::parse(self.query.as_bytes())) }
    }

    /// Adds the cookies and headers that the layers below have asked for.
    pub fn with_reply(&self, mut response: Response) -> Response {
        let (reply, headers) = (self.exchange.visit().take_reply(), response.headers_mut());
        for cookie in
            reply.cookies.into_iter().filter_map(|cookie| cookies::write(self.exchange.issuer(), cookie))
        {
            headers.append(SET_COOKIE, cookie);
        }
        for (name, value) in reply.headers {
            headers.insert(name, value);
        }
        response
    }
}
