//! The headers that protect every response, and CORS.

use std::sync::Arc;
use std::time::Duration;

use axum::response::Response;
use data_encoding::BASE64;
use http::header::{self, HeaderName};
use http::{HeaderValue, Method};
use tower_http::cors::{AllowHeaders, AllowOrigin, Any, CorsLayer};

use super::App;
use crate::base::secret::Digest;

/// There is no `form-action`: Chromium applies it to every redirect after a form, and those lead to
/// the client and wherever it sends the browser next. No page can hold a form but the host's own.
const POLICY: &str = "default-src 'none'; style-src 'self'; img-src 'self' data:; font-src 'self'; base-uri 'none'; frame-ancestors 'none'";
/// A script cannot load or make further code. Nor can it open a window, through which it could read
/// the server's other pages.
const SCRIPT_LIMITS: &str = "require-trusted-types-for 'script'; trusted-types 'none'; sandbox allow-scripts allow-forms allow-same-origin";

fn digests_of<'a>(sources: impl IntoIterator<Item = &'a str>) -> String {
    sources
        .into_iter()
        .map(|source| format!(" 'sha256-{}'", BASE64.encode(Digest::of(source).bytes())))
        .collect()
}

/// The policy of a page that may run exactly these scripts.
pub fn allowing_scripts<'a>(sources: impl IntoIterator<Item = &'a str>) -> [(HeaderName, String); 1] {
    [(
        header::CONTENT_SECURITY_POLICY,
        format!("{POLICY}; script-src{}; {SCRIPT_LIMITS}", digests_of(sources)),
    )]
}

/// The policy of a page with a CAPTCHA, whose script may load more from its provider. That can still neither
/// fetch nor frame the server's other pages, nor open a window on them.
pub fn allowing_captcha<'a>(
    origins: &[String],
    sources: impl IntoIterator<Item = &'a str>,
) -> [(HeaderName, String); 2] {
    let (origins, digests) = (origins.join(" "), digests_of(sources));
    let policy = format!(
        "default-src 'none'; script-src {origins}{digests}; frame-src {origins}; connect-src {origins}; \
         style-src 'self' 'unsafe-inline' {origins}; img-src 'self' data: {origins}; font-src 'self'; base-uri 'none'; \
         frame-ancestors 'none'; sandbox allow-scripts allow-forms allow-same-origin"
    );
    // Providers check for which site their widget is loaded.
    [(header::CONTENT_SECURITY_POLICY, policy), (header::REFERRER_POLICY, "strict-origin".into())]
}

pub fn protect(https: bool, mut response: Response) -> Response {
    let is_json = response.headers().get(header::CONTENT_TYPE).is_some_and(|kind| kind == "application/json");
    let mut set = |name: HeaderName, value| {
        _ = response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value))
    };
    set(header::CACHE_CONTROL, "no-store");
    set(header::X_CONTENT_TYPE_OPTIONS, "nosniff");
    if !is_json {
        set(header::CONTENT_SECURITY_POLICY, POLICY);
        set(header::X_FRAME_OPTIONS, "DENY");
        set(header::REFERRER_POLICY, "no-referrer");
    }
    if https {
        set(header::STRICT_TRANSPORT_SECURITY, "max-age=31536000");
    }
    response
}

pub fn any_origin() -> CorsLayer {
    // The wildcard does not cover `Authorization`, which some apps add to every request.
    let layer = CorsLayer::new().allow_origin(Any).allow_methods([Method::GET]);
    layer.allow_headers(AllowHeaders::mirror_request()).allow_private_network(true)
}

/// For the scripts of registered clients. Libraries add headers of their own, such as `traceparent`. Cookies
/// are never allowed: these endpoints read none.
pub fn client_origins(app: Arc<App>, methods: &[Method]) -> CorsLayer {
    let is_a_clients = move |origin: HeaderValue, _: &_| {
        let deployment = app.deployments.current();
        async move {
            let Some(origin) = origin.to_str().ok().and_then(|origin| origin.parse().ok()) else {
                return false;
            };
            deployment.clients().have_origin(&origin).await.unwrap_or(false)
        }
    };
    CorsLayer::new()
        .allow_origin(AllowOrigin::async_predicate(is_a_clients))
        .allow_methods(methods.to_vec())
        .allow_headers(AllowHeaders::mirror_request())
        .allow_private_network(true)
        .expose_headers([header::WWW_AUTHENTICATE, header::RETRY_AFTER, header::DATE])
        .vary([header::ORIGIN, header::ACCESS_CONTROL_REQUEST_HEADERS])
        .max_age(Duration::from_secs(3600))
}
